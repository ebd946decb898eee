"""The confusion matrix of a detector, from detections whose true class is known."""

from __future__ import annotations

from typing import Mapping

PRIOR_WEIGHT = 5.0  # detections' worth of belief in the usual error, so that a few examples rule nothing out


def learn_confusion(counts: Mapping[tuple[str, str], int], label_error: float) -> dict[str, dict[str, float]]:
    """For each true class, the chance of each label. `counts` are by true class and label."""
    labels = sorted({name for pair in counts for name in pair})
    wrong = label_error / max(len(labels) - 1, 1)
    matrix = {}
    for truth in sorted({truth for truth, _ in counts}):
        row = [counts.get((truth, n), 0) + PRIOR_WEIGHT * (1 - label_error if n == truth else wrong) for n in labels]
        total = sum(row)
        matrix[truth] = {name: float(f"{count / total:.4g}") for name, count in zip(labels, row)}
    return matrix
