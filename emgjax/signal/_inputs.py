"""Input transforms: from filtered windows (windows, channels, samples) to what a model sees."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from emgjax._common.arrays import is_traced, namespace
from emgjax._common.errors import UserError
from emgjax._common.parts import can, find
from emgjax._common.recording import Setup
from emgjax.features import extract
from emgjax.signal._covariance import covariance
from emgjax.signal._levels import levels
from emgjax.signal._setup import as_setup

_BLOCK_VALUES = 1 << 20


@dataclass(frozen=True)
class Transform:
    """A way to describe windows. A bare function stands for `Transform(function)`.

    Attributes:
        compute: `compute(windows, setup, *, settings)`, whose keywords are the `inputs.*` settings.
            It returns (windows, channels, depth), which is laid out on the electrode grid, or
            (windows, depth), or (windows, rows, columns, depth) with a layout of its own. Each
            row must depend on its window alone.
        normalise: the default of `inputs.normalise`.

    >>> import numpy as np
    >>> from emgjax import signal
    >>> windows = np.random.default_rng(0).normal(size=(5, 8, 200))
    >>> peak = signal.Transform(lambda windows, setup: np.abs(windows).max(-1), "scale")
    >>> signal.transform(peak, windows, 1000).shape
    (5, 1, 1, 8)
    """

    compute: Callable[..., np.ndarray]
    normalise: str = "feature"


AnyTransform = str | Callable[..., np.ndarray] | Transform


@can(trace=True, overlap=True)
def raw(windows: np.ndarray, setup: Setup | float | None = None) -> np.ndarray:
    """The samples themselves, (windows, channels, samples), as Liu and Côté-Allard take them.

    >>> import numpy as np
    >>> from emgjax import signal
    >>> windows = np.random.default_rng(0).normal(size=(5, 8, 200))
    >>> signal.raw(windows).shape
    (5, 8, 200)
    """
    return windows


@can(trace=True)
def mav(
    windows: np.ndarray, setup: Setup | float | None = None, *, remove_offset: bool = True
) -> np.ndarray:
    """(windows, channels, 1): mean |x - mean x| (Tam, III-D). An envelope keeps its mean.

    >>> import numpy as np
    >>> from emgjax import signal
    >>> signal.mav(np.array([[[1.0, 5.0, 1.0, 5.0]]]))
    array([[[2.]]])
    """
    if remove_offset and not (isinstance(setup, Setup) and setup.envelope):
        windows = windows - windows.mean(-1, keepdims=True)
    return namespace(windows).abs(windows).mean(-1, keepdims=True)


@can(trace=True)
def spectrum(windows: np.ndarray, setup: Setup | float | None = None) -> np.ndarray:
    """(windows, channels, samples // 2 + 1): magnitudes of the Fourier transform (Bao, II-B).

    >>> import numpy as np
    >>> from emgjax import signal
    >>> windows = np.random.default_rng(0).normal(size=(5, 8, 200))
    >>> signal.spectrum(windows).shape
    (5, 8, 101)
    """
    return abs(namespace(windows).fft.rfft(windows, axis=-1))


def features(
    windows: np.ndarray,
    setup: Setup | float,
    *,
    names: tuple[str, ...] = ("HTD",),
    zc_threshold: float = 0.0,
    ssc_threshold: float = 0.0,
    wamp_threshold: float | None = None,
) -> np.ndarray:
    """(windows, channels, values): any methods, groups or sets of `emgjax.features`.

    >>> import numpy as np
    >>> from emgjax import signal
    >>> windows = np.random.default_rng(0).normal(size=(5, 8, 200))
    >>> signal.features(windows, 1000, names=("RMS", "WL")).shape
    (5, 8, 2)
    """
    return extract(
        windows,
        names,
        as_setup(setup).rate,
        zc_threshold=zc_threshold,
        ssc_threshold=ssc_threshold,
        wamp_threshold=wamp_threshold,
    )


SHIPPED = {
    "mav": Transform(mav, "scale"),
    "features": Transform(features, "feature"),
    "spectrum": Transform(spectrum, "scale"),
    "raw": Transform(raw, "scale"),
    "covariance": Transform(covariance, "tangent"),
    "levels": Transform(levels, "depth"),
}


def get(inputs: AnyTransform) -> Transform:
    """An input transform with the normaliser that suits it, from its name or its function.

    >>> from emgjax import signal
    >>> signal.get(signal.covariance).normalise
    'tangent'
    """
    return find("inputs", inputs, SHIPPED, Transform)


def transform(
    inputs: AnyTransform,
    windows: np.ndarray,
    setup: Setup | float,
    settings: Mapping[str, Any] | None = None,
    *,
    rows: np.ndarray | None = None,
) -> np.ndarray:
    """Filtered (windows, channels, samples) -> float32 inputs (windows, rows, columns, depth).

    It takes a block of windows at a time, so those of `sliding_windows` are never copied whole.

    Args:
        inputs: the transform's name, its function, or a `Transform`.
        settings: its keyword arguments.
        rows: which of the windows. By default, all.

    >>> import numpy as np
    >>> from emgjax import signal
    >>> windows = np.random.default_rng(0).normal(size=(5, 8, 200))
    >>> signal.transform("spectrum", windows, signal.Setup("two rings", 1000, (2, 4))).shape
    (5, 2, 4, 101)
    """
    if np.ndim(windows) != 3 or not np.size(windows):
        raise UserError(f"windows must be (windows, channels, samples), not {np.shape(windows)}.")
    compute = get(inputs).compute
    setup = as_setup(setup, windows.shape[1])
    if is_traced(windows):
        values = compute(windows if rows is None else windows[rows], setup, **settings or {})
    else:
        rows = np.arange(len(windows)) if rows is None else rows
        size = max(_BLOCK_VALUES // windows[0].size, 1)
        blocks = np.split(rows, range(size, len(rows), size))
        parts = [compute(windows[block], setup, **settings or {}) for block in blocks]
        values = np.concatenate(parts, dtype=np.float32)
    layout = {2: (1, 1), 3: setup.grid}.get(values.ndim, values.shape[1:3])
    return values.reshape(len(values), *layout, -1)
