"""A method's inputs and windows, prepared a subject at a time and kept in the cache."""

import dataclasses
import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from emgjax import recognition, signal
from emgjax._common.errors import blame
from emgjax._common.parallel import cores, host_workers
from emgjax._common.parts import ability
from emgjax._common.recording import Dataset, Name, Recording, Setup
from emgjax._common.settings import taken_by
from emgjax.config.method import Method
from emgjax.data import takes
from emgjax.experiment import cache
from emgjax.experiment.folder.arrays import Arrays
from emgjax.experiment.wearer import take_sample
from emgjax.protocols import Windows

_OF_SETUP = ("rest", "score_rest", "test_repetitions", "gestures", "background")
_MOST_SUBJECTS_AT_ONCE = 4  # Each has all its recordings in memory.
_MOST_SAMPLES_KEPT = 32


class Data(NamedTuple):
    """All subjects' inputs and windows, with a fingerprint of each one's files.

    Attributes:
        read: a subject's recordings.
        sample: a subject's `take_sample`.
    """

    setup: Setup
    inputs: Any
    windows: Windows
    fingerprints: dict[Name, str]
    notes: tuple[str, ...]
    read: Callable[[Name], list[Recording]]
    sample: Callable[[Name], dict[str, np.ndarray]]


def recipe(method: Method) -> tuple[Any, ...]:
    """All of a method that its prepared data depends on."""
    return method.signal, method.inputs, method.augment, method.needs_uncut_windows


def prepare(dataset: Dataset, method: Method) -> Data:
    """Filters, cuts and transforms every subject's recordings, or takes them from the cache."""
    setup = dataset.setup
    notes = list(dataset.notes)
    filters = method.filters(setup, notes.append)
    fingerprint = functools.cache(dataset.fingerprint)

    def key(subject: Name) -> dict[str, Any]:
        return {
            "files": fingerprint(subject),
            "subject": subject,
            "setup": [setup.rate, setup.grid, setup.envelope, setup.unit, filters.tolist()],
            "signal": vars(method.signal),
        }

    def one(subject: Name) -> cache.Entry:
        def make() -> cache.Entry:
            read = functools.cache(dataset.read)
            alone = dataclasses.replace(dataset, subjects=(subject,), read=read)
            arrays, facts = _entry(alone, method, filters)
            # While the recordings are at hand.
            sample(subject, lambda: (_prepared(dict(arrays), facts, setup).windows, read(subject)))
            return arrays, facts

        uncut = method.needs_uncut_windows
        inputs = [method.inputs.name, method.inputs.settings, uncut, vars(method.augment)]
        # A user's transform may depend on anything, so its results are not kept.
        return cache.through(
            None if method.inputs.custom else key(subject) | {"inputs": inputs}, make
        )

    def sample(subject: Name, at_hand: Callable[[], Any] | None = None) -> Arrays:
        def make() -> cache.Entry:
            table, recordings = (
                at_hand()
                if at_hand
                else (_prepared(*one(subject), setup).windows, dataset.read(subject))
            )
            unfiltered = [recording.signal for recording in recordings]
            return take_sample(table, unfiltered, _filtered(recordings, filters), setup), {}

        return cache.through(key(subject), make)[0]

    workers = min(method.compute.workers or cores(), _MOST_SUBJECTS_AT_ONCE)
    with host_workers(workers, method.resources.local_devices, threading.Event()) as submit:
        jobs = [submit(one, subject) for subject in dataset.subjects]
        entries = [job.result() for job in jobs]
    notes += [note for _, facts in entries for note in facts["notes"]]
    notes += _copies(dataset.subjects, [arrays["amplitude"] for arrays, _ in entries])
    return Data(
        setup,
        *signal.Prepared.concatenate([_prepared(a, facts, setup) for a, facts in entries]),
        {subject: fingerprint(subject) for subject in dataset.subjects},
        tuple(dict.fromkeys(notes)),
        dataset.read,
        functools.lru_cache(_MOST_SAMPLES_KEPT)(sample),
    )


def prepare_with(
    method: Method, dataset: Dataset, filters: np.ndarray, notes: list[str]
) -> signal.Prepared:
    """`signal.prepare` with the method's settings, and no cache."""
    options = method.signal
    inputs = method.inputs
    sizes = taken_by(signal.perturb, vars(method.augment))
    perturb = functools.partial(signal.perturb, grid=dataset.setup.grid, **sizes)
    stream = options.sequence_stride_ms or options.stride_ms
    compute = inputs.made.compute
    return signal.prepare(
        dataset,
        compute if ability(compute, "overlap") else blame(f"Inputs {inputs.name!r}")(compute),
        inputs.settings_for("compute"),
        window_ms=options.window_ms,
        stride_ms=options.stride_ms,
        sequence_stride_ms=stream if method.needs_uncut_windows else None,
        filters=filters,
        augment=[perturb] * method.augment.copies,
        warn=notes.append,
    )


def cut_filtered(
    recordings: Sequence[Recording], filters: Any, windows: Windows, rows: np.ndarray, setup: Setup
) -> signal.Overlapping:
    """Filtered (windows, channels, samples), for rows of the table that are of these recordings."""
    return recognition.cut_rows(_filtered(recordings, filters), windows, rows, setup.rate)


def _filtered(recordings: Sequence[Recording], filters: np.ndarray) -> list[np.ndarray]:
    return [signal.Filter(filters)(recording.signal) for recording in recordings]


def _copies(subjects: Sequence[Name], amplitudes: Sequence[np.ndarray]) -> list[str]:
    """A note for each subject who is another one over again, as 3DC's 21 is its 19."""
    first: dict[bytes, Name] = {}
    return [
        f"Subjects {twin} and {subject} have the same signal. They count twice, and a model that "
        "trains on one has seen the other. Leave one out with data.subjects."
        for subject, own in zip(subjects, amplitudes, strict=True)
        if (twin := first.setdefault(np.sort(own).tobytes(), subject)) != subject
    ]


def _entry(dataset: Dataset, method: Method, filters: np.ndarray) -> cache.Entry:
    notes: list[str] = []
    inputs, windows = prepare_with(method, dataset, filters, notes)
    if not (method.data.active_only or method.data.crop_ms):
        notes += takes.notes_on(dataset.read(*dataset.subjects), dataset.setup)
    table = {name: value for name, value in vars(windows).items() if name not in _OF_SETUP}
    arrays = {name: value for name, value in table.items() if isinstance(value, np.ndarray)}
    facts = {"notes": notes, "table": {name: table[name] for name in table.keys() - arrays.keys()}}
    if isinstance(inputs, signal.Overlapping):
        return arrays | {"inputs": inputs.signal, "start": inputs.start}, facts | {
            "span": inputs.span
        }
    return arrays | {"inputs": inputs}, facts


def _prepared(arrays: dict[str, Any], facts: dict[str, Any], setup: Setup) -> signal.Prepared:
    inputs = arrays.pop("inputs")
    if "span" in facts:
        inputs = signal.Overlapping(inputs, arrays.pop("start"), facts["span"])
    usual = {name: getattr(setup, name) for name in _OF_SETUP}
    return signal.Prepared(inputs, Windows(**arrays, **facts["table"], **usual))
