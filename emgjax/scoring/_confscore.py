"""ConfScore (Bao et al.): a clipped weighted sum of the sorted posteriors."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from emgjax._common.arrays import namespace
from emgjax._common.errors import UserError
from emgjax._common.parts import can
from emgjax.scoring._base import Labelled, Scores, State
from emgjax.scoring._probability import log_posteriors

if TYPE_CHECKING:
    from emgjax.losses import Outputs


def fit_confscore(
    train: Labelled,
    tune: Labelled,
    rng: np.random.Generator,
    *,
    left_edge: float = 0.0,
    right_edge: float = 1.0,
    bound: float = 1.0,
    population: int = 100,
    generations: int = 200,
) -> State:
    """Searches [-bound, bound] for the weights with the largest BMEC (eqs. 5-6) on `tune`.

    If the model is never wrong there, there is nothing to learn from, and the score is the largest
    posterior.
    """
    if not (left_edge < right_edge and bound > 0 and population >= 4):
        raise UserError("confscore needs left_edge < right_edge, bound > 0 and population >= 4.")
    posteriors = _sorted_posteriors(tune.outputs.logits)
    edges = np.array([left_edge, right_edge])
    correct = tune.outputs.logits.argmax(1) == tune.labels
    weights = np.eye(posteriors.shape[1])[0]
    if correct.any() and not correct.all():
        balance = np.where(correct, 1 / correct.sum(), -1 / (~correct).sum())

        def bmec(candidates: np.ndarray) -> np.ndarray:
            return balance @ _step(posteriors @ candidates.T, edges)

        start = rng.uniform(-bound, bound, (population, len(weights)))
        weights = genetic_search(bmec, start, bound, generations, rng)
    return {"weights": weights, "edges": edges}


def genetic_search(
    fitness: Callable[[np.ndarray], np.ndarray],
    genes: np.ndarray,
    bound: float,
    generations: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Maximises `fitness`, which rates a whole (population, genes) matrix at once.

    The best twentieth survives unchanged. The others come from tournaments of two, uniform
    crossover and Gaussian mutation.
    """
    size = len(genes)
    elite = max(len(genes) // 20, 1)
    for _ in range(generations):
        genes = genes[np.argsort(-fitness(genes), kind="stable")]
        mothers, fathers = genes[rng.integers(size, size=(2, 2, size - elite)).min(0)]
        children = np.where(rng.random(mothers.shape) < 0.5, mothers, fathers)
        children += (rng.random(children.shape) < 0.2) * rng.normal(0, bound / 3, children.shape)
        genes = np.concatenate([genes[:elite], np.clip(children, -bound, bound)])
    return genes[fitness(genes).argmax()]


def _doubt(state: State, outputs: "Outputs") -> np.ndarray:
    """From the smaller posteriors alone, since float32 rounds the largest to 1."""
    weights = state["weights"]
    left, right = state["edges"]
    beside_the_first = _sorted_posteriors(outputs.logits) @ (weights - weights[0])
    return ((right - weights[0] - beside_the_first) / (right - left)).clip(0, 1)


@can(trace=True, doubt=_doubt)
def confscore(state: State, outputs: "Outputs") -> Scores:
    """clip((p* . beta - gamma_1) / (gamma_2 - gamma_1), 0, 1), p* sorted downwards (eq. 2).

    Bao et al., II-C. Needs `logits` (windows, classes). Fitting searches for the `weights` beta
    (classes,) with the largest BMEC on held-out windows (eqs. 5-6, Algorithm 1). Its settings are
    `left_edge` (0) and `right_edge` (1) for the gammas, `bound` (1) on the weights, and the
    search's `population` (100) and `generations` (200).

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> state = {"weights": np.array([1.0, -1.0, 0.0]), "edges": np.array([0.0, 1.0])}
    >>> outputs = losses.Outputs(None, logits=np.log([[0.2, 0.7, 0.1]]))
    >>> prediction, values = scoring.confscore(state, outputs)
    >>> prediction.tolist(), values.round(2).tolist()
    ([1], [0.5])
    """
    weighted = _sorted_posteriors(outputs.logits) @ state["weights"]
    return outputs.logits.argmax(1), _step(weighted, state["edges"])


def _sorted_posteriors(logits: np.ndarray) -> np.ndarray:
    xp = namespace(logits)
    return -xp.sort(-xp.exp(log_posteriors(logits)), axis=1)


def _step(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return ((values - edges[0]) / (edges[1] - edges[0])).clip(0, 1)
