"""What members are tested on, whatever their weights. Those with the same fold share all of it."""

import dataclasses
import functools
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from emgjax import recognition, signal
from emgjax._common.parallel import Kept
from emgjax._common.recording import Name, Recording, name_array
from emgjax._common.rows import evenly
from emgjax.experiment.folder.arrays import Arrays
from emgjax.experiment.plan import Member
from emgjax.experiment.preparation import cut_filtered
from emgjax.experiment.stretches import first_repetitions, tested_stretches
from emgjax.experiment.wearer import fitted_to_sample, of_member
from emgjax.recognition import Pipeline, Screened

_MOST_REPLAYED_VALUES = 1 << 25  # In one part, unless a single stretch or session has more.
_WINDOWS_PER_BLOCK = 1024
_COLUMNS = "steady", "repetition", "recording", "time"
_SAMPLE_WINDOWS = 400
_SAMPLE_VALUES = 256


class Part(NamedTuple):
    """Windows that a model judges in one go.

    Attributes:
        prefix, rows: the stored arrays that take the results, and where in them.
        places: those of the windows whose results are stored.
        adapted: the pipeline that judges them, if it is not the member as trained.
    """

    windows: Screened
    prefix: str
    rows: Any
    places: Any = slice(None)
    adapted: Pipeline | None = None


class Test:
    """One subject's test windows and uncut test signal in one fold.

    Attributes:
        rows, described: the test windows, and what a run stores of them.
        labels: the name of each of the table's labels, as a run stores it.
        set_aside: each tested session, and its repetitions that are kept for calibrating.
        fitted: the fields of a pipeline that do not depend on its model.
        replayed: how many windows the `stretches` have.
    """

    def __init__(self, member: Member, subject: Name, kept: Kept, *, to_adapt: bool) -> None:
        method, self.task, self._data = member[:3]
        self.subject = subject
        self._kept = kept
        windows = self.task.windows
        setup = self._data.setup
        rows = self.task.fold.test
        self.rows = rows = rows[windows.subject[rows] == windows.subjects.index(subject)]

        span = signal.to_samples(method.signal.window_ms, setup.rate)
        self.fitted = of_member(member.record, subject, method.train.subject_norm)
        self.fitted |= fitted_to_sample(
            member.record, subject, self._data.sample, setup, span, to_adapt
        )
        count = method.set_aside or method.calibration_repetitions
        self.set_aside = {
            session: first_repetitions(method, windows, subject, session, count)
            for session in (windows.sessions[code] for code in np.unique(windows.session[rows]))
        }
        self.stretches = tested_stretches(
            method, self.task, subject, self.recordings, setup, self.set_aside
        )
        self.packed_stretches = np.array(json.dumps(self.stretches).encode())
        self.replayed = sum(stretch.windows for stretch in self.stretches)

        # A word for an activity must not turn the gestures' numbers into words.
        gesture = next(label for label in windows.labels if label not in windows.background)
        labels = [gesture if label in windows.background else label for label in windows.labels]
        self.labels = name_array(labels)
        self.described = {
            "label": self.labels[windows.label[rows]],
            "known": self.task.class_indices(rows) >= 0,
            "session": name_array(windows.sessions)[windows.session[rows]],
            **{name: getattr(windows, name)[rows] for name in _COLUMNS},
            "stride": np.array(method.test_stride(setup.rate)),
            "sample_test": evenly(np.arange(len(rows)), _SAMPLE_WINDOWS),
        }

    @property
    def recordings(self) -> list[Recording]:
        return self._kept.get(
            (id(self._data), self.subject),
            lambda: self._data.read(self.subject),
            lambda recordings: sum(recording.signal.nbytes for recording in recordings),
        )

    def windows(self, chosen: Any = slice(None), adapted: Pipeline | None = None) -> Part:
        """Some of the test windows. As in the papers, the guard has no say in their metrics."""
        task = self.task
        setup = self._data.setup
        rows = self.rows[chosen]
        seen = task.leading_up_to(rows) if task.model.causal else rows
        inputs: Any
        if adapted:
            cut = cut_filtered(self.recordings, adapted.filters, task.windows, seen, setup)
            blocks = np.array_split(np.arange(len(seen)), -(-len(seen) // _WINDOWS_PER_BLOCK))
            inputs = np.concatenate([recognition.inputs_of(adapted, cut[b]) for b in blocks])
        elif isinstance(task.inputs, signal.Overlapping):
            inputs = dataclasses.replace(task.inputs, start=task.inputs.start[seen])
        else:
            inputs = task.inputs[seen]
        begins = task.windows.begins(seen) & task.model.causal
        places = seen.searchsorted(rows) if task.model.causal else slice(None)
        windows = recognition.unguarded(inputs, begins, math.prod(setup.grid))
        return Part(windows, "", chosen, places, adapted)

    def replay(self, trained: Pipeline, wearings: Mapping[Name, Pipeline]) -> Iterator[Part]:
        """The uncut signal: a session at a time under `wearings`, and else what memory holds.

        The guard and the filters begin afresh in each stretch.
        """
        counts = np.array([stretch.windows for stretch in self.stretches], int)
        blocks = counts.cumsum() * trained.span * trained.channels // _MOST_REPLAYED_VALUES
        keys = [stretch.session for stretch in self.stretches] if wearings else blocks.tolist()
        for key in dict.fromkeys(keys):
            chosen = tuple(other == key for other in keys)
            pipeline = wearings.get(key, trained)
            screen = functools.partial(self._screened, pipeline, chosen)
            limits = b"".join(limit.tobytes() for limit in jax.tree.leaves(pipeline.guard))
            windows = self._kept.get(
                (self, chosen, pipeline.turn, limits), screen, lambda w: w.inputs.nbytes
            )
            yield Part(windows, "replay_", np.repeat(chosen, counts), adapted=wearings.get(key))

    def sample_of_inputs(self, normaliser: Arrays, rows: np.ndarray) -> np.ndarray:
        """For plots, with at most `_SAMPLE_VALUES` of each window."""
        key = b"".join(array.tobytes() for array in (rows, *normaliser.values()))

        def sample() -> np.ndarray:
            x = signal.normalise_in_batches(normaliser, self.task.inputs[rows])
            x = x.reshape(len(rows), -1)
            x = x[:, evenly(np.arange(x.shape[1]), _SAMPLE_VALUES)]
            return x.clip(-6e4, 6e4).astype(np.float16)

        return self._kept.get((self, key), sample, lambda x: x.nbytes + len(key))

    def _screened(self, pipeline: Pipeline, chosen: Sequence[bool]) -> Screened:
        recordings = self.recordings
        pieces = []
        for stretch in itertools.compress(self.stretches, chosen):
            last_end = stretch.first_end + (stretch.windows - 1) * pipeline.stride
            samples = recordings[stretch.recording].signal
            pieces.append(samples[stretch.first_end - pipeline.span : last_end])
        return recognition.screen_pieces(pipeline, pieces)
