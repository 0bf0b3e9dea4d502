"""A few numbers per electrode that follow a muscle quickly, for an encoder with a memory."""

import numpy as np

from emgjax._common.arrays import namespace
from emgjax._common.parts import can
from emgjax._common.recording import Setup
from emgjax.signal._setup import as_setup
from emgjax.signal._windows import to_samples

_FLOOR = 0.003  # Of the electrodes' mean power, so that a silent one has a finite logarithm.
_TINY = 1e-30


@can(trace=True)
def levels(windows: np.ndarray, setup: Setup | float, *, recent_ms: float = 50.0) -> np.ndarray:
    """(windows, channels, 5): each electrode's amplitude, and three of its correlations.

    The first two values are the log RMS of the last `recent_ms` and of the whole window. Then come
    the correlations with the next two electrodes of its row, and with its own previous sample,
    which falls as the spectrum rises. An envelope keeps its mean.

    >>> import numpy as np
    >>> from emgjax import signal
    >>> signal.levels(np.random.default_rng(0).normal(size=(5, 8, 30)), 200).shape
    (5, 8, 5)
    """
    xp = namespace(windows)
    setup = as_setup(setup, windows.shape[1])
    x = windows if setup.envelope else windows - windows.mean(-1, keepdims=True)
    x = x.reshape(len(x), *setup.grid, -1)
    squares = x * x
    power = squares.mean(-1)
    floor = _FLOOR * power.mean((1, 2), keepdims=True) + _TINY
    recent = squares[..., -to_samples(recent_ms, setup.rate) :].mean(-1)
    rms = xp.sqrt(power + floor)
    unit = x / rms[..., None]
    products = [unit * xp.roll(unit, -apart, axis=2) for apart in (1, 2)]
    correlations = [pairs.mean(-1) for pairs in (*products, unit[..., 1:] * unit[..., :-1])]
    values = xp.stack([xp.log(recent + floor) / 2, xp.log(rms), *correlations], axis=-1)
    return values.reshape(len(x), windows.shape[1], -1)
