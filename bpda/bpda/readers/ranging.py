"""Gives a range to the boxes in a recording of a single camera, as the mapping node does."""

import numpy as np

from bpda.readers.recording import Recording
from bpda_mapping.shapes.parallax import Parallax


def ranged(recording: Recording) -> Recording:
    """Without the boxes that had to wait for parallax."""
    if not any(one._unranged for frame in recording.frames for one in frame.detections):
        return recording
    parallax = Parallax()
    found = list(map(parallax.ranged, recording.frames))
    if not parallax.waited:
        return recording
    kept = np.array([one is not None for frame in found for one in frame])
    places = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)
    figures = recording.perception
    if figures:
        skipped = figures["skipped"] | {"waiting for parallax": parallax.waited}
        figures = figures | {"located": figures["located"] - parallax.waited, "skipped": skipped}
    return recording._replace(
        frames=[f._replace(detections=[*filter(None, seen)]) for f, seen in zip(recording.frames, found, strict=True)],
        detection_order=places[recording.detection_order],
        warnings=recording.warnings + parallax.warnings(1),
        perception=figures,
    )
