"""The windows of many members end to end, so that one pass tallies them all."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class Groups:
    """Consecutive runs of rows. Methods take (rows,) arrays, and give a value for each group.

    Attributes:
        sizes, firsts: (groups,) how many rows each has, and where they begin.
        index: (rows,) each row's group.
    """

    def __init__(self, sizes: ArrayLike) -> None:
        self.sizes = np.array(sizes, int, ndmin=1)
        self.firsts = self.sizes.cumsum() - self.sizes
        self.index = np.repeat(np.arange(len(self.sizes)), self.sizes)

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def places(self) -> np.ndarray:
        """(rows,) each row's place within its group."""
        return np.arange(len(self.index)) - self.firsts[self.index]

    def among(self, rows: np.ndarray) -> "Groups":
        """The same groups with only some rows, given as a mask or as rising row numbers."""
        return Groups(np.bincount(self.index[rows], minlength=len(self)))

    def sum(self, values: np.ndarray) -> np.ndarray:
        sums = np.zeros(len(self), np.result_type(values, int))
        filled = self.sizes > 0
        sums[filled] = np.add.reduceat(values, self.firsts[filled], dtype=sums.dtype)
        return sums

    def mean(self, values: np.ndarray, where: np.ndarray | None = None) -> np.ndarray:
        """NaN where there is nothing to average."""
        if where is None:
            return share(self.sum(values), self.sizes)
        return share(self.sum(np.where(where, values, False)), self.sum(where))

    def median(self, values: np.ndarray) -> np.ndarray:
        ranked = np.append(values[np.lexsort((values, self.index))], np.nan)
        middles = (
            ranked[self.firsts + (self.sizes - 1) // 2] + ranked[self.firsts + self.sizes // 2]
        )
        return np.where(self.sizes > 0, middles / 2, np.nan)

    def first_and_last(self, where: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row numbers at which `where` first and last holds. Both are -1 if it never does."""
        chosen = self.among(where)
        rows = np.append(np.flatnonzero(where), -1)
        ends = chosen.firsts, chosen.firsts + chosen.sizes - 1
        first, last = (rows[np.where(chosen.sizes > 0, end, -1)] for end in ends)
        return first, last

    def histogram(self, codes: np.ndarray, count: int, weights: Any = None) -> np.ndarray:
        """(groups, count) how often each code occurs, or the sum of its weights."""
        sums = np.bincount(self.index * count + codes, weights, len(self) * count)
        return sums.reshape(len(self), count)


def share(part: Any, whole: Any) -> np.ndarray:
    """NaN where the whole is 0."""
    return part / np.where(whole, whole, np.nan)


def as_rows(columns: dict[str, np.ndarray]) -> list[dict[str, float]]:
    """(groups,) arrays by name -> each group's values by name."""
    rows = np.array(list(columns.values()), float).T.tolist()
    return [dict(zip(columns, row, strict=True)) for row in rows]
