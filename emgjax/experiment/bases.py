"""A base network that learns from everyone, and from which each wearer's member is tuned."""

import dataclasses
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from flax import traverse_util

from emgjax import protocols, training
from emgjax._common.errors import UserError
from emgjax._common.recording import Name
from emgjax.config.method import Method
from emgjax.experiment.aligning import Turned
from emgjax.experiment.folder.arrays import read_arrays, write_arrays
from emgjax.experiment.folder.reader import base_name
from emgjax.experiment.made_up import made_up_background
from emgjax.experiment.marks import marks_of
from emgjax.experiment.preparation import Data
from emgjax.experiment.stretches import samples_of

_FORMAT_VERSION = 2
_MOST_BACKGROUND_VALUES = 1 << 23
_BACKGROUND_RUN = 256  # It is kept in runs of windows.
_OTHERS = "(others)"
_ARRAYS = "variables", "background", "marks"
FILTERS = "filters"
_SHAPING = ("signal.window_ms", "signal.stride_ms", "inputs.", "encoder.name")


class UnreadableBase(UserError):
    """The file of a base is missing or damaged."""


class Base(NamedTuple):
    """What a base's file holds.

    Attributes:
        background: inputs of the background signal that it learned from. Tuning goes on with them.
        takes: [digest of a person's files, session, repetition] of the gestures that it learned.
        settings: those on which the meaning of its weights depends.
        marks: from `marks_of`, for all the signal that it learned. Format 1 has none, and no level.
        level: the typical amplitude of its gestures, which shows their unit.
        idle_labels: those that it learned as background.
    """

    variables: dict[str, Any]
    background: np.ndarray
    classes: list[Name]
    takes: list[list[Any]]
    settings: dict[str, Any]
    marks: np.ndarray | None = None
    level: float | None = None
    idle_labels: Sequence[Name] = ()


def base_tasks(
    method: Method, tasks: Sequence[training.Task], data: Data
) -> dict[str, training.Task]:
    """By name. A base learns what its members train on, and all of the people who have no fold."""
    groups: dict[str, list[training.Task]] = {}
    for task in tasks if method.train.base_epochs else ():
        groups.setdefault(name_for(task), []).append(task)
    schedule = dataclasses.replace(method.schedule, max_epochs=method.train.base_epochs or 1)
    return {
        name: dataclasses.replace(
            group[0],
            # Each member's wearings are lined up with their own latest, and not with the others'.
            inputs=group[0].inputs if len(group) == 1 else data.inputs,
            fold=_pooled(name, method, group),
            schedule=schedule,
        )
        for name, group in groups.items()
    }


def name_for(task: training.Task) -> str:
    """Of the base that this member is tuned from."""
    return base_name(task.name, len(task.people))


def _pooled(name: str, method: Method, tasks: Sequence[training.Task]) -> protocols.Fold:
    windows = tasks[0].windows
    folds = [task.fold for task in tasks]
    train, background = (
        np.concatenate([getattr(fold, role) for fold in folds]) for role in ("train", "background")
    )
    used = np.concatenate([train, *(fold.test for fold in folds)])
    spare = windows.regular & ~np.isin(windows.subject, windows.subject[used])
    if (repetitions := method.protocol["repetitions"]) is not None:
        spare &= np.isin(windows.repetition, repetitions)
    known = np.isin(windows.label, windows.label[train])
    idle = windows.having(windows.background)
    return protocols.Fold(
        f"base of {name}",
        np.union1d(train, np.flatnonzero(spare & known)),
        background=np.union1d(background, np.flatnonzero(spare & idle)),
    )


