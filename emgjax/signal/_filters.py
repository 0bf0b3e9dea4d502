"""The causal filter chain: designing it, and running it over a signal."""

import functools
import itertools
from typing import Any

import numpy as np
import scipy  # Its submodules load when first used, which spares a live command most of a second.

from emgjax._common.arrays import namespace, scan
from emgjax._common.errors import UserError, Warn, log_warning
from emgjax._common.recording import Setup
from emgjax.signal._setup import as_setup

_LONGEST_PRODUCT = 256


def design_filters(
    setup: Setup | float,
    *,
    highpass_hz: float = 20.0,
    highpass_order: int = 4,
    lowpass_hz: float | None = None,
    lowpass_order: int = 4,
    notch_hz: float | None = None,
    notch_q: float = 30.0,
    warn: Warn = log_warning,
) -> np.ndarray:
    """Second-order sections (n, 6) of a Butterworth high-pass and low-pass, and an IIR notch.

    An edge of 0 Hz turns its filter off, and one that is not below the Nyquist frequency is left
    out with a warning. By default the low-pass is at 495 Hz, or just under the Nyquist frequency,
    and the notch is at the setup's mains frequency, if it has one.

    >>> from emgjax import signal
    >>> signal.design_filters(1000, lowpass_hz=0, notch_hz=50).shape
    (3, 6)
    """
    setup = as_setup(setup)
    nyquist = setup.rate / 2
    sections = [np.empty((0, 6))]
    lowpass = min(495, 0.99 * nyquist) if lowpass_hz is None else lowpass_hz
    notch = setup.mains_hz if notch_hz is None else notch_hz
    if highpass_hz >= min(nyquist, lowpass or nyquist):
        raise UserError(
            f"signal.highpass_hz={highpass_hz:g} leaves no band: it must be below the "
            f"low-pass edge and the Nyquist frequency, {nyquist:g} Hz."
        )
    for name, edge in (("highpass", highpass_hz), ("lowpass", lowpass), ("notch", notch)):
        if edge and edge >= nyquist:
            warn(
                f"signal.{name}_hz={edge:g} is not below the Nyquist frequency, {nyquist:g} Hz, "
                "so that filter is left out."
            )
        elif edge and name == "notch":
            sections.append(_notch(edge, notch_q, setup.rate))
        elif edge:
            order = highpass_order if name == "highpass" else lowpass_order
            sections.append(_butterworth(order, edge, name, setup.rate))
    return np.concatenate(sections)


@functools.lru_cache(64)
def _butterworth(order: int, edge: float, kind: str, rate: float) -> np.ndarray:
    """Every member of a sweep asks for the same."""
    return scipy.signal.butter(order, edge, kind, fs=rate, output="sos")


@functools.lru_cache(64)
def _notch(edge: float, quality: float, rate: float) -> np.ndarray:
    return scipy.signal.tf2sos(*scipy.signal.iirnotch(edge, quality, fs=rate))


