"""The table of windows: all that is known of each, apart from its signal."""

import dataclasses
import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emgjax._common.errors import UserError
from emgjax._common.recording import Name, name_order

_NAMED = ("subject", "session", "label")


@dataclass(frozen=True, eq=False)
class Windows:
    """A row per window, in time order within each recording. It holds no signal.

    `signal.prepare` makes one from recordings, and `Windows.from_arrays` from your own columns.

    Attributes:
        subjects, sessions, labels: the names that occur, in order.
        subject, session, label: (windows,) indices into those.
        repetition: (windows,) whole numbers that rise with time within a session.
        recording: which of the subject's recordings it is from.
        time: of its end, in seconds from the start of that recording.
        steady: it lies wholly within the steady part of one gesture.
        regular: it is steady and on the grid of the stride. Models train on these.
        sequence: it is part of the unbroken stream of a continuous recording.
        augmented: it is from a perturbed copy, and may only be trained on.
        amplitude: the mean absolute value over all channels.
        window_seconds: the length of each.
        recorded: each (subject, session, repetition) in the recordings, even if it has no window.
        rest, score_rest, test_repetitions, gestures, background: as in `Setup`.

    >>> from emgjax import protocols
    >>> windows = protocols.Windows.from_arrays(["open", "fist", "open"], [1, 1, 2])
    >>> len(windows), windows.labels, windows.label
    (3, ('fist', 'open'), array([1, 0, 1]))
    """

    subjects: tuple[Name, ...]
    sessions: tuple[Name, ...]
    labels: tuple[Name, ...]
    subject: np.ndarray
    session: np.ndarray
    label: np.ndarray
    repetition: np.ndarray
    recording: np.ndarray
    time: np.ndarray
    steady: np.ndarray
    regular: np.ndarray
    sequence: np.ndarray
    augmented: np.ndarray
    amplitude: np.ndarray
    window_seconds: float
    recorded: tuple[tuple[Name, Name, int], ...] = ()
    rest: Name | None = None
    score_rest: bool = True
    test_repetitions: tuple[int, ...] = ()
    gestures: Mapping[Name, str] = field(default_factory=dict)
    background: tuple[Name, ...] = ()

    def __len__(self) -> int:
        return len(self.label)

    @classmethod
    def from_arrays(
        cls,
        labels: ArrayLike,
        repetitions: ArrayLike = 1,
        *,
        subjects: ArrayLike = 1,
        sessions: ArrayLike = 1,
        rest: Name | None = None,
        window_seconds: float = 0.2,
    ) -> "Windows":
        """The table of steady windows in time order. Each column is (windows,), or one value."""
        if np.ndim(labels) != 1:
            raise UserError(f"labels must be (windows,), not {np.shape(labels)}.")
        count, columns = np.size(labels), dict[str, Any]()
        given = zip((*_NAMED, "repetition"), (subjects, sessions, labels, repetitions), strict=True)
        for name, values in given:
            if np.shape(values) not in ((), (count,)):
                raise UserError(f"There are {count} labels, but {name}s is {np.shape(values)}.")
            columns[name] = np.broadcast_to(values, count)
        if columns["repetition"].dtype.kind not in "iuf" or np.any(columns["repetition"] % 1):
            raise UserError("repetitions must be whole numbers.")
        columns["repetition"] = columns["repetition"].astype(int)
        for name in _NAMED:
            names, columns[name] = np.unique(columns[name], return_inverse=True)
            columns[f"{name}s"] = tuple(names.tolist())
        yes = np.ones(count, bool)
        return cls(
            **columns,
            recording=np.zeros(count, int),
            time=window_seconds * np.arange(1, count + 1),
            steady=yes,
            regular=yes,
            sequence=~yes,
            augmented=~yes,
            amplitude=np.full(count, np.nan),
            window_seconds=window_seconds,
            rest=rest,
        )

    @classmethod
    def concatenate(cls, tables: Sequence["Windows"]) -> "Windows":
        """One table's rows after another's. What is not a column comes from the first."""
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(table, name) for table in tables])
            for name, value in vars(tables[0]).items()
            if isinstance(value, np.ndarray)
        }
        for column in _NAMED:
            lists = [getattr(table, f"{column}s") for table in tables]
            names = sorted({name for own in lists for name in own}, key=name_order)
            codes = (np.array([names.index(name) for name in own]) for own in lists)
            columns[f"{column}s"] = tuple(names)
            columns[column] = np.concatenate(
                [code[getattr(table, column)] for code, table in zip(codes, tables, strict=True)]
            )
        recorded = (tuple(one) for table in tables for one in table.recorded)
        columns["recorded"] = tuple(dict.fromkeys(recorded))
        return dataclasses.replace(tables[0], **columns)

    def repetitions_of(
        self, subject: Name, session: Name, among: Sequence[int] | None = None
    ) -> list[int]:
        """The repetitions of one session in time order, or those of them that are `among` some."""
        rows = self.subject == self.subjects.index(subject)
        rows &= self.session == self.sessions.index(session)
        recorded = (number for *sitting, number in self.recorded if sitting == [subject, session])
        present = {*np.unique(self.repetition[rows]).tolist(), *recorded}
        return sorted(present if among is None else present.intersection(among))

    def having(self, labels: Collection[Name | None]) -> np.ndarray:
        """(windows,) whether each has one of these labels."""
        return np.array([label in labels for label in self.labels])[self.label]

    def begins(self, rows: np.ndarray) -> np.ndarray:
        """(rows,) True where a row does not follow the one before in the same recording.

        The few windows that are left out between two repetitions do not count as a break.
        """
        step = np.diff(self.time[rows], prepend=np.inf)
        others = (
            np.diff(column[rows], prepend=-1) != 0 for column in (self.subject, self.recording)
        )
        return np.any([step <= 0, step > 2 * self.window_seconds, *others], axis=0)

    def order(self, rows: np.ndarray) -> np.ndarray:
        """Numbers for these rows' repetitions that rise with time across sessions too."""
        return self.session[rows] * self._repetitions + self.repetition[rows]

    @functools.cached_property
    def _repetitions(self) -> int:
        return int(np.ptp(self.repetition)) + 1
