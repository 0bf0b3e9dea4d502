"""Channel covariances per frequency band, flattened through the matrix logarithm.

The logarithm turns a change of gain into a shift and makes the space of covariances flat enough
for a linear classifier. Nothing here depends on the signal's unit.
"""

import functools
import itertools

import numpy as np
from scipy.signal.windows import tukey

from emgjax._src.data.recording import Setup
from emgjax._src.errors import UserError


def covariance(
    windows: np.ndarray,
    setup: Setup,
    *,
    edges_hz: tuple[float, ...] = (20.0, 80.0, 180.0, 450.0),
    ridge: float = 1e-3,
    group: int = 16,
) -> np.ndarray:
    """(windows, channels, samples) -> (windows, values).

    For each band and each group of channels: the upper triangle of log(C + ridge * mean(diag C) I).
    Then the log power of each channel over all the bands.

    Args:
        windows: the filtered signal.
        setup: gives the rate. An envelope is one band, and keeps its mean.
        edges_hz: of the bands. One too narrow to estimate a covariance from joins its neighbour.
        ridge: keeps the logarithm finite on flat or redundant channels.
        group: the most channels in one matrix. A large grid is split into runs of channels.
    """
    if ridge <= 0 or group < 1 or len(edges_hz) < 2 or sorted(set(edges_hz)) != list(edges_hz):
        raise UserError(
            "covariance needs rising inputs.edges_hz, and inputs.ridge and group above 0."
        )
    count, channels, samples = windows.shape
    groups = np.array_split(np.arange(channels), -(-channels // group))
    bases = _band_bases(samples, setup.rate, edges_hz, len(groups[0]), setup.envelope)
    windows = windows.astype(np.float64)
    if not setup.envelope:
        windows -= windows.mean(-1, keepdims=True)
    bands = [(windows.reshape(-1, samples) @ basis).reshape(count, channels, -1) for basis in bases]

    values = []
    for own in groups:
        parts = [band[:, own[0] : own[-1] + 1] for band in bands]
        matrices = np.stack([part @ part.mT for part in parts], axis=1)
        values.append(_log_triangle(matrices, ridge).reshape(count, -1))
    power = sum(np.square(band).sum(-1) for band in bands)
    values.append(np.log(power + _floor(power, ridge**2)))
    return np.concatenate(values, axis=1)


def _floor(powers: np.ndarray, share: float) -> np.ndarray:
    return share * powers.mean(-1, keepdims=True) + 1e-60


def _log_triangle(matrices: np.ndarray, ridge: float) -> np.ndarray:
    """Entries off the diagonal count twice, so that lengths equal Frobenius norms."""
    values, vectors = np.linalg.eigh(matrices)
    logs = np.log(np.maximum(values, 0) + _floor(values, ridge))
    rows, columns, weights = _triangle(matrices.shape[-1])
    return ((vectors * logs[..., None, :]) @ vectors.mT)[..., rows, columns] * weights


@functools.cache
def _triangle(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, columns = np.triu_indices(size)
    return rows, columns, np.where(rows == columns, 1, np.sqrt(2))


@functools.cache
def _band_bases(
    samples: int, rate: float, edges_hz: tuple[float, ...], channels: int, envelope: bool
) -> list[np.ndarray]:
    """Per band, (samples, n): its cosines and sines under a slight taper."""
    if envelope:
        return [np.eye(samples)]
    frequencies = np.fft.rfftfreq(samples, 1 / rate)
    bands: list[np.ndarray] = []
    for low, high in itertools.pairwise(edges_hz):
        bins = np.flatnonzero((frequencies >= low) & (frequencies < high))
        if bands and 2 * min(len(bins), len(bands[-1])) < channels:
            bins = np.concatenate([bands.pop(), bins])
        bands.append(bins)
    if not len(bands[0]):
        raise UserError(f"No frequency of a window at {rate:g} Hz lies within inputs.edges_hz.")
    phases = [2 * np.pi * np.outer(np.arange(samples), bins) / samples for bins in bands]
    taper = tukey(samples, 0.05)[:, None]
    return [taper * np.hstack([np.cos(phase), np.sin(phase)]) for phase in phases]
