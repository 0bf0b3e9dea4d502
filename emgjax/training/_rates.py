"""The learning rate of every step. The host works it out, so no schedule needs a compilation."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from emgjax._common.errors import UserError, unknown
from emgjax._common.settings import asked_for


def constant(step: Any, learning_rate: float) -> Any:
    return learning_rate


def cosine(step: Any, steps: int, learning_rate: float, *, warmup: float = 0.05) -> Any:
    """Rises in a line to `learning_rate`, and then falls to 0 along half a cosine.

    Args:
        step: counted from 0. It may be an array.
        steps: in `max_epochs`.
        warmup: the share of those steps in which the rate rises.

    >>> import numpy as np
    >>> from emgjax import training
    >>> training.cosine(np.arange(5), 5, 1.0, warmup=0.4).round(2).tolist()
    [0.5, 1.0, 1.0, 0.75, 0.25]
    """
    if not 0 <= warmup <= 1:
        raise UserError(f"warmup is a share of the training steps, from 0 to 1, not {warmup}.")
    rising = round(warmup * steps)
    falling = (1 + np.cos(np.pi * (step - rising) / max(steps - rising, 1))) / 2
    return learning_rate * np.where(step < rising, (step + 1) / max(rising, 1), falling)


def rates_of(schedule: Callable[..., Any], steps: int, learning_rate: float) -> np.ndarray:
    """(steps,) from an Optax schedule, or from a function that asks for more, as `cosine` does."""
    offered = {"steps": steps, "learning_rate": learning_rate}
    asked = asked_for(schedule, given=1)
    for name in (name for name in asked if name not in offered):
        raise unknown("argument of a schedule:", name, offered)
    given = {name: offered[name] for name in asked}
    try:
        rates = np.asarray(schedule(np.arange(steps), **given), float)
    except (TypeError, ValueError):  # It is written for one step at a time.
        rates = np.array([schedule(step, **given) for step in range(steps)], float)
    if rates.shape not in ((), (steps,)) or not (np.isfinite(rates) & (rates >= 0)).all():
        raise UserError("A schedule must give each step a learning rate of 0 or more.")
    return np.broadcast_to(rates, steps)


def built_in_rate(optimiser: Any, step: int) -> float:
    """The rate that an Optax optimiser was made with. NaN if it is no plain chain with a rate.

    Optax keeps the rate only in the closures of its transformations.
    """
    found = _scales(optimiser.update, step)
    return abs(math.prod(found)) if found else math.nan


def _scales(update: Any, step: int) -> list[float]:
    held = inspect.getclosurevars(update).nonlocals if inspect.isfunction(update) else {}
    if "step_size" in held:
        return [float(held["step_size"])]
    if "step_size_fn" in held:
        return [float(held["step_size_fn"](step))]
    inner = [held["tx"].update] if "tx" in held else held.get("update_fns", ())
    return [scale for function in inner for scale in _scales(function, step)]
