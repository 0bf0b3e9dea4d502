"""A symmetric matrix kept as its upper triangle, row by row."""

import functools
import math

import numpy as np

from emgjax._common.errors import UserError

entries = functools.cache(np.triu_indices)
"""For a size: the row and the column of each entry of the triangle."""


@functools.cache
def places(length: int) -> np.ndarray:
    """(size, size): where each entry of a matrix is in its triangle."""
    size = math.isqrt(2 * length)
    rows, columns = entries(size)
    if len(rows) != length:
        raise UserError("The tangent kinds of inputs.normalise are for inputs.name=covariance.")
    found = np.empty((size, size), int)
    found[rows, columns] = found[columns, rows] = np.arange(length)
    return found


@functools.cache
def identity(size: int) -> np.ndarray:
    """1 where a triangle is on the diagonal, and else 0."""
    return np.equal(*entries(size)).astype(np.float64)
