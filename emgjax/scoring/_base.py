"""What a scorer is, and what it works on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from emgjax._common.parts import can

if TYPE_CHECKING:
    from emgjax.losses import Outputs


State = dict[str, np.ndarray]
Scores = tuple[np.ndarray, np.ndarray]
"""Per window: the index of the predicted class, and a value that is higher the surer it is."""


class Labelled(NamedTuple):
    """A model's outputs with their true class indices. Every class occurs in training outputs.

    `labels` is (windows,), with a value for each row of the outputs.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> train = scoring.Labelled(losses.Outputs(np.ones((4, 16))), np.array([0, 0, 1, 1]))
    >>> train.outputs.embedding.shape, train.labels.shape
    ((4, 16), (4,))
    """

    outputs: "Outputs"
    labels: np.ndarray


class Scored(NamedTuple):
    """Per window: the true class, the predicted class, and a float64 confidence in [0, 1].

    >>> import numpy as np
    >>> from emgjax import scoring
    >>> scored = scoring.Scored(np.array([0, 1]), np.array([0, 0]), np.array([0.9, 0.4]))
    >>> scored.confidence[scored.label != scored.prediction].tolist()
    [0.4]
    """

    label: np.ndarray
    prediction: np.ndarray
    confidence: np.ndarray


@can(trace=True)
def _fit_nothing(train: Labelled, tune: Labelled, rng: np.random.Generator) -> State:
    return {}


@dataclass(frozen=True)
class Scorer:
    """Turns outputs into a class and a confidence. A bare function stands for `Scorer(function)`.

    Attributes:
        score: `score(state, outputs) -> (class indices, values)`.
        fit: `fit(train, tune, rng, *, settings) -> state`, a dict of arrays. `train` is what the
            model was fitted to, and `tune` is held out from it. Its keyword arguments are the
            `scoring.NAME.*` settings.
        needs: the fields of `Outputs` that it cannot do without.
        bounded: whether the values lie in [0, 1]. If not, they are squashed into it.

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> def margin(state, outputs):
    ...     ranked = np.sort(outputs.logits, axis=1)
    ...     return outputs.logits.argmax(1), ranked[:, -1] - ranked[:, -2]
    >>> seen = scoring.Labelled(losses.Outputs(np.eye(2), np.diag([1.0, 3.0])), np.array([0, 1]))
    >>> _, scored = scoring.calibrate(scoring.Scorer(margin, needs=("logits",)), seen, seen)
    >>> scored.confidence.round(2).tolist()
    [0.25, 0.75]
    """

    score: Callable[[State, "Outputs"], Scores]
    fit: Callable[..., State] = _fit_nothing
    needs: tuple[str, ...] = ()
    bounded: bool = False
