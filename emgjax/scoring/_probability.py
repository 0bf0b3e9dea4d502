"""Scorers that read a classifier's logits or evidence, and need no fitting."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from emgjax._common.arrays import namespace
from emgjax._common.parts import can
from emgjax.scoring._base import Scores, State

if TYPE_CHECKING:
    from emgjax.losses import Outputs

_LARGEST_LOG_ODDS = 25.0
_FARTHEST = 1e30
_stateless = functools.partial(can, trace=True, follow=("outputs",))


def top_probability(logits: np.ndarray) -> np.ndarray:
    """max softmax(logits), to within 2e-11, but without the ties that rounding makes at 1.

    Past log-odds of 25, the distance from 1 shrinks in proportion instead of exponentially.
    """
    return 1 - top_doubt(logits)


def top_doubt(logits: np.ndarray) -> np.ndarray:
    """1 - `top_probability`, which keeps its digits in float32. It can be traced."""
    xp = namespace(logits)
    top = logits.max(1, keepdims=True)
    others = xp.where(xp.arange(logits.shape[1]) == logits.argmax(1)[:, None], -np.inf, logits)
    second = xp.maximum(others.max(1, keepdims=True), top - _FARTHEST)
    odds = xp.exp(xp.maximum(others - second, -_FARTHEST))
    log_odds = (top - second)[:, 0] - xp.log(xp.maximum(odds.sum(1), 1))
    doubt = 1 / (1 + xp.exp(xp.minimum(log_odds, _LARGEST_LOG_ODDS)))
    return doubt / xp.maximum(log_odds / _LARGEST_LOG_ODDS, 1)


def log_posteriors(logits: np.ndarray) -> np.ndarray:
    """log softmax(logits), in which the largest keeps its digits however near 0 it is."""
    xp = namespace(logits)
    shifted = xp.maximum(logits - logits.max(1, keepdims=True), -_FARTHEST)
    others = xp.arange(logits.shape[1]) != logits.argmax(1)[:, None]
    return shifted - xp.log1p((xp.exp(shifted) * others).sum(1, keepdims=True))


def _scaled_doubt(state: State, outputs: "Outputs") -> np.ndarray:
    classes = outputs.logits.shape[1]
    return top_doubt(outputs.logits) * classes / (classes - 1)


def _relative_entropy(state: State, outputs: "Outputs") -> np.ndarray:
    log_p = log_posteriors(outputs.logits)
    return -(namespace(log_p).exp(log_p) * log_p).sum(1) / np.log(log_p.shape[1])


@_stateless(doubt=lambda state, outputs: top_doubt(outputs.logits))
def max_probability(state: State, outputs: "Outputs") -> Scores:
    """The largest posterior.

    Needs `logits` (windows, classes), and no state. It is the usual baseline, as in Tam et al.,
    III-E.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> outputs = losses.Outputs(None, logits=np.log([[0.9, 0.1], [0.4, 0.6]]))
    >>> prediction, values = scoring.max_probability({}, outputs)
    >>> prediction.tolist(), values.round(2).tolist()
    ([0, 1], [0.9, 0.6])
    """
    return outputs.logits.argmax(1), top_probability(outputs.logits)


@_stateless(doubt=_scaled_doubt)
def scaled_probability(state: State, outputs: "Outputs") -> Scores:
    """Bao's MaxProb: the largest posterior, mapped from [1 / K, 1] to [0, 1].

    Needs `logits` (windows, classes), and no state. See Bao et al., II-F.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> outputs = losses.Outputs(None, logits=np.log([[0.9, 0.1], [0.4, 0.6]]))
    >>> prediction, values = scoring.scaled_probability({}, outputs)
    >>> prediction.tolist(), values.round(2).tolist()
    ([0, 1], [0.8, 0.2])
    """
    return outputs.logits.argmax(1), 1 - _scaled_doubt(state, outputs)


@_stateless(doubt=_relative_entropy)
def entropy(state: State, outputs: "Outputs") -> Scores:
    """The inverse entropy 1 + sum p log p / log K (Bao, eq. 12).

    Needs `logits` (windows, classes), and no state.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> outputs = losses.Outputs(None, logits=np.log([[0.9, 0.1], [0.4, 0.6]]))
    >>> prediction, values = scoring.entropy({}, outputs)
    >>> prediction.tolist(), values.round(2).tolist()
    ([0, 1], [0.53, 0.03])
    """
    logits = outputs.logits
    xp = namespace(logits)
    doubt = _relative_entropy(state, outputs)
    # Windows without evidence must tie. In this form they give exactly 0, however sums round.
    below_top = xp.maximum(logits - logits.max(1, keepdims=True), -_FARTHEST)
    log_ratio = below_top - xp.log1p(xp.expm1(below_top).mean(1, keepdims=True))
    near_zero = (xp.exp(log_ratio) * log_ratio).mean(1) / np.log(logits.shape[1])
    return logits.argmax(1), xp.where(doubt > 0.5, near_zero, 1 - doubt)


@_stateless()
def max_logit(state: State, outputs: "Outputs") -> Scores:
    """The largest logit.

    Needs `logits` (windows, classes), and no state. It is unbounded, and the score in the code of
    ARPL and AKPF.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> prediction, values = scoring.max_logit({}, losses.Outputs(None, np.array([[1.0, 3.0]])))
    >>> prediction.tolist(), values.tolist()
    ([1], [3.0])
    """
    return outputs.logits.argmax(1), outputs.logits.max(1)


@_stateless()
def energy(state: State, outputs: "Outputs") -> Scores:
    """The negative free energy, log sum exp(logits).

    Needs `logits` (windows, classes), and no state. It is unbounded, and a common baseline that
    follows no one paper.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> prediction, values = scoring.energy({}, losses.Outputs(None, np.array([[1.0, 3.0]])))
    >>> prediction.tolist(), values.round(2).tolist()
    ([1], [3.13])
    """
    logits = outputs.logits
    return logits.argmax(1), logits.max(1) - log_posteriors(logits).max(1)


@_stateless()
def magnitude(state: State, outputs: "Outputs") -> Scores:
    """Objectosphere's score: the largest posterior times the embedding's length.

    Needs `embedding` (windows, width) and `logits` (windows, classes), and no state. It is
    unbounded, and follows Dhamija et al.'s code.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> outputs = losses.Outputs(np.array([[3.0, 4.0]]), logits=np.log([[0.2, 0.8]]))
    >>> prediction, values = scoring.magnitude({}, outputs)
    >>> prediction.tolist(), values.round(2).tolist()
    ([1], [4.0])
    """
    length = namespace(outputs.embedding).linalg.norm(outputs.embedding, axis=1)
    return outputs.logits.argmax(1), top_probability(outputs.logits) * length


@_stateless()
def vacuity(state: State, outputs: "Outputs") -> Scores:
    """1 - K / S, with S = K + the total evidence.

    Needs `evidence` (windows, classes), and no state. It is one minus the vacuity in the code of
    Lin et al. (2022), so that higher is surer.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> outputs = losses.Outputs(None, evidence=np.array([[8.0, 0.0], [0.0, 0.5]]))
    >>> prediction, values = scoring.vacuity({}, outputs)
    >>> prediction.tolist(), values.round(2).tolist()
    ([0, 1], [0.8, 0.2])
    """
    total = outputs.evidence.sum(1)
    return outputs.evidence.argmax(1), total / (total + outputs.evidence.shape[1])


@_stateless()
def dissonance(state: State, outputs: "Outputs") -> Scores:
    """1 - sum_k b_k sum_{j != k} b_j Bal(j, k) / sum_{j != k} b_j, for beliefs b = evidence / S.

    Bal(j, k) = 1 - |b_j - b_k| / (b_j + b_k).

    Needs `evidence` (windows, classes), and no state. It is one minus the dissonance in the code of
    Lin et al. (2022), so that higher is surer.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> outputs = losses.Outputs(None, evidence=np.array([[8.0, 0.0], [4.0, 4.0]]))
    >>> scoring.dissonance({}, outputs)[1].round(2).tolist()
    [1.0, 0.2]
    """
    classes = outputs.evidence.shape[1]
    belief = outputs.evidence / (outputs.evidence.sum(1, keepdims=True) + classes)
    own = belief[:, :, None]
    other = belief[:, None, :] * (1 - np.eye(classes))
    balance = 1 - abs(own - other) / (own + other + 1e-8)
    conflict = (other * balance).sum(2) / (other.sum(2) + 1e-8)
    return belief.argmax(1), 1 - (belief * conflict).sum(1)


def branch_scores(outputs: "Outputs") -> np.ndarray:
    """(windows, branches, classes): similarity z.p times activation |z|_1 (Liu, eqs. 12-13).

    Needs `embedding` (windows, width) and `prototypes` (classes, width), with the branches side by
    side in the width.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> outputs = losses.Outputs(np.array([[1.0, 2.0]]), prototypes=np.eye(2), branches=2)
    >>> scoring.branch_scores(outputs).tolist()
    [[[1.0, 0.0], [0.0, 4.0]]]
    """
    z = outputs.embedding.reshape(len(outputs.embedding), outputs.branches, -1)
    prototypes = outputs.prototypes.reshape(len(outputs.prototypes), outputs.branches, -1)
    return namespace(z).einsum("nbd,kbd->nbk", z, prototypes) * abs(z).sum(2, keepdims=True)


@_stateless()
def activation(state: State, outputs: "Outputs") -> Scores:
    """The largest sum of the branches' scores (Liu, eqs. 14-16).

    Needs `embedding` (windows, width) and `prototypes` (classes, width), and no state. It is
    unbounded. See `branch_scores`.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> outputs = losses.Outputs(np.array([[1.0, 2.0]]), prototypes=np.eye(2))
    >>> prediction, values = scoring.activation({}, outputs)
    >>> prediction.tolist(), values.tolist()
    ([1], [6.0])
    """
    scores = branch_scores(outputs).sum(1)
    return scores.argmax(1), scores.max(1)
