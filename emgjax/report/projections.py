"""PCA and t-SNE for a few hundred points. Importing scikit-learn's takes longer than using them."""

from typing import NamedTuple

import numpy as np

_STEPS, _EXAGGERATED_STEPS, _EXAGGERATION, _RATE = 400, 100, 4.0, 50.0


class Plane(NamedTuple):
    """The first two principal components.

    Attributes:
        centre: (width,).
        axes: (width, 2).
        explained: (2,) shares of the variance.
    """

    centre: np.ndarray
    axes: np.ndarray
    explained: np.ndarray

    def project(self, points: np.ndarray) -> np.ndarray:
        """(points, width) -> (points, 2)."""
        return (points - self.centre) @ self.axes


def principal_plane(points: np.ndarray) -> Plane:
    """Of (points, width), which must not be all the same."""
    centre = points.mean(axis=0, dtype=float)
    _, lengths, axes = np.linalg.svd(points - centre, full_matrices=False)
    # The signs are arbitrary, and would mirror the plots of spaces that are alike.
    axes *= np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], axis=1))
    return Plane(centre, axes[:2].T, lengths[:2] ** 2 / np.sum(lengths**2))


def t_sne(points: np.ndarray, perplexity: float) -> np.ndarray:
    """(points, width) -> (points, 2) by exact t-SNE (van der Maaten and Hinton), begun from PCA."""
    near = _neighbours(_squared_distances(points - points.mean(axis=0, dtype=float)), perplexity)
    near = ((near + near.T) / (2 * len(points))).astype(np.float32)
    places = principal_plane(points).project(points)
    places = (1e-4 * places / places[:, 0].std()).astype(np.float32)
    velocity = np.zeros_like(places)
    for step in range(_STEPS):
        early = step < _EXAGGERATED_STEPS
        kernel = 1 / (1 + _squared_distances(places))
        np.fill_diagonal(kernel, 0)
        pull = (near * (_EXAGGERATION if early else 1) - kernel / kernel.sum()) * kernel
        gradient = 4 * (pull.sum(axis=1, keepdims=True) * places - pull @ places)
        # Each point's pull grows as their number falls, so a few need shorter steps.
        velocity = (0.5 if early else 0.8) * velocity - min(_RATE, len(points) / 4) * gradient
        places = places + velocity
    return places


def _squared_distances(points: np.ndarray) -> np.ndarray:
    lengths = np.square(points).sum(axis=1)
    return np.maximum(lengths[:, None] + lengths - 2 * points @ points.T, 0)


def _neighbours(distances: np.ndarray, perplexity: float) -> np.ndarray:
    """Each row a Gaussian over the other points, whose width is bisected to that perplexity."""
    others = ~np.eye(len(distances), dtype=bool)
    beyond_nearest = distances - distances.min(axis=1, keepdims=True, where=others, initial=np.inf)
    scaled = others * beyond_nearest / distances.mean()
    log_precision = np.zeros((len(distances), 1))
    for step in 16 / 2 ** np.arange(16):
        energy = scaled * np.exp(log_precision)
        weights = others * np.exp(-np.minimum(energy, 50))
        total = weights.sum(axis=1, keepdims=True)
        entropy = np.log(total) + (weights * energy).sum(axis=1, keepdims=True) / total
        log_precision += np.where(entropy > np.log(perplexity), step, -step)
    return weights / total
