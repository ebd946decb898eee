from pathlib import Path

import pytest

pytest.importorskip("rclpy")
from bpda_mapping.ros.options import MappingOptions


def test_the_manual_lists_every_parameter():
    rows = [
        f"| `{name}` | {field.default} | {field.description} |" for name, field in MappingOptions.model_fields.items()
    ]
    assert "\n".join(rows) in (Path(__file__).parents[2] / "docs/ros.md").read_text("utf-8")
