"""A fitted model, and its outputs on any windows."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emgjax._common.errors import UserError
from emgjax._common.recording import Name
from emgjax._common.rows import evenly
from emgjax.losses import Outputs
from emgjax.scoring import Labelled
from emgjax.scoring._outputs import join
from emgjax.training._direct import CrossFitted, Seen, cross_fitted
from emgjax.training._history import History
from emgjax.training._models import Variables
from emgjax.training._predict import predict, read
from emgjax.training._task import Task

_MOST_REFERENCE_WINDOWS = 20_000


@dataclass(frozen=True, eq=False)
class Trained:
    """One member after training.

    Attributes:
        variables: for `task.model.apply`, from the best epoch.

    >>> import numpy as np
    >>> from emgjax import encoders, protocols, training
    >>> labels = np.arange(60) % 2
    >>> x = np.random.default_rng(0).normal(4 * labels, size=(3, 60)).T
    >>> folds = protocols.loocv(protocols.Windows.from_arrays(labels, np.arange(60) // 20))
    >>> member = training.fit(training.Direct("lda"), x, labels, folds)[0]
    >>> member.apply(x[:4]).logits.argmax(axis=1)
    array([0, 1, 0, 1])
    """

    task: Task
    variables: Variables = field(repr=False)
    history: History = field(default_factory=History, repr=False)
    # Not an argument, so that a copy with other variables starts without it.
    _seen: Seen | None = field(default=None, init=False, repr=False)

    def apply(self, inputs: Any, subject: Name | None = None) -> Outputs:
        """The outputs for new inputs. Name their `subject` if each has a batch norm."""
        task = self.task
        index = 0
        if task.model.subject_norm and len(task.people) > 1:
            if subject not in task.people:
                raise UserError(f"Each of {task.people} has a batch norm. Name one as `subject`.")
            index = task.people.index(subject)
        return predict(task.model, self.variables, inputs, subject=index)

    def labelled(self, rows: np.ndarray) -> Labelled:
        """The outputs for rows of the task's inputs, and their class indices, -1 if unknown."""
        rows = np.asarray(rows)
        reading = self.task._reading(rows)
        if self._seen and np.isin(rows, self._seen.rows).all():
            outputs = join([self._seen.outputs], np.searchsorted(self._seen.rows, rows))
        else:
            outputs = read(self.task.model, self.variables, reading)
        return Labelled(outputs, self.task.class_indices(rows))

    def calibration(
        self, subject: Name | None = None
    ) -> tuple[Labelled, list[tuple[Labelled, Labelled]]]:
        """The `train` and `held_out` of `scoring.calibrate`, from validation or cross-fitting.

        With `subject`, they are that person's own windows if it trained on all of that person's
        gestures, and everyone's otherwise.
        """
        train = self.labelled(self.reference_rows(subject))
        if not self.task.cross_fit:
            return train, [(train, self.labelled(self._validation_rows(subject)))]
        pairs = []
        for other in self._cross_fitted:
            if len(held_out := self._thinned(other.held_out, subject)):
                model = Trained(self.task, other.variables)._having(other.seen)
                seen = model.labelled(self._thinned(other.train, subject))
                pairs.append((seen, model.labelled(held_out)))
        return train, pairs

    def held_out_blocks(self, subject: Name | None = None) -> np.ndarray:
        """For each held-out window of `calibration`, its repetition or block of them."""
        if not self.task.cross_fit:
            return self.task.windows.order(self._validation_rows(subject))
        sizes = [len(self._thinned(other.held_out, subject)) for other in self._cross_fitted]
        return np.repeat(np.arange(len(sizes)), sizes)

    def uncut_held_out(self, subject: Name | None = None) -> list[tuple[np.ndarray, Outputs]]:
        """For each pair of `calibration`: the rows of its uncut held-out signal, and their outputs.

        The last also has the background that was not trained on. If nothing is held out, there are
        none.
        """
        return [(rows, model.labelled(rows).outputs) for model, rows in self._uncut(subject)]

    def _validation_rows(self, subject: Name | None) -> np.ndarray:
        return self._thinned(self.task.fold.validation, subject)

    def _uncut(self, subject: Name | None) -> list[tuple["Trained", np.ndarray]]:
        task = self.task
        fold = self.task.fold
        if not task.cross_fit and np.isin(fold.validation, fold.train).any():
            return []
        others = self._cross_fitted if task.cross_fit else ()
        parts = [(Trained(task, other.variables), other.held_out) for other in others]
        parts = [
            (model, self._own(rows, subject)) for model, rows in parts or [(self, fold.validation)]
        ]
        parts = [(model, task.uncut(rows)) for model, rows in parts if len(rows)]
        learns = task.schedule.piece_windows or getattr(
            getattr(task.model, "loss", None), "background", False
        )
        idle = np.r_[fold.background_validation, fold.background[: 0 if learns else None]]
        parts[-1] = parts[-1][0], np.r_[parts[-1][1], np.sort(self._own(idle, subject))]
        return parts

    def reference_rows(self, subject: Name | None = None) -> np.ndarray:
        """The training windows that `calibration` takes."""
        return self._thinned(self.task.fitted_rows, subject)

    def _having(self, seen: Seen | None = None) -> "Trained":
        object.__setattr__(self, "_seen", seen)
        return self

    @functools.cached_property
    def _cross_fitted(self) -> list[CrossFitted]:
        return cross_fitted(self.task)

    def _own(self, rows: np.ndarray, subject: Name | None) -> np.ndarray:
        """The recorded windows among `rows`, of one person or of all."""
        task = self.task
        windows = self.task.windows
        rows = rows[~windows.augmented[rows]]
        if subject is not None:
            code = windows.subjects.index(subject)

            def own(rows: np.ndarray) -> np.ndarray:
                return rows[windows.subject[rows] == code]

            trained = np.count_nonzero(np.bincount(windows.label[own(task.fitted_rows)]))
            if trained == len(task.classes) and (task.cross_fit or len(own(task.fold.validation))):
                rows = own(rows)
        return rows

    def _thinned(self, rows: np.ndarray, subject: Name | None) -> np.ndarray:
        """`_own`, thinned class by class."""
        task = self.task
        rows = self._own(rows, subject)
        if len(rows) <= _MOST_REFERENCE_WINDOWS:
            return rows
        share = _MOST_REFERENCE_WINDOWS // len(task.classes)
        labels = task.class_indices(rows)
        by_class = [evenly(rows[labels == label], share) for label in range(len(task.classes))]
        return np.sort(np.concatenate(by_class))
