"""One member of a finished run, rebuilt with its weights and its windows."""

import contextlib
import dataclasses
from dataclasses import dataclass

import numpy as np

from emgjax import training
from emgjax._common.errors import UserError, unknown
from emgjax._common.recording import Dataset, Name, Setup
from emgjax._common.rows import evenly
from emgjax.config.method import Method
from emgjax.config.parts import choose
from emgjax.data.catalogue import open_dataset
from emgjax.data.names import find_name
from emgjax.experiment.folder import checkpoints
from emgjax.experiment.folder.reader import RunFolder
from emgjax.experiment.folder.records import MemberRecord
from emgjax.experiment.plan import make_plan
from emgjax.experiment.preparation import prepare
from emgjax.experiment.records import member_record
from emgjax.signal import Overlapping


@dataclass(frozen=True, eq=False, kw_only=True)
class Trained(training.Trained):
    """A member and all that is needed to question it.

    Attributes:
        raw: the filtered samples of the same windows as the task's inputs, row for row.
        subject: the tested person whose windows Grad-CAM is shown.
    """

    method: Method
    setup: Setup
    raw: Overlapping
    subject: Name

    @property
    def gestures(self) -> list[str]:
        """The names of the member's classes."""
        return [self.setup.gestures.get(label, str(label)) for label in self.task.classes]

    @property
    def train(self) -> np.ndarray:
        return self._plain(self.task.fitted_rows)

    @property
    def test(self) -> np.ndarray:
        return self._plain(self.task.fold.test)

    def thin(self, rows: np.ndarray, about: int) -> np.ndarray:
        """An equal, evenly spread share of the rows of each subject and gesture. Sorted."""
        windows = self.task.windows
        cell = windows.subject[rows] * len(windows.labels) + windows.label[rows]
        cells = np.unique(cell)
        share = max(about // len(cells), 2)
        return np.sort(np.concatenate([evenly(rows[cell == own], share) for own in cells]))

    def signal(self, rows: np.ndarray) -> np.ndarray:
        """(windows, electrodes, samples)."""
        return self.raw[rows].reshape(len(rows), -1, self.raw.span)

    def _plain(self, rows: np.ndarray) -> np.ndarray:
        """The recorded, steady windows of the member's classes."""
        windows = self.task.windows
        known = self.task.class_indices(rows) >= 0
        return rows[known & windows.steady[rows] & ~windows.augmented[rows]]


def restore(
    folder: RunFolder, method: Method, data: Dataset | None, subject: Name | None
) -> Trained:
    """The method's first trained member, or the first that is tested on `subject`."""
    record, subject = _choose(folder, method.name, subject)
    variables = checkpoints.restore_final(folder, method.name, record.name)
    data = data or open_dataset(method.data)
    task = _rebuild(folder, method, data, record)
    raw = task.inputs
    windows = task.windows
    if not isinstance(raw, Overlapping):
        as_raw = dataclasses.replace(method, inputs=choose("inputs", "raw", "inputs", {}))
        raw = prepare(dataclasses.replace(data, subjects=windows.subjects), as_raw).inputs
    trained = Trained(task, variables, method=method, setup=data.setup, raw=raw, subject=subject)
    if windows.subjects.index(subject) not in windows.subject[trained.test]:
        raise UserError(
            f"Subject {subject} has no steady test window of a trained gesture in fold "
            f"{record.fold}. Choose another subject."
        )
    return trained


def _choose(folder: RunFolder, method: str, subject: Name | None) -> tuple[MemberRecord, Name]:
    members = folder.method(method).members
    tested = dict.fromkeys(name for member in members for name in member.subjects)
    given = subject
    subject = None if subject is None else find_name(subject, tested)
    if subject is not None and subject not in tested:
        raise unknown("test subject", given, tested)
    histories = folder.histories(method)
    for member in members:
        wanted = member.subjects[0] if subject is None else subject
        history = histories.get(folder.key(method, member.name))
        if wanted in member.subjects and history and not history["failed"]:
            return member, wanted
    whose = "" if subject is None else f" for subject {subject}"
    raise UserError(
        f"{folder.path} has no trained member of {method}{whose}: they failed or are unfinished. "
        "Repeat the run's command to finish it."
    )


def _rebuild(
    folder: RunFolder, method: Method, data: Dataset, record: MemberRecord
) -> training.Task:
    """The member, from as few subjects as give the split that it was trained on."""
    fingerprints = {subject: digest for subject, digest in folder.method(method.name).fingerprints}
    for subject in record.people:
        if subject not in data.subjects or data.fingerprint(subject) != fingerprints[subject]:
            raise UserError(
                f"The data of subject {subject} has changed or gone since {folder.path} was "
                "trained on it. Give the recordings that it was trained on."
            )
    # A protocol may draw on all the subjects, as when it picks gestures that everyone shares.
    for subjects in dict.fromkeys([tuple(record.people), tuple(fingerprints)]):
        options = dataclasses.replace(method.data, subjects=subjects)
        alone = dataclasses.replace(method, data=options, seeds=(record.seed,), ensemble=False)
        with contextlib.suppress(*[UserError] * (len(subjects) < len(fingerprints))):
            for task in (member.task for member in make_plan([alone], data).members):
                if task.name == record.name and member_record(task) == record:
                    return task
    raise UserError(
        f"The recordings no longer split as they did for member {record.name} of {folder.path}. "
        "Train it again in another workdir."
    )
