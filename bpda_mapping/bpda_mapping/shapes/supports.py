"""The floors and desks that objects were seen to stand on."""

from collections.abc import Callable, Iterable
from itertools import compress

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.objects.ledger import Ledger
from bpda_mapping.shapes.vertical import SAMPLES


def supports_seen(ledger: Ledger, poses: Callable[[Iterable[int]], Array]) -> Array:
    """The planes that some objects stood on when they were last seen, in the axes of the keyframes' `poses`."""
    latest = [views[-1] for views in ledger.views.of.values() if views]
    placed = compress(latest, ledger.placed([view.frame for view in latest]))
    seen = [(view.frame, outline) for view in placed if (outline := view.detection._silhouette)]
    seen = [(frame, outline) for frame, outline in seen if outline.support.any()]
    seen = seen[:: len(seen) // SAMPLES + 1]
    planes = np.reshape([outline.sensor_from_camera[:3, :3] @ outline.support for _, outline in seen], (-1, 3, 1))
    return (poses(frame for frame, _ in seen)[:, :3, :3] @ planes)[..., 0]
