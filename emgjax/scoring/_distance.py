"""Scorers that measure how near an embedding lies to those of the training windows."""

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from emgjax._common.arrays import by_class, in_blocks, is_traced, kth_largest, namespace
from emgjax._common.errors import UserError
from emgjax._common.parts import can
from emgjax.scoring._base import Labelled, Scores, State

if TYPE_CHECKING:
    from emgjax.losses import Outputs

_TINY = 1e-30
_COMPARED_AT_ONCE = 256


def centroids(train: Labelled) -> np.ndarray:
    """(classes, width) mean embeddings.

    They are those of Tam et al.'s nearest centroid classifier (III-C). Every class must occur.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> outputs = losses.Outputs(np.array([[0.0], [1.0], [4.0]]))
    >>> scoring.centroids(scoring.Labelled(outputs, np.array([0, 0, 1]))).tolist()
    [[0.5], [4.0]]
    """
    belongs = _membership(train)
    z = namespace(belongs).asarray(train.outputs.embedding)
    return belongs.T @ z / belongs.sum(0)[:, None]


def predicted_class(outputs: "Outputs", centres: np.ndarray) -> np.ndarray:
    """The classifier's choice if the model has one, else the nearest of `centres`."""
    if outputs.logits is not None:
        return outputs.logits.argmax(1)
    return squared_distances(outputs.embedding, centres).argmin(1)


@can(trace=True)
def fit_centroids(train: Labelled, tune: Labelled, rng: np.random.Generator) -> State:
    return {"centroids": centroids(train)}


@can(trace=True, follow=("centroids",))
def nearest_centroid(state: State, outputs: "Outputs") -> Scores:
    """max softmax(1 - d_c / sum d), for distances d to the centroids (Tam, eqs. 1-2).

    That lies between 1 / K, for equal distances, and 1 / (1 + (K - 1) exp(-1 / (K - 1))), on a
    centroid that is equally far from the others. This range is mapped to [0, 1].

    Needs `embedding` (windows, width). The state holds the `centroids` (classes, width).

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> state, outputs = {"centroids": np.array([[0.0], [4.0]])}, losses.Outputs([[0.0], [3.0]])
    >>> prediction, values = scoring.nearest_centroid(state, outputs)
    >>> prediction.tolist(), values.round(2).tolist()
    ([0, 1], [1.0, 0.53])
    """
    xp = namespace(outputs.embedding)
    distance = xp.sqrt(squared_distances(outputs.embedding, state["centroids"]))
    weight = xp.exp(-distance / (distance.sum(1, keepdims=True) + _TINY))
    others = distance.shape[1] - 1
    least = 1 / (others + 1)
    most = 1 / (1 + others * np.exp(-1 / others))
    return distance.argmin(1), (weight.max(1) / weight.sum(1) - least) / (most - least)


@can(trace=True, follow=("outputs",))
def distance_ratio(state: State, outputs: "Outputs") -> Scores:
    """1 - mean_k d^2 / d_k^2, for distances d to the nearest prototype and d_k to each other one.

    For LDA these are Mahalanobis distances.

    Needs `embedding` (windows, width) and `prototypes` (classes, width), and no state. It is from
    no paper.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> outputs = losses.Outputs(np.array([[0.0], [3.0]]), prototypes=np.array([[0.0], [4.0]]))
    >>> prediction, values = scoring.distance_ratio({}, outputs)
    >>> prediction.tolist(), values.round(2).tolist()
    ([0, 1], [1.0, 0.89])
    """
    squared = squared_distances(outputs.embedding, outputs.prototypes) + _TINY
    ratios = (squared.min(1, keepdims=True) / squared).sum(1) - 1  # Less the nearest's own.
    return squared.argmin(1), 1 - ratios / (squared.shape[1] - 1)


