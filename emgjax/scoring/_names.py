"""Each scorer with its fitting step, by the name that configs use."""

from collections.abc import Callable

from emgjax._common.parts import find
from emgjax.scoring import _distance as distance
from emgjax.scoring import _probability as probability
from emgjax.scoring._autoencoder import autoencoder, fit_autoencoders
from emgjax.scoring._base import Scorer, Scores
from emgjax.scoring._confscore import confscore, fit_confscore
from emgjax.scoring._openmax import fit_openmax, openmax

AnyScorer = str | Callable[..., Scores] | Scorer
_LOGITS = ("logits",)
_EVIDENCE = ("evidence",)
_PROTOTYPES = ("prototypes",)

SHIPPED = {
    scorer.score.__name__: scorer
    for scorer in (
        Scorer(distance.nearest_centroid, distance.fit_centroids, bounded=True),
        Scorer(distance.distance_ratio, needs=_PROTOTYPES, bounded=True),
        Scorer(distance.cosine, distance.fit_centroids, bounded=True),
        Scorer(distance.mahalanobis, distance.fit_mahalanobis),
        Scorer(distance.lda_mahalanobis, distance.fit_lda_mahalanobis),
        Scorer(distance.knn, distance.fit_knn, bounded=True),
        Scorer(probability.max_probability, needs=_LOGITS, bounded=True),
        Scorer(probability.scaled_probability, needs=_LOGITS, bounded=True),
        Scorer(probability.entropy, needs=_LOGITS, bounded=True),
        Scorer(probability.max_logit, needs=_LOGITS),
        Scorer(probability.energy, needs=_LOGITS),
        Scorer(probability.magnitude, needs=_LOGITS),
        Scorer(probability.vacuity, needs=_EVIDENCE, bounded=True),
        Scorer(probability.dissonance, needs=_EVIDENCE, bounded=True),
        Scorer(probability.activation, needs=_PROTOTYPES),
        Scorer(confscore, fit_confscore, needs=_LOGITS, bounded=True),
        Scorer(openmax, fit_openmax, needs=_LOGITS, bounded=True),
        Scorer(autoencoder, fit_autoencoders, bounded=True),
    )
}


def get(scorer: AnyScorer) -> Scorer:
    """A scorer with its fitting step, from its name or its function.

    Each shipped scorer is named as its function is. Your own function gets no fitting step.

    >>> from emgjax import scoring
    >>> scorer = scoring.get("energy")
    >>> scorer.score is scoring.energy, scorer.needs, scorer.bounded
    (True, ('logits',), False)
    """
    return find("scorer", scorer, SHIPPED, Scorer)
