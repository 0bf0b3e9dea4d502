"""Text tables as labs save them."""

from pathlib import Path

import numpy as np

from emgjax._src.errors import UserError


def read_numbers(path: Path) -> np.ndarray:
    """Every column of a numeric table, as (samples, columns) float32."""
    try:
        return np.loadtxt(path, np.float32, delimiter=",", ndmin=2)
    except (OSError, ValueError) as error:
        raise UserError(f"Cannot read {path}: {error}") from error
