"""Refusing a base that is for another signal, or that has learned what a run is scored on."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from emgjax import training
from emgjax._common.errors import UserError, log_warning
from emgjax._common.recording import Name
from emgjax.config.method import Method
from emgjax.experiment.bases import FILTERS, Base, level_of, shaping, start_from, takes_of
from emgjax.experiment.marks import is_among, marks_of
from emgjax.experiment.preparation import Data
from emgjax.experiment.stretches import samples_of

_MOST_LOUDER = 8  # People differ by less than this, and units by more.
_CURE = "Test on others, or train a new base in another workdir."


def check_fit(base: Base, method: Method, tasks: Sequence[training.Task], data: Data) -> None:
    """Whether the base's weights mean the same for this signal."""
    for key, value in shaping(method, data).items():
        if base.settings.get(key, value) == value:
            continue
        if key == FILTERS:
            raise UserError(
                "The base learned from signal with other filters. Give signal.* and data.mains_hz "
                "the values that they had in its run."
            )
        raise UserError(f"The base has {key}={base.settings[key]}, and this run has {value}.")
    start_from(base, tasks[0])
    if base.level:
        ratio = np.median([level_of(task) for task in tasks]) / base.level
        if not 1 / _MOST_LOUDER < ratio < _MOST_LOUDER:
            raise UserError(
                f"These recordings have {ratio:.3g} times the amplitude of those that the base "
                "learned from, so their unit or the device's gain differs. Scale them to the "
                "base's unit, or train a new base."
            )


def check_unseen(base: Base, tasks: Sequence[training.Task], data: Data) -> None:
    """Whether the scores of members that are tuned from the base would be honest."""
    if base.marks is None:
        log_warning(
            "This base is from emgjax 0.3, so it knows its recordings only by their files, and not "
            "its filters or unit. Make sure that those are the same, and that it has learned no "
            "test signal under another name. A base that is trained now checks all of that."
        )
    windows = data.windows
    read = functools.lru_cache(2)(data.read)
    checked: dict[bytes, bool] = {}

    def has_learned(task: training.Task, subject: Name, rows: np.ndarray) -> bool:
        if base.marks is None:
            return any(take in base.takes for take in takes_of(data, rows))
        order = windows.order(rows)
        for take in (rows[order == number] for number in np.unique(order)):
            if take.tobytes() not in checked:
                marks = marks_of(samples_of(task, take, read(subject), data.setup))
                checked[take.tobytes()] = is_among(marks, base.marks)
            if checked[take.tobytes()]:
                return True
        return False

    for task in tasks:
        unknown = np.setdiff1d(windows.label[task.fold.test], windows.label[task.fold.train])
        for label in (windows.labels[code] for code in unknown):
            if label in (*base.classes, *base.idle_labels):
                raise UserError(
                    f"The base has learned gesture {label}, which fold {task.fold.name} tests as "
                    "unknown. Leave train.base_path out, so that each fold trains its own base."
                )
        for subject in task.subjects:
            for rows, refusal in _kept_from_training(task, subject):
                if has_learned(task, subject, rows):
                    raise UserError(f"The base has learned {refusal}. {_CURE}")


def _kept_from_training(task: training.Task, subject: Name) -> Iterator[tuple[np.ndarray, str]]:
    """Rows of this subject that no base may have learned, and what they are."""
    windows = task.windows
    fold = task.fold
    theirs = windows.subject == windows.subjects.index(subject)
    if not theirs[fold.train].any():
        yield np.flatnonzero(theirs), f"signal of subject {subject}, who is tested as a newcomer"
    tested = np.r_[task.uncut(fold.test), fold.background_test]
    yield tested[theirs[tested]], f"repetitions that subject {subject} is tested on"
    validating = task.uncut(np.setdiff1d(fold.validation, fold.train))
    validating = np.r_[validating, fold.background_validation]
    yield validating[theirs[validating]], f"repetitions that subject {subject} validates on"
    unknown = ~np.isin(windows.label, windows.label[fold.train])
    unknown &= np.isin(windows.label, windows.label[fold.test])
    yield np.flatnonzero(theirs & unknown), f"a gesture that is unknown to subject {subject}"
