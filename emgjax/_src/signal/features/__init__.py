"""Handcrafted EMG features, batched over windows and channels."""

from emgjax._src.signal.features.extraction import extract
from emgjax._src.signal.features.table import GROUPS, SETS, columns

__all__ = ["GROUPS", "SETS", "columns", "extract"]
