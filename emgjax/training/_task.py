"""One member's work: a model, the arrays, and which of their rows it may use."""

import functools
import json
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emgjax._common.errors import UserError
from emgjax._common.files import slug
from emgjax._common.recording import Name
from emgjax._common.rows import evenly
from emgjax.protocols import Fold, Windows, steady_only
from emgjax.protocols._fold import ROLES
from emgjax.signal import fit_normaliser
from emgjax.training._history import Schedule
from emgjax.training._models import Direct, Model, Variables
from emgjax.training._predict import Reading

_NORMALISER_WINDOWS = 4096


@dataclass(frozen=True, eq=False)
class Task:
    """A model to fit on a fold with a seed. `fit` makes these for you, and `train` takes them.

    Attributes:
        model: is sized to the fold's classes and people.
        inputs: (windows, rows, columns, depth). Tasks that hold the same object share it.
        windows: describes the same rows.
        normalise: the kind of normaliser, as for `signal.fit_normaliser`.
        method: what callbacks call the model.
        labelling: labels uncut signal, if the schedule has `piece_windows`.
        start: variables to go on from: a trained network's, or those from an encoder's `init`.
            What they lack, such as the head or the normaliser, is made as usual.

    >>> import numpy as np
    >>> from emgjax import protocols, training
    >>> windows = protocols.Windows.from_arrays(["fist", "open"] * 3, [1, 1, 2, 2, 3, 3])
    >>> x, (fold,) = np.zeros((6, 1, 8, 1)), protocols.holdout(windows)
    >>> task = training.Task(training.Direct("lda"), x, windows, fold)
    >>> task.name, task.classes, task.fitted_rows
    ('1.holdout.seed0', ('fist', 'open'), array([0, 1, 2, 3]))
    """

    model: Model
    inputs: Any = field(repr=False)
    windows: Windows = field(repr=False)
    fold: Fold = field(repr=False)
    seed: int = 0
    schedule: Schedule = field(default_factory=Schedule)
    normalise: str = "scale"
    method: str = "model"
    labelling: Callable[[Windows, np.ndarray], np.ndarray] = field(default=steady_only, repr=False)
    start: Variables | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        fold = self.fold
        count = len(self.windows)
        if self.inputs.ndim != 4 or len(self.inputs) != count:
            raise UserError(
                f"The inputs must be (windows, rows, columns, depth) for the {count} labels, not "
                f"{self.inputs.shape}."
            )
        if not isinstance(fold, Fold):
            raise UserError("A fold is `protocols.Fold(name, train, validation, test)`.")
        if max(getattr(fold, role).max(initial=0) for role in ROLES) >= count:
            raise UserError(f"Fold {fold.name} has rows beyond the {count} windows.")
        if len(self.classes) < 2 or np.any(self.class_indices(fold.validation) < 0):
            raise UserError(
                f"Fold {fold.name} trains on {list(self.classes)}. It needs two gestures, and "
                "each that it validates on."
            )
        if self.model.adversary and len(np.unique(self.windows.subject[fold.train])) < 2:
            raise UserError(
                "train.adversary_weight needs a model that trains on several subjects: use "
                "protocol 'multi_subject' or 'leave_subject_out'."
            )
        if self.start and "params" not in self.start:
            raise UserError(f"`start` must be variables with 'params', not {list(self.start)}.")
        self._check_pieces()
        vars(self)["model"] = self.model.sized(len(self.classes), len(self.people))

    @functools.cached_property
    def classes(self) -> tuple[Name, ...]:
        """The labels that it trains on, in the order of the model's class indices."""
        return tuple(self.windows.labels[code] for code in self._class_codes)

    @functools.cached_property
    def subjects(self) -> tuple[Name, ...]:
        """The people it is tested on."""
        return self._names(self.fold.test)

    @functools.cached_property
    def people(self) -> tuple[Name, ...]:
        """Everyone it trains or is tested on, in the order of their batch norms."""
        return self._names(np.r_[self.fold.train, self.fold.test])

    @functools.cached_property
    def entropy(self) -> list[int]:
        """The root of its randomness. Its place in a fleet plays no part."""
        identity = json.dumps([self.subjects, self.fold.name])
        return [self.seed, zlib.crc32(identity.encode())]

    @functools.cached_property
    def name(self) -> str:
        """Its subject, fold and seed, fit for a file name."""
        who = slug(self.subjects[0]) if len(self.subjects) == 1 else "all"
        return f"{who}.{slug(self.fold.name)}.seed{self.seed}"

    @functools.cached_property
    def cross_fit(self) -> int:
        """How many blocks it cross-fits on, or 0. A session that only validates is never fitted."""
        session = self.windows.session
        fold = self.fold
        blocks = self.model.cross_fit
        return blocks and blocks * bool(
            np.isin(session[fold.validation], session[fold.train]).all()
        )

    @functools.cached_property
    def fitted_rows(self) -> np.ndarray:
        """The windows of known classes that its final model is fitted to."""
        fold = self.fold
        return np.union1d(fold.train, fold.validation) if self.cross_fit else fold.train

    def class_indices(self, rows: np.ndarray) -> np.ndarray:
        """Each window's place among `classes`, or -1 if its gesture is not one of them."""
        places = np.full(len(self.windows.labels), -1, np.int32)
        places[self._class_codes] = np.arange(len(self.classes))
        return places[self.windows.label[rows]]

    def subject_indices(self, rows: np.ndarray) -> np.ndarray:
        """Each window's place among `people`. It is 0 for anyone else."""
        places = np.zeros(len(self.windows.subjects), np.int32)
        places[[self.windows.subjects.index(name) for name in self.people]] = range(
            len(self.people)
        )
        return places[self.windows.subject[rows]]

    def normaliser(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Its kind of normaliser, fitted to an even sample of these rows."""
        if self.start and "normaliser" in self.start:
            return {name: np.asarray(array) for name, array in self.start["normaliser"].items()}
        return fit_normaliser(self.inputs[evenly(rows, _NORMALISER_WINDOWS)], self.normalise)

    def uncut(self, rows: np.ndarray) -> np.ndarray:
        """These rows in order, with the transitions that belong to their repetitions."""
        windows = self.windows
        irregular = np.flatnonzero(~self.windows.regular)

        def take(rows: np.ndarray) -> np.ndarray:
            recording = windows.recording[rows] * len(windows.subjects) + windows.subject[rows]
            place = recording * (np.ptp(windows.repetition) + 1) + windows.repetition[rows]
            return 2 * place + windows.augmented[rows]

        wanted = np.isin(windows.label[irregular], windows.label[rows])
        return np.union1d(rows, irregular[wanted & np.isin(take(irregular), take(rows))])

    def leading_up_to(self, rows: np.ndarray) -> np.ndarray:
        """What a causal encoder must see to give these rows' outputs: their roles, uncut."""
        roles = self.fold.train, self.fold.validation, self.fold.test
        same = np.concatenate([rows, *(role for role in roles if np.isin(rows, role).any())])
        return self.uncut(same[np.isin(self.windows.subject[same], self.windows.subject[rows])])

    def _reading(self, rows: np.ndarray) -> Reading:
        """What its model must be applied to for these rows' outputs."""
        if not len(rows):
            raise UserError(f"Fold {self.fold.name} has no such windows.")
        if self.model.causal:
            uncut = self.leading_up_to(rows)
            return Reading(
                self.inputs, uncut, 0, self.windows.begins(uncut), uncut.searchsorted(rows)
            )
        norms = self.subject_indices(rows) if self.model.subject_norm else 0
        return Reading(self.inputs, rows, norms)

    def _check_pieces(self) -> None:
        model = self.model
        pieces = self.schedule.piece_windows
        if model.causal and not pieces:
            raise UserError(
                "A causal encoder trains on consecutive windows. Set train.piece_windows, such as "
                "60, or start from the config `stream`."
            )
        if pieces and (isinstance(model, Direct) or model.subject_norm or model.adversary):
            raise UserError(
                "train.piece_windows is for a network without train.subject_norm or "
                "adversary_weight. Set it to None."
            )

    @functools.cached_property
    def _class_codes(self) -> np.ndarray:
        return np.unique(self.windows.label[self.fold.train])

    def _names(self, rows: np.ndarray) -> tuple[Name, ...]:
        return tuple(self.windows.subjects[code] for code in np.unique(self.windows.subject[rows]))
