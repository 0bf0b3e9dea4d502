"""A base network that learns from everyone, and from which each wearer's member is tuned."""

import dataclasses
import json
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
from emgjax.experiment.folder.arrays import read_arrays, write_arrays
from emgjax.experiment.folder.reader import base_name
from emgjax.experiment.preparation import Data

_FORMAT_VERSION = 1
_MOST_BACKGROUND_VALUES, _BACKGROUND_RUN = 1 << 23, 256  # It is kept in runs of windows.
_OTHERS = "(others)"
_SHAPING = ("signal.window_ms", "signal.stride_ms", "inputs.", "encoder.name")


class Base(NamedTuple):
    """What a base's file holds.

    Attributes:
        background: inputs of the background signal that it learned from. Tuning goes on with them.
        takes: [digest of a person's files, session, repetition] of the gestures that it learned.
        settings: those on which the meaning of its weights depends.
    """

    variables: dict[str, Any]
    background: np.ndarray
    classes: list[Name]
    takes: list[list[Any]]
    settings: dict[str, Any]


def base_tasks(method: Method, tasks: Sequence[training.Task]) -> dict[str, training.Task]:
    """By name. A base learns what its members train on, and all of the people who have no fold."""
    groups: dict[str, list[training.Task]] = {}
    for task in tasks if method.train.base_epochs else ():
        groups.setdefault(name_for(task), []).append(task)
    schedule = dataclasses.replace(method.schedule, max_epochs=method.train.base_epochs or 1)
    return {
        name: dataclasses.replace(group[0], fold=_pooled(name, method, group), schedule=schedule)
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


def base_of(trained: training.Trained, method: Method, data: Data) -> Base:
    task = trained.task
    rows = trained.task.fold.background
    if trained.history.failed:
        raise UserError(
            "The base network diverged. Lower train.learning_rate, or try another seed."
        )
    every = max(-(-len(rows) * int(np.prod(task.inputs.shape[1:])) // _MOST_BACKGROUND_VALUES), 1)
    background = task.inputs[rows[np.arange(len(rows)) // _BACKGROUND_RUN % every == 0]]
    takes = _takes(data, task.fold.train)
    return Base(trained.variables, background, list(task.classes), takes, _shaping(method, data))


def write_base(path: Path, base: Base) -> None:
    facts = {"format_version": _FORMAT_VERSION} | dict(list(base._asdict().items())[2:])
    arrays = traverse_util.flatten_dict({"variables": base.variables}, sep="/")
    write_arrays(path, arrays | {"background": base.background, "facts": json.dumps(facts)})


def read_base(path: Path) -> Base:
    try:
        arrays = traverse_util.unflatten_dict(read_arrays(path), sep="/")
        facts = json.loads(arrays["facts"].item())
        version = facts.pop("format_version")
        given = (arrays["variables"], arrays["background"])
    except (UserError, KeyError) as error:
        raise UserError(f"{path} is missing, damaged, or not from `Run.save_base`.") from error
    if version > _FORMAT_VERSION:
        raise UserError(f"{path} was written by a newer emgjax. Upgrade to open it.")
    return Base(*given, **facts)


def tuned_from(
    groups: Sequence[tuple[Base, Method, Sequence[training.Task]]],
    data: Data,
    *,
    tested: bool = True,
) -> list[training.Task]:
    """The tasks, going on from their base's weights and with its background beside their own.

    All have one array of inputs, so that folds and seeds train together.
    """
    inputs = data.inputs
    windows = data.windows
    backgrounds = {}
    if isinstance(inputs, np.ndarray):  # Raw windows overlap, and cannot be added to.
        backgrounds = {base.background.tobytes(): base.background for base, _, _ in groups}
    ends = len(windows) + np.cumsum([0, *map(len, backgrounds.values())])
    rows = dict(zip(backgrounds, map(np.arange, ends, ends[1:]), strict=True))
    for base, method, tasks in groups:
        _check(base, method, tasks if tested else (), data)
    if extra := ends[-1] - len(windows):
        others = protocols.Windows.from_arrays([_OTHERS] * extra, subjects=_OTHERS)
        inputs = np.concatenate([inputs, *backgrounds.values()])
        windows = protocols.Windows.concatenate([windows, others])

    tuned = []
    for base, _, tasks in groups:
        theirs = rows.get(base.background.tobytes(), np.zeros(0, int))
        for task in tasks:
            fold = dataclasses.replace(task.fold, background=np.r_[task.fold.background, theirs])
            changes = {"inputs": inputs, "windows": windows, "fold": fold}
            tuned.append(dataclasses.replace(task, **changes, start=_start(base, task)))
    return tuned


def _check(base: Base, method: Method, tested: Sequence[training.Task], data: Data) -> None:
    for key, value in _shaping(method, data).items():
        if base.settings.get(key, value) != value:
            raise UserError(f"The base has {key}={base.settings[key]}, and this run has {value}.")
    for task in tested:
        if any(take in base.takes for take in _takes(data, task.fold.test)):
            raise UserError(
                f"The base has learned repetitions that subject {task.subjects[0]} is tested on. "
                "Test on others, or train a new base in another workdir."
            )


def _start(base: Base, task: training.Task) -> dict[str, Any]:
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


def _takes(data: Data, rows: np.ndarray) -> list[list[Any]]:
    windows = data.windows
    columns = np.c_[windows.subject, windows.session, windows.repetition][rows]
    return [
        [data.fingerprints[windows.subjects[subject]], windows.sessions[session], repetition]
        for subject, session, repetition in np.unique(columns, axis=0).tolist()
    ]


def _shaping(method: Method, data: Data) -> dict[str, Any]:
    settings = {key: value for key, value in method.settings().items() if key.startswith(_SHAPING)}
    described = settings | {"data.rate": data.setup.rate, "data.grid": data.setup.grid}
    return json.loads(json.dumps(described, default=repr))