@can(trace=True, follow=("centroids", "outputs"))
def cosine(state: State, outputs: "Outputs") -> Scores:
    """(1 + cosine similarity to the predicted class's centroid) / 2: Wu's "DR".

    Needs `embedding` (windows, width). The class is that of the logits if there are any, and else
    the nearest centroid's. The state holds the `centroids` (classes, width). See Wu et al., 3.5.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> prediction, values = scoring.cosine({"centroids": np.eye(2)}, losses.Outputs([[3.0, 4.0]]))
    >>> prediction.tolist(), values.round(2).tolist()
    ([1], [0.9])
    """
    prediction = predicted_class(outputs, state["centroids"])
    centres = namespace(prediction).asarray(state["centroids"])[prediction]
    similarity = (unit(outputs.embedding) * unit(centres)).sum(1)
    return prediction, (1 + similarity) / 2


@can(trace=True)
def fit_mahalanobis(
    train: Labelled, tune: Labelled, rng: np.random.Generator, *, shrinkage: float = 0.01
) -> State:
    centres = centroids(train)
    belongs = _membership(train)
    whitener = _whitener(train.outputs.embedding - belongs @ centres, belongs.any(1), shrinkage)
    return {"centroids": centres, "whitener": whitener, "whitened": centres @ whitener}


@can(trace=True)
def mahalanobis(state: State, outputs: "Outputs") -> Scores:
    """Minus the distance to the nearest class, under one covariance that all classes share.

    Needs `embedding` (windows, width). The class is that of the logits if there are any. The
    setting `shrinkage` (0.01) adds that share of the mean variance to the diagonal. It is a common
    baseline, and follows no one paper.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> z, labels = np.array([[0.0], [1.0], [4.0], [5.0]]), np.array([0, 0, 1, 1])
    >>> train, held_out = (scoring.Labelled(losses.Outputs(x), labels) for x in (z, z + 0.2))
    >>> state, _ = scoring.calibrate("mahalanobis", train, held_out)
    >>> classes, values = scoring.decide("mahalanobis", state, losses.Outputs([[0.5], [3]]))
    >>> classes.tolist(), values.round(2).tolist()
    ([0, 1], [0.79, 0.12])
    """
    squared = squared_distances(outputs.embedding @ state["whitener"], state["whitened"])
    prediction = squared.argmin(1) if outputs.logits is None else outputs.logits.argmax(1)
    return prediction, -(squared.min(1) ** 0.5)


@can(trace=True)
def fit_lda_mahalanobis(
    train: Labelled, tune: Labelled, rng: np.random.Generator, *, shrinkage: float = 0.01
) -> State:
    if not 0 <= shrinkage <= 1:
        raise UserError(f"shrinkage must be between 0 and 1, not {shrinkage}.")
    belongs = _membership(train)
    xp = namespace(belongs)
    # LDA's own embedding has a column that plays no part in its classes: see `apply_lda`.
    points = train.outputs.prototypes
    used = np.ones(1) if points is None else points.any(axis=0)
    centres = centroids(train) * used
    offsets = train.outputs.embedding * used - belongs @ centres
    whitener = _whitener(offsets, belongs.any(1), shrinkage, kept=1 - shrinkage)
    between = (centres - centres.mean(0)) @ whitener
    axes = xp.linalg.svd(between.T, full_matrices=False)[0][:, : len(centres) - 1]
    projection = used[:, None] * whitener @ axes
    projected = offsets @ projection
    whiteners = [_whitener(projected, rows, shrinkage) for rows in belongs.T]
    return {
        "projection": projection,
        "means": centres @ projection,
        "log_prior": xp.log(belongs.sum(0)),
        "whiteners": xp.stack(whiteners),
    }


@can(trace=True)
def lda_mahalanobis(state: State, outputs: "Outputs") -> Scores:
    """Wu's LDA-MD (eq. 5): LDA picks the class, and that class's own covariance the distance.

    Needs `embedding` (windows, width). The value is minus the distance. The setting `shrinkage`
    (0.01) applies to the LDA and to each class's covariance.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> z, labels = np.array([[0.0], [1.0], [4.0], [5.0]]), np.array([0, 0, 1, 1])
    >>> train, held_out = (scoring.Labelled(losses.Outputs(x), labels) for x in (z, z + 0.2))
    >>> state, _ = scoring.calibrate("lda_mahalanobis", train, held_out)
    >>> classes, values = scoring.decide("lda_mahalanobis", state, losses.Outputs([[0.5], [3]]))
    >>> classes.tolist(), values.round(2).tolist()
    ([0, 1], [0.79, 0.12])
    """

    def distance(z: Any, mean: Any, whitener: Any) -> Any:
        return namespace(z).linalg.norm((z - mean) @ whitener, axis=1)

    z = outputs.embedding @ state["projection"]
    prediction = (state["log_prior"] - squared_distances(z, state["means"]) / 2).argmax(1)
    return prediction, -by_class(distance, z, prediction, state["means"], state["whiteners"])


