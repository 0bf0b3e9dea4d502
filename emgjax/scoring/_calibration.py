"""Fitting a scorer, and putting its values on one scale."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from emgjax._common.arrays import is_traced, namespace
from emgjax._common.errors import UserError
from emgjax._common.parts import ability
from emgjax._common.settings import refuse_others
from emgjax.scoring._base import Labelled, Scored, Scorer, Scores, State
from emgjax.scoring._names import AnyScorer, get
from emgjax.scoring._outputs import as_float64, join

if TYPE_CHECKING:
    from emgjax.losses import Outputs


def calibrate(
    scorer: AnyScorer,
    train: Labelled,
    held_out: Labelled | Sequence[tuple[Labelled, Labelled]],
    settings: Mapping[str, Any] | None = None,
    *,
    seed: int | Sequence[int] = 0,
) -> tuple[State, Scored]:
    """Fits a scorer, and finds how it scores windows that the model has not seen.

    Unbounded values go through an arctangent about their held-out median, which keeps their ranks.
    That is from no paper.

    Args:
        scorer: its name, its function, or a `Scorer`.
        train: the model's outputs on the windows that it was fitted to.
        held_out: its outputs on validation windows. For cross-fitting, a pair for each of the
            other models instead: its outputs on its own training windows, and on those held out.
        settings: for `Scorer.fit`.
        seed: of the scorer's own randomness.

    Returns:
        The state for `decide`, and the held-out windows' scores for `fit_thresholds`.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> z, labels = np.array([[0.0], [1.0], [4.0], [5.0]]), np.array([0, 0, 1, 1])
    >>> train, held_out = (scoring.Labelled(losses.Outputs(x), labels) for x in (z, z + 0.2))
    >>> state, scored = scoring.calibrate("mahalanobis", train, held_out, {"shrinkage": 0.1})
    >>> scored.prediction.tolist(), scored.confidence.round(2).tolist()
    ([0, 0, 1, 1], [0.65, 0.35, 0.65, 0.35])
    """
    made = get(scorer)
    refuse_others("the scorer", settings or {}, made.fit)

    def fit(seen: Labelled, tune: Labelled) -> State:
        return made.fit(_checked(made, seen), tune, np.random.default_rng(seed), **settings or {})

    given = [(train, held_out)] if isinstance(held_out, Labelled) else held_out
    pairs = (pair if isinstance(pair, tuple | list) else [pair] for pair in ([train], *given))
    if not all(isinstance(each, Labelled) for pair in pairs for each in pair):
        raise UserError("train and held_out must each be `scoring.Labelled(outputs, labels)`.")
    trials = [(seen, _checked(made, unseen)) for seen, unseen in given]
    tune = Labelled(
        join([unseen.outputs for _, unseen in trials]),
        np.concatenate([unseen.labels for _, unseen in trials]),
    )
    state = fit(train, tune)
    scores = [
        made.score(state if seen is train else fit(seen, unseen), unseen.outputs)
        for seen, unseen in trials
    ]
    prediction, values = (np.concatenate(column) for column in zip(*scores, strict=True))
    state = _with_squash(made, state, values)
    return state, Scored(tune.labels, prediction, _to_confidence(state, values))


def calibrate_padded(
    roles: Mapping[str, Labelled], *, scorer: Scorer, settings: Any, classes: int
) -> tuple[State, dict[str, Any]]:
    """`calibrate` for JAX, where padding has the label -1. It assesses every role but `train`."""
    train, tune = (
        Labelled(_usable(scorer, outputs), labels[:, None] == np.arange(classes))
        for outputs, labels in (roles["train"], roles["validation"])
    )
    state = scorer.fit(train, tune, None, **dict(settings))
    state = _with_squash(scorer, state, scorer.score(state, tune.outputs)[1], tune.labels.any(1))
    return state, {k: assess(scorer, state, roles[k].outputs) for k in roles.keys() - {"train"}}


def decide(scorer: AnyScorer, state: State, outputs: "Outputs") -> Scores:
    """(windows,) class indices, and (windows,) confidences in [0, 1].

    `state` is what `calibrate` gave for the same scorer.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> z, labels = np.array([[0.0], [1.0], [4.0], [5.0]]), np.array([0, 0, 1, 1])
    >>> train, held_out = (scoring.Labelled(losses.Outputs(x), labels) for x in (z, z + 0.2))
    >>> state, _ = scoring.calibrate("nearest_centroid", train, held_out)
    >>> classes, values = scoring.decide("nearest_centroid", state, losses.Outputs([[0.5], [3]]))
    >>> classes.tolist(), values.round(2).tolist()
    ([0, 1], [1.0, 0.27])
    """
    made = get(scorer)
    if not made.bounded and "squash" not in state:
        raise UserError("This scorer's values are unbounded. Give the state from `calibrate`.")
    prediction, values = made.score(state, _usable(made, outputs))
    return prediction, _to_confidence(state, values)


def assess(scorer: Scorer, state: State, outputs: "Outputs") -> tuple[Any, Any, Any]:
    """`decide`, and then the doubts: 1 - confidence, with the digits that float32 would lose."""
    prediction, confidence = decide(scorer, state, outputs)
    doubt_of = ability(scorer.score, "doubt")
    if doubt_of and is_traced(confidence) and "squash" not in state:
        return prediction, confidence, namespace(confidence).fmin(doubt_of(state, outputs), 1)
    return namespace(prediction).asarray(prediction), confidence, 1 - confidence


def _with_squash(scorer: Scorer, state: State, values: Any, counted: Any = True) -> State:
    """An unbounded scorer's state gains the median and spread of the `counted` held-out values."""
    if scorer.bounded:
        return state
    xp = namespace(values)
    low, middle, high = xp.nanpercentile(xp.where(counted, values, np.nan), np.array([25, 50, 75]))
    return {**state, "squash": xp.stack([middle, xp.maximum(high - low, 1e-12)])}


def _usable(scorer: Scorer, outputs: "Outputs") -> "Outputs":
    outputs = as_float64(outputs)
    for need in (need for need in scorer.needs if getattr(outputs, need) is None):
        raise UserError(f"This scorer needs {need}, and the outputs have none.")
    return outputs


def _checked(scorer: Scorer, given: Labelled) -> Labelled:
    outputs = _usable(scorer, given.outputs)
    labels = np.asarray(given.labels)
    fitting = labels.shape == outputs.embedding.shape[:1] and labels.dtype.kind in "iu"
    if not (fitting and len(labels) and labels.min() >= 0):
        raise UserError(
            f"A scorer is calibrated on windows of known classes, each with its class index. There "
            f"are {len(outputs.embedding)} windows, and labels of shape {labels.shape} and type "
            f"{labels.dtype}."
        )
    return Labelled(outputs, labels)


def _to_confidence(state: State, values: np.ndarray) -> np.ndarray:
    """The arctangent never saturates, so it keeps every rank. A value that is not finite gets 0."""
    xp = namespace(values)
    if "squash" in state:
        middle, spread = state["squash"]
        values = 0.5 + xp.arctan((values - middle) / spread) / np.pi
    return xp.minimum(xp.fmax(xp.asarray(values, float), 0), 1)