def filter_windows(sections: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Filters each of (windows, channels, samples) on its own, as if it began a recording.

    A high-pass settles within a few of its periods, but a narrow notch takes longer than a window.
    Where you have the whole recording, put it through `Filter` before you cut it.

    >>> import numpy as np
    >>> from emgjax import signal
    >>> offset = np.full((2, 8, 200), 5.0)
    >>> bool(np.abs(signal.filter_windows(signal.design_filters(1000), offset)).max() < 1e-6)
    True
    """
    windows = np.asarray(windows, np.float32)
    if not len(sections) or not windows.size:
        return windows
    state = _settled(sections)[:, None, None] * windows[..., :1]
    return scipy.signal.sosfilt(sections, windows, zi=state)[0].astype(np.float32)


def _settled(sections: np.ndarray) -> np.ndarray:
    """(n, 2): the state after a long time at a level of 1."""
    return _settled_of(np.asarray(sections, np.float64).tobytes())


@functools.lru_cache(64)
def _settled_of(sections: bytes) -> np.ndarray:
    return scipy.signal.sosfilt_zi(np.frombuffer(sections).reshape(-1, 6))


def continue_filters(
    sections: np.ndarray, state: Any, last: Any, samples: Any, usable: Any, stride: int
) -> tuple[Any, Any]:
    """The filters as matrix products, which JAX can trace. Returns the state and the samples.

    They work on the differences between samples, so that an offset of 30,000 counts costs float32
    no precision. As in `Filter`, they begin afresh after a sample that is not usable, which comes
    out as NaN. Samples that share a stride with a later gap may come out wrong: no window has them.

    Args:
        sections: from `design_filters`.
        state: (2 * sections, channels), zeros at first. It is the state of the sections, less the
            state that they would settle in at the last sample's level.
        last: (channels,) the sample before these, or NaN if there is no usable one.
        samples: (samples, channels), whole strides of them.
        usable: (samples,).
        stride: in samples.
    """
    xp = namespace(samples)
    samples = xp.where(usable[:, None], samples, np.nan)
    if not len(sections):
        return state, samples
    size = max(n for n in range(1, _LONGEST_PRODUCT + 1) if stride % n == 0)
    matrix, gain = _on_differences(sections.tobytes(), size)
    steps = xp.diff(xp.concatenate([last[None], samples]).astype(float), axis=0)
    before_gap = (~usable).reshape(-1, size) @ np.tri(size, dtype=np.float32) > 0
    steps = xp.where(before_gap.reshape(-1, 1) | xp.isnan(steps), 0, steps)
    driven = matrix[:, :size] @ steps.reshape(len(before_gap), size, -1)
    onto_samples = matrix[:size, size:]
    onto_state = matrix[size:, size:]

    def advance(state: Any, unbroken: Any, driven: Any) -> tuple[Any, Any]:
        state = state * unbroken
        return onto_state @ state + driven, (state,)

    state, (states,) = scan(advance, state, ~before_gap[:, 0], driven[:, size:])
    filtered = (driven[:, :size] + onto_samples @ states).reshape(samples.shape) + gain * samples
    return state, filtered.astype(np.float32)


@functools.lru_cache(16)
def _on_differences(packed: bytes, size: int) -> tuple[np.ndarray, float]:
    """The matrix from `size` differences and a state to samples and a state; the gain at 0 Hz."""
    sections = np.frombuffer(packed).reshape(-1, 6).copy()
    unit = np.eye(size + 2 * len(sections))
    gain = sections[:, :3].sum(1) / sections[:, 3:].sum(1)
    levels = unit[:size].cumsum(0)
    before = unit[size:].reshape(len(sections), 2, -1)
    filtered, after = scipy.signal.sosfilt(sections, levels, axis=0, zi=before)
    after = after - _settled(sections)[..., None] * levels[-1]
    matrix = np.concatenate([filtered - gain.prod() * levels, after.reshape(-1, len(unit))])
    return matrix, float(gain.prod())


class Filter:
    """Filters (samples, channels) chunk by chunk, with the same result however they are cut.

    A sample with any value that is not finite comes out as NaN. At the start and after such a gap
    the filter begins as if that level had always been there, so an offset causes no transient.

    `usual` changes nothing. It is accepted for programs that were written for emgjax 0.2.

    >>> import numpy as np
    >>> from emgjax import signal
    >>> x, sections = np.random.default_rng(0).normal(size=(300, 8)), signal.design_filters(1000)
    >>> live = signal.Filter(sections)
    >>> np.array_equal(np.vstack([live(x[:7]), live(x[7:])]), signal.Filter(sections)(x))
    True
    """

    def __init__(self, sections: np.ndarray, usual: int = 0) -> None:
        self._sections = sections
        self._settled = _settled(sections)[..., None] if len(sections) else None
        self._state: np.ndarray | None = None

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        if np.ndim(chunk) != 2:
            raise UserError(f"A filter takes (samples, channels), not {np.shape(chunk)}.")
        if len(chunk) and np.isfinite(chunk).all():
            return np.array(self._continue(chunk), np.float32, order="C")
        whole = np.isfinite(chunk).all(axis=1)
        filtered = np.full(chunk.shape, np.nan, np.float32)
        edges = [0, *np.flatnonzero(whole[1:] != whole[:-1]) + 1, len(chunk)] if len(chunk) else []
        for start, stop in itertools.pairwise(edges):
            if whole[start]:
                filtered[start:stop] = self._continue(chunk[start:stop])
            else:
                self._state = None
        return filtered

    def _continue(self, samples: np.ndarray) -> np.ndarray:
        if self._settled is None:
            return samples
        state = self._settled * samples[0] if self._state is None else self._state
        filtered, self._state = scipy.signal.sosfilt(self._sections, samples, axis=0, zi=state)
        return filtered