@can(trace=True)
def fit_knn(
    train: Labelled, tune: Labelled, rng: np.random.Generator, *, neighbours: int = 10
) -> State:
    if neighbours < 1:
        raise UserError("scoring.knn.neighbours must be at least 1.")
    count = _membership(train).sum()
    return {
        "centroids": centroids(train),
        "bank": unit(train.outputs.embedding),
        "count": count,  # Any further rows of the bank are padding.
        "neighbours": namespace(count).minimum(neighbours, count),
    }


@can(trace=True)
def knn(state: State, outputs: "Outputs") -> Scores:
    """1 - half the distance to the k-th nearest training embedding, all scaled to length 1.

    Needs `embedding` (windows, width). The class is that of the logits if there are any, and else
    the nearest centroid's. k is the setting `neighbours` (10). It is a common baseline, and
    follows no one paper.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> train = scoring.Labelled(losses.Outputs(np.eye(2)), np.array([0, 1]))
    >>> held_out = scoring.Labelled(losses.Outputs([[2.0, 0.0], [3.0, 4.0]]), np.array([0, 1]))
    >>> _, scored = scoring.calibrate("knn", train, held_out, {"neighbours": 1})
    >>> scored.prediction.tolist(), scored.confidence.round(2).tolist()
    ([0, 1], [1.0, 0.68])
    """
    xp = namespace(outputs.embedding)
    bank = state["bank"]
    real = xp.arange(len(bank)) < state.get("count", len(bank))

    def kth_similarity(z: Any) -> Any:
        return kth_largest(xp.where(real, z @ bank.T, -np.inf), state["neighbours"])

    similarity = in_blocks(kth_similarity, unit(outputs.embedding), _COMPARED_AT_ONCE)
    distance = xp.sqrt(xp.maximum(2 - 2 * similarity, 0))
    return predicted_class(outputs, state["centroids"]), 1 - distance / 2


def squared_distances(points: Any, centres: Any) -> Any:
    if is_traced(points, centres):
        return ((points[:, None] - centres) ** 2).sum(-1)
    return scipy.spatial.distance.cdist(points, centres, "sqeuclidean")


def unit(z: np.ndarray) -> np.ndarray:
    return z / (namespace(z).linalg.norm(z, axis=1, keepdims=True) + _TINY)


def _membership(train: Labelled) -> Any:
    """(windows, classes). Traced labels come in this form, with no class for a padded row."""
    if is_traced(train.labels):
        return train.labels
    counts = np.bincount(train.labels)
    if absent := np.flatnonzero(counts == 0).tolist():
        raise UserError(f"Classes {absent} have no training windows. Count the labels from 0.")
    return np.equal.outer(train.labels, np.arange(len(counts)))


def _covariance(offsets: Any, counted: Any) -> Any:
    return offsets.T * counted @ offsets / counted.sum()


def _whitener(offsets: Any, counted: Any, shrinkage: float, kept: float = 1.0) -> Any:
    """W such that |offset @ W| is the Mahalanobis distance, with a ridge of `shrinkage`."""
    xp = namespace(offsets)
    variances, directions = xp.linalg.eigh(_covariance(offsets, counted))
    ridge = max(shrinkage, 1e-7) * xp.maximum(variances.mean(), 1e-12)
    rough = directions / xp.sqrt(kept * xp.maximum(variances, 0) + ridge)
    # Float32 loses the small variances, so what `rough` leaves is whitened again.
    left = kept * _covariance(offsets @ rough, counted) + ridge * rough.T @ rough
    variances, directions = xp.linalg.eigh(left)
    return rough @ directions / xp.sqrt(variances)
