"""Windows in, feature values out."""

from collections.abc import Sequence

import numpy as np

from emgjax._src.signal.features.table import METHODS, columns


def extract(windows: np.ndarray, names: str | Sequence[str], rate: float) -> np.ndarray:
    """(..., channels, samples) -> (..., channels, values) float32."""
    values = [METHODS[name](np.asarray(windows, np.float32)) for name in columns(names)]
    return np.stack(values, -1).astype(np.float32)
