"""The guard, the inputs and the model as one compiled program, for a window that needs no mending.

Nearly every window is of that kind. In NumPy, the hundreds of small steps would each cost more than
their arithmetic.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from emgjax import signal
from emgjax._common.xla import inline_cpu
from emgjax.experiment.fitted.classes import Classes
from emgjax.experiment.fitted.compiled import for_one_window
from emgjax.live.screening import LARGEST
from emgjax.losses import Outputs


class Seen(NamedTuple):
    """What the program gives for one window.

    Attributes:
        flags: (4,) whether it is broken or quiescent, and then those of `signal.trace_guard`.
        encoded, outputs: as from `Classes.traced`.
    """

    flags: Any
    encoded: Any
    outputs: Outputs


class Glance:
    """It compiles when it is made, unless the program of `earlier` will do."""

    def __init__(self, classes: Classes, earlier: "Glance | None" = None) -> None:
        self._classes, contents = classes, classes.contents
        # Of the inputs, only covariances take long enough in NumPy to be worth tracing.
        self._traced_inputs = contents.method.inputs.made.compute is signal.covariance
        self._movable = jax.device_put(_flat(classes.movable), inline_cpu())
        same = earlier and earlier._classes.contents.limits is contents.limits
        if earlier and same and earlier._movable.shape == self._movable.shape:
            self._program: Callable[..., Seen] = earlier._program
        else:
            self._program = self._compile()

    def __call__(self, unfiltered: np.ndarray, filtered: np.ndarray, turned: np.ndarray) -> Seen:
        """Each is (1, channels, samples). The model sees the last, which has any turn undone."""
        if not self._traced_inputs:
            turned = self._classes.inputs(np.where(np.isfinite(turned), turned, 0))
        both = signal.pack_for_guard(unfiltered, filtered).ravel(), turned.ravel()
        return self._program(np.concatenate(both, dtype=np.float32)[None], self._movable)

    def _compile(self) -> Callable[..., Seen]:
        classes, contents = self._classes, self._classes.contents
        setup, inputs = contents.setup, contents.method.inputs
        blank = np.zeros((1, math.prod(setup.grid), contents.span))
        packed, unravel = signal.pack_for_guard(blank, blank), ravel_pytree(classes.movable)[1]

        @jax.default_matmul_precision("float32")
        def look(both: jax.Array, movable: jax.Array) -> Seen:
            window = both[0, : packed.size].reshape(packed.shape)
            x: Any = both[:, packed.size :]
            if self._traced_inputs:
                x = signal.covariance(
                    x.reshape(blank.shape), setup, **inputs.settings_for("compute")
                )
            encoded, outputs = classes.traced(x.reshape(1, *contents.shape), unravel(movable))
            level = jnp.abs(window[..., -contents.span :]).mean()
            plain = (contents.quiet_level < level) & (level < LARGEST)
            broken = ~(plain & jnp.isfinite(outputs.embedding).all())
            found = signal.trace_guard(contents.limits or None, window, setup, contents.span)
            return Seen(jnp.concatenate([broken[None], *found]), encoded, outputs)

        size = blank.size if self._traced_inputs else math.prod(contents.shape)
        return for_one_window(look, (packed.size + size,), self._movable)


def _flat(arrays: dict[str, np.ndarray]) -> np.ndarray:
    """As `ravel_pytree` lays them out, with nothing to compile."""
    return np.concatenate([[], *map(np.ravel, jax.tree.leaves(arrays))], dtype=np.float32)
