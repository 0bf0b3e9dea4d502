"""Channel covariances per frequency band, and their map to a flat space.

Covariances lie on a curved manifold. Whitening by their mean and taking the matrix logarithm puts
them in the tangent space at that mean, where a change of gain is a shift and a linear classifier
does well. Nothing here depends on the signal's unit.
"""

import functools
import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from emgjax._common.errors import UserError
from emgjax._common.parts import can
from emgjax._common.recording import Setup
from emgjax.signal._matrix_power import matrix_power
from emgjax.signal._setup import as_setup
from emgjax.signal._triangles import entries, identity, places


@can(trace=True)
def covariance(
    windows: Any,
    setup: Setup | float,
    *,
    edges_hz: tuple[float, ...] = (0.0, 90.0, 180.0, 300.0, 500.0),
    ridge: float = 1e-4,
    group: int = 16,
    most_values: int = 600,
) -> np.ndarray:
    """(windows, channels, samples) -> (windows, bands, groups, upper triangle).

    The normaliser "tangent" then maps them to a flat space. It can be traced by JAX.

    Args:
        setup: gives the rate. An envelope is one band, and keeps its mean.
        edges_hz: of the bands. One too narrow to estimate a covariance from joins its neighbour.
        ridge: this share of the mean variance is added to each, for flat or redundant channels.
        group: the most channels in one matrix. A large grid is split into equal runs of channels.
        most_values: bands are merged to stay within this. With about as many values as training
            windows, confidences change with the amount of training, and thresholds go astray.

    >>> import numpy as np
    >>> from emgjax import signal
    >>> windows = np.random.default_rng(0).normal(size=(5, 8, 200))
    >>> signal.covariance(windows, 1000).shape
    (5, 4, 1, 36)
    """
    if ridge <= 0 or group < 1 or len(edges_hz) < 2 or sorted(set(edges_hz)) != list(edges_hz):
        raise UserError("covariance needs rising inputs.edges_hz, and ridge and group above 0.")
    (count, channels, samples) = windows.shape
    setup = as_setup(setup)
    members, basis, bands = _layout(
        channels, samples, setup.rate, setup.envelope, tuple(edges_hz), group, most_values
    )
    (groups, size) = members.shape
    xp = windows.__array_namespace__()
    windows = xp.asarray(windows, xp.result_type(windows, np.float32))
    if not setup.envelope:
        windows = windows - windows.mean(-1, keepdims=True)
    chosen = windows if groups * size == channels else windows[:, members]
    parts = (chosen.reshape(-1, samples) @ basis.astype(windows.dtype)).reshape(
        count, groups, size, -1
    )
    matrices = xp.stack([parts[..., band] @ parts[..., band].mT for band in bands], axis=1)
    triangles = matrices[(..., *entries(size))]
    diagonal = identity(size)
    return triangles + (triangles @ diagonal)[..., None] * (ridge / size * diagonal)


def fit_whitener(triangles: np.ndarray) -> np.ndarray:
    """(bands, groups, size, size): the inverse square root of each mean covariance.

    Every window has the same say in the mean, however strong its contraction.
    """
    power = triangles[..., places(triangles.shape[-1]).diagonal()].mean(-1, np.float64) + 1e-300
    mean = np.einsum("n...,n...t->...t", 1 / power, triangles) / len(triangles)
    (values, vectors) = np.linalg.eigh(_matrices(mean))
    level = np.median(power, axis=0)
    values = np.maximum(values, 1e-6) * np.where(level > 1e-299, level, 1)[..., None]
    return ((vectors / np.sqrt(values)[..., None, :]) @ vectors.mT).astype(np.float32)


@jax.jit
def to_tangent(whitener: Any, power: Any, triangles: Any) -> jax.Array:
    """The triangles of ((W C W)^power - I) / power, weighted to give Frobenius norms.

    At a power of 0 that is the logarithm. A little above 0, differences between faint signals,
    which are mostly noise, count for less.
    """
    size = whitener.shape[-1]
    windows_last = jnp.moveaxis(triangles, 0, -1)
    with jax.default_matmul_precision("highest"):
        whitened = _whitened(whitener.reshape(-1, size, size), windows_last)
    flat = matrix_power(whitened, power).reshape(windows_last.shape)
    return jnp.moveaxis(flat, -1, 0) * np.sqrt(2 - identity(size)).astype(np.float32)


def _whitened(whitener: Any, triangles: Any) -> Any:
    """(groups, size, size) and (..., triangle, windows) -> W C W, (groups, triangle, windows)."""
    (groups, size, _) = whitener.shape
    (length, count) = triangles.shape[-2:]
    triangles = triangles.reshape(groups, length, count)
    (rows, columns) = entries(size)
    if isinstance(count, int) and count >= length:
        # It is linear in the triangle, and so many windows repay making that one matrix.
        left = whitener[:, rows]
        right = whitener[:, columns]
        both = left[..., rows] * right[..., columns] + left[..., columns] * right[..., rows]
        return (both * (1 - identity(size) / 2).astype(np.float32)) @ triangles
    half = whitener @ triangles[:, places(length)].reshape(groups, size, -1)
    half = half.reshape(groups, size, size, count).swapaxes(1, 2)
    return (whitener @ half.reshape(groups, size, -1)).reshape(half.shape)[:, rows, columns]


def _matrices(triangles: Any) -> Any:
    return triangles[..., places(triangles.shape[-1])]


@functools.cache
def _layout(
    channels: int,
    samples: int,
    rate: float,
    envelope: bool,
    edges_hz: tuple[float, ...],
    group: int,
    most_values: int,
) -> tuple[np.ndarray, np.ndarray, list[slice]]:
    """Each group's channels (groups, size), the bands' bases side by side, and their columns."""
    groups = math.ceil(channels / group)
    size = math.ceil(channels / groups)
    members = np.linspace(0, channels - size, groups).round().astype(int)[:, None] + np.arange(size)
    bands = min(max(most_values // (groups * len(identity(size))), 1), len(edges_hz) - 1)
    edges_hz = tuple(edges_hz[i * (len(edges_hz) - 1) // bands] for i in range(bands + 1))
    bases = _band_bases(samples, rate, edges_hz, size, envelope)
    ends = np.cumsum([0, *(basis.shape[1] for basis in bases)]).tolist()
    return members, np.hstack(bases), [slice(*pair) for pair in itertools.pairwise(ends)]


def _band_bases(
    samples: int, rate: float, edges_hz: tuple[float, ...], channels: int, envelope: bool
) -> list[np.ndarray]:
    """Per band, (samples, n): its cosines and sines under a slight taper."""
    if envelope:
        return [np.eye(samples)]
    frequencies = np.fft.rfftfreq(samples, 1 / rate)
    bands: list[np.ndarray] = []
    for low, high in itertools.pairwise(edges_hz):
        bins = np.flatnonzero((frequencies > low) & (frequencies <= high))
        if bands and 2 * min(len(bins), len(bands[-1])) < channels:
            bins = np.concatenate([bands.pop(), bins])
        bands.append(bins)
    if not len(bands[0]):
        raise UserError(f"No frequency of a window at {rate:g} Hz lies within inputs.edges_hz.")
    phases = [2 * np.pi * np.outer(np.arange(samples), bins) / samples for bins in bands]
    taper = scipy.signal.windows.tukey(samples, 0.05)[:, None]
    return [taper * np.hstack([np.cos(phase), np.sin(phase)]) for phase in phases]
