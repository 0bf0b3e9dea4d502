"""Arrays with a row per window: their layout, and choosing among their rows."""

from typing import Any

import numpy as np

from emgjax._common.errors import UserError


def as_inputs(x: Any) -> Any:
    """(windows, rows, columns, depth). With fewer axes, it is one row, or one place."""
    if not 2 <= x.ndim <= 4:
        raise UserError(
            "Inputs must be (windows, rows, columns, depth), (windows, channels, depth) or "
            f"(windows, depth), not {x.shape}."
        )
    return x if x.ndim == 4 else x.reshape(len(x), *[1] * (4 - x.ndim), *x.shape[1:])


def evenly(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the rows, spread from the first to the last."""
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]


def runs(mask: np.ndarray) -> list[list[int]]:
    """The start and stop of each run of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()


def repetition_blocks(labels: np.ndarray, repetitions: np.ndarray, count: int) -> np.ndarray:
    """Assigns each window to one of up to `count` blocks, so that every class is in at least two.

    A block is a run of neighbouring repetitions. A class with one repetition is cut in two in time.
    """
    block = np.zeros(len(labels), int)
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        rank = np.unique(repetitions[rows], return_inverse=True)[1]
        rank = rank if rank.any() else 2 * np.arange(len(rows)) // len(rows)
        block[rows] = rank * min(count, rank.max() + 1) // (rank.max() + 1)
    return block
