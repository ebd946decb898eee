"""What our map frame is called on a robot that has a localiser of its own."""

from __future__ import annotations

from typing import Collection


def name_beside_localiser(map_frame: str, namespace: str, taken: Collection[str] = ()) -> str:
    """`map` and `ROBOT/map` are the localiser's by REP 105, even before it has published them.

    The other name comes from our namespace, so that robots which share a tf do not share it.
    """
    if map_frame in taken or map_frame.rpartition("/")[2] == "map":
        return f"{namespace.strip('/') or 'bpda'}_map"
    return map_frame
