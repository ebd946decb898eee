"""The parameters of the nodes `mapping` and `merging`. The launch files import this, so it stays light."""

from typing import Any, Literal

from pydantic import Field, field_validator

from bpda_core.incoming import frame_name
from bpda_core.ros.parameters import NodeOptions, ParameterTable, SettingsOptions
from bpda_mapping.live.modes import Mode


class MappingOptions(SettingsOptions):
    odometry: Literal["auto", "topic", "tf"] = Field(
        "auto", description="Where odometry comes from. `auto`: the topic `odom` if it speaks first, else tf."
    )
    map_frame: str = Field("map", description="The frame of the map, unless that name is another localiser's.")
    odom_frame: str = Field("odom", description="Odometry's fixed frame, unless its messages name one.")
    base_frame: str = Field("base_link", description="The frame of `pose` and `path`, unless odometry names one.")
    sensor_frame: str = Field("", description="Where detections are seen from. Empty: the frame of the first ones.")
    classes: str = Field("", description="Names for numbered classes: a file, `coco` or `voc`. Empty: the detector's.")
    publish_tf: Literal["auto"] | bool = Field(
        "auto", description="Publish `map`→`odom` while no other node does. `auto`: unless a localiser is running."
    )
    transform_tolerance: float = Field(0.2, description="How far ahead of odometry our tf is dated, s.", ge=0, le=10)
    max_delay: float = Field(5.0, description="How long detections wait for their odometry and tf, s.", gt=0, le=60)

    map: str = Field("", description="A `map.db` to go on from. The robot may start anywhere in it.")
    map_mode: Mode = Field(
        "extend",
        description="`extend` that map; `update` it in place; `create` it, or else update it; only `localise`.",
    )
    live_map: str = Field("", description="Where the growing map is kept, or `none`. Empty: `$ROS_HOME/bpda/map.db`.")
    history: float = Field(
        1200.0, description="Older frames are let go while the robot is on known ground, s. 0 keeps all.", ge=0
    )

    @field_validator("map_frame", "odom_frame", "base_frame", "sensor_frame")
    @classmethod
    def _as_tf_names_it(cls, name: str) -> str:
        return frame_name(name)


class MergingOptions(NodeOptions):
    robots: list[str] = Field([], description="The namespace of each robot's mapping. The first sets the common frame.")
    common_frame: str = Field("site", description="The name of that frame.")
    transform_tolerance: float = Field(0.2, description="How far ahead its transforms are dated, s.", ge=0, le=10)

    @field_validator("robots", mode="before")
    @classmethod
    def _as_absolute_names(cls, names: Any) -> Any:
        names = names.replace(",", " ").split() if isinstance(names, str) else names
        return ["/" + str(name).strip("/ ") for name in names] if isinstance(names, list | tuple) else names


MAPPING = ParameterTable(
    MappingOptions,
    ("preset", "method", "trust_poses", "changes", "association", "noise", "calibration", "sensor", "paper"),
)
MERGING = ParameterTable(MergingOptions)
