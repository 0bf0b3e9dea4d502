"""`train.align_wearings`: lining the armbands up, where one model trains on several wearings."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from emgjax import adaptation, signal, training
from emgjax._common.errors import Warn
from emgjax.config.method import Method
from emgjax.experiment.preparation import Data, cut_filtered
from emgjax.experiment.records import member_record
from emgjax.experiment.wearer import Sitting, learned, trained_sittings


@dataclass(frozen=True, eq=False)
class Turned:
    """Stands for the data's inputs with some wearings' turns undone. Indexing gives real rows."""

    data: Data
    turns: Mapping[Sitting, adaptation.Turn]
    inputs_of: Callable[[Sitting, adaptation.Turn], np.ndarray]
    ndim = 4

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.inputs.shape

    @property
    def nbytes(self) -> int:
        return self.data.inputs.nbytes

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        found = self.data.inputs[rows]
        for sitting, turn in self.turns.items():
            own = _within(self.data, sitting)
            if (turn.electrodes or turn.mirrored) and own[rows].any():
                places = np.searchsorted(np.flatnonzero(own), rows[own[rows]])
                found[own[rows]] = self.inputs_of(sitting, turn._replace(sureness=0))[places]
        return found


def aligned(
    tasks: Sequence[training.Task], method: Method, data: Data, warn: Warn
) -> list[training.Task]:
    """Each fold has its own turns, because what it tests must play no part in them."""
    setup = data.setup
    sample_of = functools.cache(data.sample)

    read = functools.lru_cache(2)(data.read)

    @functools.cache  # Most folds agree on most turns.
    def inputs_of(sitting: Sitting, turn: adaptation.Turn) -> np.ndarray:
        rows = np.flatnonzero(_within(data, sitting))
        cut = cut_filtered(read(sitting[0]), method.filters(setup), data.windows, rows, setup)
        undone = adaptation.undo_turn(cut[:], setup, turn)
        settings = method.inputs.settings_for("compute")
        return signal.transform(method.inputs.made, undone, setup, settings)

    def one(task: training.Task) -> training.Task:
        member = member_record(task)
        sittings = trained_sittings(member)
        # Test windows stay as they were worn, so they can share a sitting with training only once.
        tested = [
            own for own in sittings if any(tuple(t[:2]) == own for t in member.splits["test"])
        ]
        if not setup.ring or len(sittings) < 2 or (len(tested) > 1 and task.fold.name != "refit"):
            return task
        if method.augment.copies or (task.model.stacks and not isinstance(data.inputs, np.ndarray)):
            warn("train.align_wearings is not done with augmenting, or for a network's raw inputs.")
            return task
        wearer = tested or [own for own in sittings if own[0] in task.subjects]
        _, patterns, labels, place = learned(member, sittings, sample_of)
        found = adaptation.align_wearings(
            *(patterns, labels, place, setup),
            rest=task.classes.index(setup.rest) if setup.rest in task.classes else None,
            anchor=sittings.index(wearer[-1]) if wearer else None,
        )
        turns = {sittings[place]: turn for place, turn in found.items()}
        return dataclasses.replace(task, inputs=Turned(data, turns, inputs_of))

    return [one(task) for task in tasks]


def _within(data: Data, sitting: Sitting) -> np.ndarray:
    windows = data.windows
    subject = windows.subjects.index(sitting[0])
    session = windows.sessions.index(sitting[1])
    return (windows.subject == subject) & (windows.session == session)
