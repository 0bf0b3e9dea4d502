"""OpenMax (Bendale and Boult): logits far from their class's mean give way to an "unknown" one."""

from typing import TYPE_CHECKING

import numpy as np
import scipy

from emgjax._common.arrays import namespace
from emgjax._common.errors import UserError
from emgjax._common.parts import can
from emgjax.scoring._base import Labelled, Scores, State
from emgjax.scoring._distance import squared_distances, unit
from emgjax.scoring._probability import top_doubt, top_probability

if TYPE_CHECKING:
    from emgjax.losses import Outputs

# The original moves the tail this far from 0 before it fits a two-parameter Weibull.
_SHIFT = 10000.0


def fit_weibull(values: np.ndarray) -> tuple[float, float]:
    """The most likely shape and log scale. In logs, because shapes here run into millions."""
    top = np.log(values.max())
    logs = np.log(values) - top

    def slope(log_shape: float) -> float:
        shape = np.exp(log_shape)
        return scipy.special.softmax(shape * logs) @ logs - logs.mean() - 1 / shape

    shape = np.exp(scipy.optimize.brentq(slope, -10, 40) if slope(40) > 0 else 40)
    return shape, top + (scipy.special.logsumexp(shape * logs) - np.log(len(logs))) / shape


def fit_openmax(
    train: Labelled, tune: Labelled, rng: np.random.Generator, *, tail: int = 20, ranks: int = 10
) -> State:
    """Per class: the mean logits of its correctly classified windows, and their farthest `tail`."""
    if tail < 2 or ranks < 1:
        raise UserError("openmax needs tail >= 2 and ranks >= 1.")
    logits = train.outputs.logits
    means = []
    weibulls = []
    for label in range(logits.shape[1]):
        own = logits[train.labels == label]
        right = own.argmax(1) == label
        own = own[right] if right.any() else own
        means.append(own.mean(0))
        farthest = np.sort(_distance(own, means[-1][None])[:, 0])[-tail:]
        weibulls.append((farthest[0], *fit_weibull(farthest - farthest[0] + _SHIFT)))
    tails = np.array(weibulls)
    return {
        "means": np.stack(means),
        "weibulls": tails,
        "scales": _relative_scales(tails),
        "ranks": np.array(min(ranks, len(means))),
    }


def _relative_scales(weibulls: np.ndarray) -> np.ndarray:
    """log(scale / shift), which float32 can hold to enough digits, unlike the log scale itself."""
    return weibulls[:, 2] - np.log(_SHIFT)


def _revised(state: State, logits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best known class, the logits with that of "unknown", and how far that class trails."""
    xp = namespace(logits)
    nearest, shape, _ = state["weibulls"].T
    scales = state.get("scales", _relative_scales(state["weibulls"]))
    beyond = xp.maximum((_distance(logits, state["means"]) - nearest) / _SHIFT, -0.999999)
    cdf = -xp.expm1(-xp.exp(xp.minimum(shape * (xp.log1p(beyond) - scales), 50)))
    rank = xp.argsort(xp.argsort(-logits, axis=1), axis=1)
    revised = logits * (1 - cdf * xp.maximum(1 - rank / state["ranks"], 0))
    extended = xp.column_stack([revised, (logits - revised).sum(1)])
    return revised.argmax(1), extended, revised.max(1) - extended.max(1)


def _doubt(state: State, outputs: "Outputs") -> np.ndarray:
    xp = namespace(outputs.logits)
    _, extended, behind = _revised(state, outputs.logits)
    return top_doubt(extended) * xp.exp(behind) - xp.expm1(behind)


@can(trace=True, doubt=_doubt)
def openmax(state: State, outputs: "Outputs") -> Scores:
    """The largest known-class probability, once each logit v_k has lost v_k rho_k w_k to unknown.

    w_k is the Weibull CDF of the distance to class k, and rho_k falls linearly with its rank.

    Needs `logits` (windows, classes). The settings are `tail` (20), how many of a class's farthest
    windows fit its Weibull, and `ranks` (10), how many classes are revised. It follows Bendale and
    Boult's code, and is a baseline in Liu et al.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> v, labels = np.array([[4.0, 0.0], [5.0, 1.0], [0.0, 4.0], [1.0, 5.0]]), [0, 0, 1, 1]
    >>> train, held_out = (scoring.Labelled(losses.Outputs(x, x), labels) for x in (v, v + 0.1))
    >>> state, _ = scoring.calibrate("openmax", train, held_out)
    >>> new = np.array([[4.5, 0.5], [9.0, -9.0]])  # The second is unlike any training window.
    >>> scoring.decide("openmax", state, losses.Outputs(new, new))[1].round(1).tolist()
    [1.0, 0.0]
    """
    prediction, extended, behind = _revised(state, outputs.logits)
    return prediction, top_probability(extended) * namespace(behind).exp(behind)


def _distance(logits: np.ndarray, means: np.ndarray) -> np.ndarray:
    return squared_distances(logits, means) ** 0.5 / 200 + 1 - unit(logits) @ unit(means).T
