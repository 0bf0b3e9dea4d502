"""A model's outputs on any number of windows, from one compilation."""

from typing import Any

import jax
import numpy as np

from emgjax._common.errors import UserError
from emgjax.losses import Outputs
from emgjax.scoring._outputs import as_float64, join
from emgjax.training._models import Model, Variables

_WINDOWS_PER_CALL, _CALLS_AHEAD = 256, 4


def predict(
    model: Model,
    variables: Variables,
    inputs: Any,
    rows: np.ndarray | None = None,
    subject: int = 0,
) -> Outputs:
    """`model.apply` on any number of inputs, as float64 NumPy arrays, which scorers take.

    It fetches and computes a batch at a time, with one compilation whatever their number. `rows`
    chooses among the inputs, and `subject` picks a batch norm.

    >>> import jax, numpy as np
    >>> from emgjax import encoders, training
    >>> model, x = training.Network(encoders.Flat(), classes=2), np.zeros((1000, 3))
    >>> variables = training.init(model, jax.random.key(0), x).variables
    >>> training.predict(model, variables, x).logits.shape
    (1000, 2)
    """
    rows = np.arange(len(inputs)) if rows is None else np.asarray(rows)
    if not len(rows):
        raise UserError("There are no windows to apply the model to.")
    if len(rows) > _CALLS_AHEAD * _WINDOWS_PER_CALL:  # Else sending them with each call is quicker.
        model, variables = jax.device_put((model, variables))
    parts = []
    for first in range(0, len(rows), _WINDOWS_PER_CALL):
        own = rows[first : first + _WINDOWS_PER_CALL]
        x = inputs[own[np.arange(_WINDOWS_PER_CALL) % len(own)]]
        parts.append(_apply(model, variables, x, subject))
        if len(parts) > _CALLS_AHEAD:  # The host gathers batches while the device computes.
            parts[-_CALLS_AHEAD - 1] = jax.tree.map(np.asarray, parts[-_CALLS_AHEAD - 1])
    return as_float64(join(parts, slice(len(rows))))


@jax.jit
def _apply(model: Model, variables: Variables, x: jax.Array, subject: int) -> Outputs:
    return model.apply(variables, x, subject)
