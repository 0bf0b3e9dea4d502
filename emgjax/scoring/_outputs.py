"""A model's outputs as scorers take them."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from emgjax._common.arrays import is_traced
from emgjax._common.errors import UserError

if TYPE_CHECKING:
    from emgjax.losses import Outputs

_PER_WINDOW = ("embedding", "logits", "evidence")
_SHARED = ("prototypes", "reciprocals", "radius")


def as_float64(outputs: "Outputs") -> "Outputs":
    """The same outputs as NumPy arrays, which is how scorers take them. Traced ones stay."""
    if not hasattr(outputs, "embedding"):
        raise UserError(f"A scorer takes `Outputs(embedding, ...)`, not {type(outputs).__name__}.")
    if is_traced(outputs.embedding):
        return outputs
    given = (name for name in (*_PER_WINDOW, *_SHARED) if getattr(outputs, name) is not None)
    arrays: dict = {name: np.asarray(getattr(outputs, name), np.float64) for name in given}
    same = all(array is getattr(outputs, name) for name, array in arrays.items())
    return outputs if same else dataclasses.replace(outputs, **arrays)


def join(parts: Sequence["Outputs"], rows: np.ndarray | slice = slice(None)) -> "Outputs":
    """These `rows` of several batches' windows."""
    return map_windows(lambda *arrays: np.concatenate(arrays)[rows], *parts)


def map_windows(function: Callable[..., Any], *parts: "Outputs") -> "Outputs":
    """`function` on each field that has a row per window. Other fields come from the first part."""
    names = (name for name in _PER_WINDOW if getattr(parts[0], name) is not None)
    arrays = {name: function(*(getattr(part, name) for part in parts)) for name in names}
    return dataclasses.replace(parts[0], **arrays)