def base_of(trained: training.Trained, planned: training.Task, method: Method, data: Data) -> Base:
    """`planned` is the task that `trained` is of, without any made-up background."""
    if trained.history.failed:
        raise UserError(
            "The base network diverged. Lower train.learning_rate, or try another seed."
        )
    inputs = trained.task.inputs
    rows = trained.task.fold.background
    every = max(math.ceil(len(rows) * math.prod(inputs.shape[1:]) / _MOST_BACKGROUND_VALUES), 1)
    windows = data.windows
    fold = planned.fold
    learned = np.r_[planned.uncut(fold.train), fold.background]
    pieces = (
        piece
        for code in np.unique(windows.subject[learned])
        for theirs in [learned[windows.subject[learned] == code]]
        for piece in samples_of(planned, theirs, data.read(windows.subjects[code]), data.setup)
    )
    return Base(
        trained.variables,
        inputs[rows[np.arange(len(rows)) // _BACKGROUND_RUN % every == 0]],
        list(planned.classes),
        takes_of(data, fold.train),
        shaping(method, data),
        marks_of(pieces),
        level_of(planned),
        [windows.labels[code] for code in np.unique(windows.label[fold.background])],
    )


def write_base(path: Path, base: Base) -> None:
    facts = base._asdict() | {"format_version": _FORMAT_VERSION}
    trees = {name: facts.pop(name) for name in _ARRAYS}
    arrays = {k: v for k, v in traverse_util.flatten_dict(trees, sep="/").items() if v is not None}
    write_arrays(path, arrays | {"facts": json.dumps(facts)})


def read_base(path: Path, cure: str = "") -> Base:
    try:
        fields = traverse_util.unflatten_dict(read_arrays(path), sep="/")
        fields |= json.loads(fields.pop("facts").item())
        if fields.pop("format_version") <= _FORMAT_VERSION:
            return Base(**fields)
    except (UserError, KeyError, TypeError) as error:
        message = f"{path} is missing, damaged, or not from `Run.save_base`. {cure}"
        raise UnreadableBase(message.strip()) from error
    raise UserError(f"{path} was written by a newer emgjax. Upgrade to open it.")


def started(
    tasks: Sequence[tuple[training.Task, Method, Base | None]], data: Data
) -> list[training.Task]:
    """The tasks as they train: from their base's weights, and with its background or a made-up one.

    They must have the same inputs, and still do after this, so that folds and seeds train together.
    """
    first = tasks[0][0]
    inputs = first.inputs
    if first.model.stacks and isinstance(inputs, Turned):
        inputs = inputs[np.arange(len(inputs))]
    added: dict[Any, np.ndarray] = {}
    keys = []
    for task, method, base in tasks:
        made_up = task.fold, method.train.made_up_minutes, bool(method.train.piece_windows)
        keys.append(key := id(base) if base else made_up)
        if key not in added and isinstance(inputs, np.ndarray):  # Raw windows cannot be added to.
            background = base.background if base else made_up_background(task, method, data)
            added[key] = inputs[:0] if background is None else background

    distinct = {background.tobytes(): background for background in added.values()}
    ends = len(inputs) + np.cumsum([0, *map(len, distinct.values())])
    places = dict(zip(distinct, map(np.arange, ends, ends[1:]), strict=True))
    rows = {key: places[background.tobytes()] for key, background in added.items()}
    windows = data.windows
    if extra := ends[-1] - len(inputs):
        others = protocols.Windows.from_arrays([_OTHERS] * extra, subjects=_OTHERS)
        inputs = np.concatenate([inputs, *distinct.values()])
        windows = protocols.Windows.concatenate([windows, others])

    def one(task: training.Task, base: Base | None, key: Any) -> training.Task:
        if inputs is task.inputs and not base:
            return task
        fold = task.fold
        if len(rows.get(key, ())):
            fold = dataclasses.replace(fold, background=np.r_[fold.background, rows[key]])
        start = start_from(base, task) if base else None
        return dataclasses.replace(task, inputs=inputs, windows=windows, fold=fold, start=start)

    return [one(task, base, key) for (task, _, base), key in zip(tasks, keys, strict=True)]


def start_from(base: Base, task: training.Task) -> dict[str, Any]:
    """The encoder's weights, and the head's too if it is for the same gestures and loss."""
    x = np.zeros((1, *task.inputs.shape[1:]), np.float32)
    fresh = jax.eval_shape(training.init, task.model, jax.random.key(0), x).variables
    start = {"normaliser": base.variables["normaliser"]}
    for kind in ("params", "batch_stats"):
        given = base.variables.get(kind, {})
        fitting = {k: given[k] for k, new in fresh[kind].items() if _alike(given.get(k), new)}
        if fresh[kind].keys() - fitting.keys() - {"head"}:
            raise UserError("The base's encoder has other layers. Give encoder.* its settings.")
        start[kind] = {
            k: v for k, v in fitting.items() if k != "head" or base.classes == [*task.classes]
        }
    return start


def _alike(first: Any, second: Any) -> bool:
    return jax.tree.map(np.shape, first) == jax.tree.map(np.shape, second)


def takes_of(data: Data, rows: np.ndarray) -> list[list[Any]]:
    windows = data.windows
    columns = np.c_[windows.subject, windows.session, windows.repetition][rows]
    return [
        [data.fingerprints[windows.subjects[subject]], windows.sessions[session], repetition]
        for subject, session, repetition in np.unique(columns, axis=0).tolist()
    ]


def level_of(task: training.Task) -> float:
    """The amplitude that a tenth of its training windows exceed, which rest has little say in."""
    return float(np.quantile(task.windows.amplitude[task.fold.train], 0.9))


def shaping(method: Method, data: Data) -> dict[str, Any]:
    settings = {key: value for key, value in method.settings().items() if key.startswith(_SHAPING)}
    described = settings | {"data.rate": data.setup.rate, "data.grid": data.setup.grid}
    described[FILTERS] = method.filters(data.setup).round(6).tolist()
    return json.loads(json.dumps(described, default=repr))
