"""The perception node's own parameters. The rest are the settings' group `perception`."""

from typing import Literal

from pydantic import Field

from bpda_core.ros.parameters import ParameterTable, SettingsOptions


class PerceptionOptions(SettingsOptions):
    boxes: Literal["auto", "model", "topic"] = Field(
        "auto", description="`model`, `topic` (detections_2d), or `auto`: the topic while it speaks, else the model."
    )
    depth: Literal["auto", "required", "none"] = Field(
        "auto", description="`none` for a single camera; `required`; or `auto`: none while nobody publishes any."
    )
    box_fit: Literal["image", "centre", "corner", "stretch"] = Field(
        "image", description="detections_2d is in the `image`'s pixels, or in a network's: padded, or stretched."
    )
    network_width: int = Field(640, description="Of that network's input.", ge=1, le=16384)
    network_height: int = Field(640, description="Of that network's input.", ge=1, le=16384)
    compressed: bool = Field(False, description="Take compressed images even where there are raw ones.")
    max_skew: float = Field(
        0.02, description="Seconds by which a frame's stamps may differ; a quarter of it for stereo.", ge=0, le=10
    )
    tracking_topic: str = Field("", description="Isaac ROS's visual_slam/status: no detections while it is lost.")


PERCEPTION = ParameterTable(PerceptionOptions, ("perception",))
