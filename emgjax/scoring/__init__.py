"""From a model's outputs to a class, a confidence, and whether to act on it.

A scorer is `score(state, outputs) -> (class indices, values)`. `calibrate` fits its state, `decide`
gives confidences in [0, 1], `fit_thresholds` chooses the operating point and `accept` applies it.
NumPy arrays are scored in float64, and importing this does not import JAX. Every scorer here also
decides under `jax.jit` and `jax.vmap`, with no callback.

Called directly, a scorer gives (windows,) class indices and its raw (windows,) values. A scorer's
settings go to `calibrate`, and their defaults are in brackets.
"""

from emgjax.scoring._autoencoder import autoencoder
from emgjax.scoring._base import Labelled, Scored, Scorer
from emgjax.scoring._calibration import calibrate, decide
from emgjax.scoring._confscore import confscore
from emgjax.scoring._distance import (
    centroids,
    cosine,
    distance_ratio,
    knn,
    lda_mahalanobis,
    mahalanobis,
    nearest_centroid,
)
from emgjax.scoring._names import get
from emgjax.scoring._openmax import openmax
from emgjax.scoring._probability import (
    activation,
    branch_scores,
    dissonance,
    energy,
    entropy,
    magnitude,
    max_logit,
    max_probability,
    scaled_probability,
    vacuity,
)
from emgjax.scoring._thresholds import accept, fit_thresholds

__all__ = [
    "Labelled",
    "Scored",
    "Scorer",
    "accept",
    "activation",
    "autoencoder",
    "branch_scores",
    "calibrate",
    "centroids",
    "confscore",
    "cosine",
    "decide",
    "dissonance",
    "distance_ratio",
    "energy",
    "entropy",
    "fit_thresholds",
    "get",
    "knn",
    "lda_mahalanobis",
    "magnitude",
    "mahalanobis",
    "max_logit",
    "max_probability",
    "nearest_centroid",
    "openmax",
    "scaled_probability",
    "vacuity",
]
