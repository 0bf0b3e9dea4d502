"""What members are tested on, whatever their weights. Those with the same fold share all of it."""

import functools
import itertools
import json
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from emgjax import recognition, signal
from emgjax._common.recording import Name, Recording, name_array, name_order
from emgjax._common.rows import evenly
from emgjax.experiment.calibrations import set_aside
from emgjax.experiment.folder.arrays import Arrays
from emgjax.experiment.folder.records import Stretch
from emgjax.experiment.plan import Member
from emgjax.experiment.preparation import cut_filtered
from emgjax.experiment.stretches import tested_stretches
from emgjax.experiment.wearer import fitted_to_sample
from emgjax.recognition import Cut, Pipeline, Screened

_MOST_KEPT_BYTES = 1 << 29
_MOST_REPLAYED_VALUES = 1 << 25  # In one part, unless a single stretch or session has more.
_WINDOWS_PER_BLOCK = 1024
_SAMPLE_WINDOWS = 400
_SAMPLE_VALUES = 256


class Kept:
    """Results that members share. Those used longest ago are dropped to bound the memory."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._entries: dict[Hashable, list[Any]] = {}
        self._bytes = 0

    def get(self, key: Hashable, make: Callable[[], Any], size: Callable[[Any], int]) -> Any:
        """A thread that asks while another makes the result waits for it."""
        with self._lock:
            entry = self._entries[key] = self._entries.pop(key, None) or [threading.Lock(), None, 0]
        with entry[0]:
            if entry[1] is None:
                entry[1] = make()
                self._count(key, entry, size(entry[1]))
        return entry[1]

    def _count(self, key: Hashable, entry: list[Any], size: int) -> None:
        with self._lock:
            if self._entries.get(key) is entry:
                entry[2] = size
                self._bytes += size
            while self._bytes > _MOST_KEPT_BYTES and len(self._entries) > 1:
                self._bytes -= self._entries.pop(next(iter(self._entries)))[2]


class Test:
    """One subject's test windows and uncut test signal in one fold."""

    def __init__(self, member: Member, subject: Name, kept: Kept, *, to_adapt: bool) -> None:
        self.subject = subject
        self._member = member
        self._kept = kept
        windows = member.task.windows
        rows = member.task.fold.test
        self.rows = rows[windows.subject[rows] == windows.subjects.index(subject)]
        self.set_aside = set_aside(member.method, member.task, subject)
        setup = member.data.setup
        span = signal.to_samples(member.method.signal.window_ms, setup.rate)
        self.fitted = fitted_to_sample(
            member.record, subject, member.data.sample, setup, span, to_adapt=to_adapt
        )
        stride = signal.to_samples(member.method.signal.stride_ms, setup.rate)
        self.stretches = tested_stretches(
            member.task, subject, self.recordings, setup, (span, stride), self.set_aside
        )
        self.stretches.sort(key=lambda stretch: name_order(stretch.session))
        self.packed_stretches = np.array(json.dumps(self.stretches).encode())
        self.described = self._describe()

    @property
    def recordings(self) -> list[Recording]:
        data = self._member.data
        return self._kept.get(
            (id(data), self.subject),
            lambda: data.read(self.subject),
            lambda recordings: sum(recording.signal.nbytes for recording in recordings),
        )

    def windows(self, rows: np.ndarray, adapted: Pipeline | None = None) -> tuple[Screened, Any]:
        """What the model must see for these rows, and their places in that.

        Window metrics are the model's alone, as in the papers, so the guard has no say in them.
        """
        method, task, data = self._member[:3]
        seen = task.leading_up_to(rows) if task.model.causal else rows
        begins = task.windows.begins(seen) & task.model.causal
        if adapted:
            cut = cut_filtered(
                self.recordings, method.filters(data.setup), task.windows, seen, data.setup
            )
            blocks = np.array_split(np.arange(len(seen)), -(-len(seen) // _WINDOWS_PER_BLOCK))
            inputs = np.concatenate([recognition.inputs_of(adapted, cut[b]) for b in blocks])
        elif isinstance(task.inputs, signal.Overlapping):
            inputs = task.inputs.replace(start=task.inputs.start[seen])
        else:
            inputs = task.inputs[seen]
        places = seen.searchsorted(rows) if task.model.causal else slice(None)
        return recognition.unguarded(inputs, begins, np.prod(data.setup.grid)), places

    def replay(self, pipeline: Pipeline) -> Iterator[Screened]:
        """The uncut signal as a recogniser's model gets it, in parts that fit in memory."""
        sizes = [s.windows * pipeline.span * pipeline.channels for s in self.stretches]
        parts = np.cumsum(sizes) // _MOST_REPLAYED_VALUES
        for part in dict.fromkeys(parts.tolist()):
            stretches = list(itertools.compress(self.stretches, parts == part))
            screen = functools.partial(self.screened, pipeline, stretches)
            yield self._kept.get((self, part), screen, lambda windows: windows.inputs.nbytes)

    def screened(self, pipeline: Pipeline, stretches: Sequence[Stretch]) -> Screened:
        """The guard and the filters begin afresh in each stretch."""
        return Screened.joined(recognition.screen_all(pipeline, self._cut(pipeline, stretches)))

    def sample_of_inputs(self, normaliser: Arrays, rows: np.ndarray) -> np.ndarray:
        """For plots, with at most `_SAMPLE_VALUES` of each window."""
        key = b"".join(array.tobytes() for array in (rows, *normaliser.values()))

        def sample() -> np.ndarray:
            x = signal.normalise_in_batches(normaliser, self._member.task.inputs[rows])
            x = x.reshape(len(rows), -1)
            x = x[:, evenly(np.arange(x.shape[1]), _SAMPLE_VALUES)]
            return x.clip(-6e4, 6e4).astype(np.float16)

        return self._kept.get((self, key), sample, lambda x: x.nbytes + len(key))

    def _describe(self) -> Arrays:
        method, task, data = self._member[:3]
        windows, rows = task.windows, self.rows
        # A word for an activity must not turn the gestures' numbers into words.
        gesture = next(label for label in windows.labels if label not in windows.background)
        self.labels = name_array(
            [gesture if k in windows.background else k for k in windows.labels]
        )
        plain = "steady", "repetition", "recording", "time"
        return {
            "label": self.labels[windows.label[rows]],
            "known": task.class_indices(rows) >= 0,
            "session": name_array(windows.sessions)[windows.session[rows]],
            **{name: getattr(windows, name)[rows] for name in plain},
            "stride": np.array(method.test_stride(data.setup.rate)),
            "sample_test": evenly(np.arange(len(rows)), _SAMPLE_WINDOWS),
        }

    def _cut(self, pipeline: Pipeline, stretches: Sequence[Stretch]) -> Iterator[Cut]:
        """Joins the stretches into one recording with gaps between, and cuts that."""
        span, stride, recordings = pipeline.span, pipeline.stride, self.recordings
        gap = np.full((stride + -span % stride, pipeline.channels), np.nan, np.float32)
        pieces, places = [], []
        for stretch in stretches:
            stop = stretch.first_end + (stretch.windows - 1) * stride
            piece = recordings[stretch.recording].signal[stretch.first_end - span : stop]
            pieces += [piece, gap]
            places.append(np.arange((len(piece) + len(gap)) // stride))
            places[-1][stretch.windows :] = -1
        place = np.concatenate(places)
        for block in recognition.cuts(pipeline, np.concatenate(pieces, dtype=np.float32)):
            here, place = np.split(place, [len(block.level)])
            if (wanted := here >= 0).any():
                yield Cut._make([*(rows[wanted] for rows in block[:4]), here[wanted] == 0])
