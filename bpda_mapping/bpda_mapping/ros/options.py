"""The mapping node's own parameters."""

from typing import Literal

from pydantic import Field, field_validator

from bpda_core.incoming import frame_name
from bpda_core.ros.parameters import SettingsOptions
from bpda_mapping.live.archive import Mode


class MappingOptions(SettingsOptions):
    odometry: Literal["auto", "topic", "tf"] = Field(
        "auto", description="Where odometry comes from. `auto`: the topic `odom` if it speaks first, else tf."
    )
    map_frame: str = Field("map", description="The frame of the map.")
    odom_frame: str = Field("odom", description="Odometry's fixed frame, unless its messages name one.")
    base_frame: str = Field("base_link", description="The frame of `pose` and `path`, unless odometry names one.")
    sensor_frame: str = Field("", description="Where detections are seen from. Empty: the frame of the first ones.")
    publish_tf: bool = Field(True, description="Publish `map`→`odom`.")
    transform_tolerance: float = Field(0.2, description="How far ahead of odometry that is dated, s.", ge=0, le=10)
    max_delay: float = Field(5.0, description="How long detections and odometry wait for each other, s.", gt=0, le=60)

    map: str = Field("", description="A `map.db` to go on from. The robot may start anywhere in it.")
    map_mode: Mode = Field(
        "extend", description="`extend` that map; `update`: and write back to its file; `localise`: add nothing."
    )
    live_map: str = Field("", description="Where the growing map is kept, or `none`. Empty: `$ROS_HOME/bpda/map.db`.")
    history: float = Field(
        1200.0, description="Older frames are let go while the robot is on known ground, s. 0 keeps all.", ge=0
    )

    @field_validator("map_frame", "odom_frame", "base_frame", "sensor_frame")
    @classmethod
    def _as_tf_names_it(cls, name: str) -> str:
        return frame_name(name)
