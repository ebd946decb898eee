"""The mapping node's own parameters."""

from typing import Literal

from pydantic import Field, field_validator

from bpda_core.incoming import frame_name
from bpda_core.ros.parameters import SettingsOptions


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

    @field_validator("map_frame", "odom_frame", "base_frame", "sensor_frame")
    @classmethod
    def _as_tf_names_it(cls, name: str) -> str:
        return frame_name(name)
