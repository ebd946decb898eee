"""iSAM2 with named factors, which can be replaced and taken back."""

from collections.abc import Hashable
from typing import Any

import gtsam


class Incremental:
    def __init__(self) -> None:
        self._factors: dict[Hashable, Any] = {}
        self._changed: dict[Hashable, None] = {}  # an ordered set
        self._guesses: dict[int, Any] = {}
        self._reset()

    @property
    def pending(self) -> bool:
        return bool(self._changed)

    def put(self, name: Hashable, factor: Any) -> None:
        self._factors[name], self._changed[name] = factor, None

    def drop(self, name: Hashable) -> None:
        if self._factors.pop(name, None) is not None:
            self._changed[name] = None

    def guess(self, key: int, value: Any) -> None:
        """The starting value of a variable, should it be new."""
        self._guesses[key] = value

    def update(self, extra: int = 0) -> None:
        """Apply the changes, then relinearise `extra` more times. After a failure, try once more from nothing."""
        try:
            self._apply(extra)
        except RuntimeError:
            self._reset()
            try:
                self._apply(extra)
            except RuntimeError:
                self._reset()
                raise

    def _reset(self) -> None:
        parameters = gtsam.ISAM2Params()
        parameters.setFactorization("QR")
        parameters.relinearizeSkip = 1
        parameters.setRelinearizeThreshold(0.02)
        self.isam, self._added = gtsam.ISAM2(parameters), 0
        self._slots: dict[Hashable, int] = {}
        self._changed = dict.fromkeys(self._factors)

    def _apply(self, extra: int) -> None:
        graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        removed = [self._slots.pop(name) for name in self._changed if name in self._slots]
        for name in self._changed:
            if (factor := self._factors.get(name)) is not None:
                graph.add(factor)
                self._slots[name], self._added = self._added, self._added + 1
                for key in factor.keys():  # noqa: SIM118
                    if not values.exists(key) and not self.isam.valueExists(key):
                        values.insert(key, self._guesses[key])
        self._changed = {}
        self.isam.update(graph, values, removed)
        for _ in range(extra):
            self.isam.update()
