"""What one trained member decided on one subject's windows. Metrics and plots see nothing else."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emgjax._common.errors import log_warning, unknown
from emgjax._common.recording import Name
from emgjax.experiment.folder.arrays import Record
from emgjax.metrics import Replayed
from emgjax.scoring import Scored

# What only some models have.
_OPTIONAL = ("branch_prediction", "sample_validation_embedding", "sample_validation_label")


@dataclass(frozen=True)
class Predictions:
    """Test windows in time order. Arrays have a row per window, and labels are the user's own.

    Attributes:
        seed: "ensemble" where the members of several seeds have voted.
        classes: the labels the member was trained on.
        known: whether the true label is one of `classes`.
        prediction, confidence, accepted: what the decision rule made of these windows alone, with
            no guard. By default a window is accepted if it reaches the threshold.
        steady: False for a window that touches a transition.
        recording: which of the subject's recordings the window is from.
        time: of the window's end, in seconds from the start of that recording.
        stride: seconds between neighbouring windows.
        validation: the decisions that the thresholds were set on. None is from a test window.
        thresholds: (classes,) the least confidence accepted, by predicted class, before adapting.
        per_window: each window's own label, prediction and confidence, before the decision rule.
        unadapted: each window's prediction before adapting. None if nothing was adapted.
        turns: by session, the `adaptation.Turn` that was found in its calibration.
        replayed: what a `Recogniser` decides on the uncut test signal: a `metrics.Replayed` for
            each stretch. It is empty until a run of emgjax 0.2 or earlier is scored again.
    """

    subject: Name
    fold: str
    seed: int | str
    classes: np.ndarray
    label: np.ndarray
    prediction: np.ndarray
    confidence: np.ndarray
    known: np.ndarray
    accepted: np.ndarray
    steady: np.ndarray
    session: np.ndarray
    repetition: np.ndarray
    recording: np.ndarray
    time: np.ndarray
    stride: float
    validation: Scored
    thresholds: np.ndarray
    _outputs: Record
    per_window: Scored | None = None
    unadapted: np.ndarray | None = None
    turns: Mapping[Name, Any] = field(default_factory=dict)
    replayed: tuple[Replayed, ...] = ()
    _replay_at: Any = field(default=None, repr=False, compare=False)
    _vouched: bool = field(default=True, repr=False)
    _warnings: tuple[str, ...] = field(default=(), repr=False)

    def replayed_at(self, threshold: float) -> tuple[Replayed, ...]:
        """`replayed` with this threshold for every class, to draw a trade-off and not to choose."""
        return self._replay_at(threshold)

    def output(self, name: str) -> np.ndarray | None:
        """Reads one of the model's larger arrays, or gives None if this model has no such thing.

        A name that no model has also gives a warning, which lists those that there are.

        `embedding` is (windows, width). `centroids` is (classes, width), the mean training
        embeddings. `branch_prediction` is (windows, branches), indices into `classes`, for
        prototype models. For plots there is an even sample of the windows: `sample_test` holds
        row numbers, `sample_test_inputs` their flattened inputs, and `sample_train_inputs`,
        `sample_train_embedding` and `sample_train_label` describe training windows.
        """
        names = self._outputs.names
        stored = name if name in names else name.removesuffix("s")
        if stored not in (*names, *_OPTIONAL):
            log_warning(str(unknown("output", name, names)))
        return self._outputs.read([stored]).get(stored)
