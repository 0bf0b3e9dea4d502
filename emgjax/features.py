"""Handcrafted EMG features: `extract` computes them, `columns` names each value."""

from emgjax._src.signal.features import GROUPS, SETS, columns, extract

__all__ = ["GROUPS", "SETS", "columns", "extract"]
