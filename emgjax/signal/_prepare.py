"""From recordings to inputs and the table of their windows."""

import dataclasses
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from emgjax._common.errors import UserError, Warn, log_warning
from emgjax._common.parts import ability
from emgjax._common.recording import Dataset, Name, Recording, Setup
from emgjax.protocols import Windows
from emgjax.signal._filters import Filter, design_filters
from emgjax.signal._inputs import AnyTransform, get, raw, transform
from emgjax.signal._overlapping import Overlapping
from emgjax.signal._windows import cut, sliding_windows, to_samples

_SHORTEST_WINDOW = 4


class Prepared(NamedTuple):
    """Inputs (windows, rows, columns, depth), and the table that describes the same rows.

    Raw inputs are `Overlapping`, and all others are an array.

    >>> import emgjax
    >>> from emgjax import signal
    >>> people = [emgjax.load_dataset("simulated", subjects=[subject]) for subject in (1, 2)]
    >>> parts = [signal.prepare(data, "mav", stride_ms=500) for data in people]
    >>> signal.Prepared.concatenate(parts).windows.subjects
    (1, 2)
    """

    inputs: Any
    windows: Windows

    @classmethod
    def concatenate(cls, parts: Sequence["Prepared"]) -> "Prepared":
        """One part's windows after another's."""
        inputs = [p.inputs for p in parts]
        windows = Windows.concatenate([p.windows for p in parts])
        if not isinstance(inputs[0], Overlapping):
            return cls(np.concatenate(inputs), windows)
        if len(inputs) == 1:
            return cls(inputs[0], windows)
        offsets = np.cumsum([0, *(len(own.signal) for own in inputs[:-1])])
        start = np.concatenate([own.start + at for own, at in zip(inputs, offsets, strict=True)])
        signal = np.concatenate([own.signal for own in inputs])
        return cls(Overlapping(signal, start, inputs[0].span), windows)


def prepare(
    data: Dataset,
    inputs: AnyTransform = raw,
    settings: Mapping[str, Any] | None = None,
    *,
    window_ms: float = 200.0,
    stride_ms: float = 50.0,
    sequence_stride_ms: float | None = None,
    filters: np.ndarray | None = None,
    augment: Sequence[Callable[[np.ndarray, np.random.Generator], np.ndarray]] = (),
    warn: Warn = log_warning,
) -> Prepared:
    """Filters each recording, cuts it into windows, and transforms those.

    Windows start at multiples of the stride, as they do live. Those that are not within the steady
    part of one gesture, or touch a gap, are left out.

    Args:
        data: from `emgjax.load_dataset` or `emgjax.dataset_from_recordings`.
        inputs, settings: as for `transform`.
        sequence_stride_ms: also cut continuous recordings through their transitions, this often.
            Other recordings then keep the windows outside their steady parts.
        filters: from `design_filters`. By default its defaults, or none where the device has
            filtered the signal or it is an envelope.
        augment: each `function(filtered signal, rng)`, such as `perturb`, makes a copy of every
            recording, which protocols only ever train on.

    >>> import emgjax
    >>> from emgjax import signal
    >>> data = emgjax.load_dataset("simulated", subjects=[1])
    >>> x, windows = signal.prepare(data, signal.mav, window_ms=100, stride_ms=100)
    >>> x.shape, len(windows)
    ((504, 4, 16, 1), 504)
    """
    if not isinstance(data, Dataset):
        raise UserError(
            "data must be a data set: `emgjax.dataset_from_recordings(data, rate=...)`."
        )
    setup = data.setup
    compute = get(inputs).compute
    span = to_samples(window_ms, setup.rate)
    stride = to_samples(stride_ms, setup.rate)
    stream = to_samples(sequence_stride_ms, setup.rate) if sequence_stride_ms else None
    if span < _SHORTEST_WINDOW:
        raise UserError(
            f"signal.window_ms={window_ms:g} is {span} samples at {setup.rate:g} Hz. "
            f"A window needs at least {_SHORTEST_WINDOW}."
        )
    if filters is None:
        untouched = setup.prefiltered or setup.envelope
        filters = np.empty((0, 6)) if untouched else design_filters(setup, warn=warn)

    def to_inputs(signal: np.ndarray, starts: np.ndarray, source: str) -> Any:
        if ability(compute, "overlap"):
            return Overlapping(signal.reshape(-1, *setup.grid), starts, span)
        values = transform(compute, sliding_windows(signal, span), setup, settings, rows=starts)
        if not np.isfinite(values).all():
            raise UserError(f"{source}: its inputs are not all finite.")
        return values

    def of_subject(subject: Name) -> Prepared:
        parts = []
        notes = []
        recordings = data.read(subject)
        for number, recording in enumerate(recordings):
            columns, cut_notes = cut(recording, span, stride, stream)
            notes += [f"{recording.source}: {note}" for note in (*recording.notes, *cut_notes)]
            if not len(columns["start"]):
                continue
            filtered = np.nan_to_num(Filter(filters)(recording.signal), copy=False)
            table = _describe(recording, filtered, columns, span, setup)
            table.update(subjects=(subject,), recording=np.full(len(columns["start"]), number))
            rng = np.random.default_rng([zlib.crc32(str(subject).encode()), number])
            for change in (None, *augment):
                signal = change(filtered, rng) if change else filtered
                windows = Windows(**table, augmented=np.full(len(columns["start"]), bool(change)))
                made = to_inputs(signal, columns["start"], recording.source)
                parts.append(Prepared(made, windows))
        if not parts:
            raise UserError(
                f"Subject {subject} has no steady stretch as long as signal.window_ms="
                f"{window_ms:g} ({span} samples). {' '.join(notes[:1])}"
            )
        for note in notes:
            warn(note)
        made, windows = Prepared.concatenate(parts)
        recorded = {
            (subject, r.session, s.repetition): None for r in recordings for s in r.segments
        }
        return Prepared(made, dataclasses.replace(windows, recorded=tuple(recorded)))

    return Prepared.concatenate([of_subject(subject) for subject in data.subjects])


def _describe(
    recording: Recording, filtered: np.ndarray, cut: dict[str, np.ndarray], span: int, setup: Setup
) -> dict[str, Any]:
    """The fields of `Windows` that follow from one recording and its cuts."""
    starts = cut["start"]
    segments = recording.segments
    labels = tuple({segment.label: None for segment in segments})
    level = np.concatenate([[0], np.abs(filtered).mean(axis=1).cumsum(dtype=np.float64)])
    usual = ("rest", "score_rest", "test_repetitions", "gestures", "background")
    return {
        "subject": np.zeros(len(starts), int),
        "sessions": (recording.session,),
        "session": np.zeros(len(starts), int),
        "labels": labels,
        "label": np.array([labels.index(segment.label) for segment in segments])[cut["segment"]],
        "repetition": np.array([segment.repetition for segment in segments])[cut["segment"]],
        "time": (starts + span) / setup.rate,
        "amplitude": (level[starts + span] - level[starts]) / span,
        "window_seconds": span / setup.rate,
        **{name: cut[name] for name in ("steady", "regular", "sequence")},
        **{name: getattr(setup, name) for name in usual},
    }
