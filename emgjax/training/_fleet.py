"""Many networks on one compiled epoch. One that finishes gives its place to the next."""

import itertools
import time
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from emgjax._common.errors import UserError
from emgjax._common.members import halved
from emgjax.training._devices import Layout, Resources, lay_out
from emgjax.training._footprint import member_bytes, shapes
from emgjax.training._history import History, may_end, may_slow
from emgjax.training._models import Variables
from emgjax.training._newcomer import with_newcomer
from emgjax.training._place import Place, network_of
from emgjax.training._predict import lowered_embed
from emgjax.training._stack import Begun, Stack, lowered, shared_data
from emgjax.training._task import Task
from emgjax.training._watching import Watch

_MOST_ENDING = 0.25  # Of the places. One whose member ends stays idle in an epoch begun ahead.


def train(
    tasks: Sequence[Task], resources: Resources, watch: Watch
) -> Iterator[tuple[Task, Variables, History]]:
    for group, layout in plan(tasks, resources):
        mesh = Mesh(np.array(resources.local_devices[: layout.devices]), ("members",))
        unfinished = dict.fromkeys(group)
        per_device = layout.per_device
        while unfinished and not watch.stop.is_set():
            try:
                left = list(unfinished)
                for result in _train_together(left, Stack(left, mesh, per_device), watch):
                    del unfinished[result[0]]
                    yield result
            except (jax.errors.JaxRuntimeError, ValueError) as error:
                per_device = halved(per_device, error, "training")


def plan(
    tasks: Sequence[Task], resources: Resources, devices: Sequence[Any] | None = None
) -> list[tuple[list[Task], Layout]]:
    """The tasks in groups that share a compilation, each sized from one member's memory."""
    groups: dict[Any, list[Task]] = {}
    for task in tasks:
        structure: Any = jax.tree.structure(task.model)
        weights = jax.tree.structure(task.start)
        key = (
            structure,
            *map(id, shared_data(task)),
            task.schedule.batch_size,
            task.normalise,
            weights,
        )
        try:
            hash(structure.node_data())
        except TypeError as error:
            raise UserError(
                f"A network's settings must be hashable, so give tuples and not lists: {error}."
            ) from None
        groups.setdefault(key, []).append(task)
    devices = devices or resources.local_devices
    platform = devices[0].platform
    given = (resources, devices)
    return [
        (
            group,
            lay_out(len(group), member_bytes(group[0], platform), group[0].inputs.nbytes, *given),
        )
        for group in groups.values()
    ]


def lower(tasks: Sequence[Task], layout: Layout, devices: Sequence[Any]) -> dict[str, Any]:
    mesh = Mesh(np.array(devices[: layout.devices]), ("members",))
    task = tasks[0]
    scoring = lowered_embed(task.model, shapes(task), task.inputs, layout.per_device, devices[0])
    return lowered(tasks, mesh, layout.per_device) | {"score": scoring}


def _train_together(
    tasks: Sequence[Task], stack: Stack, watch: Watch
) -> Iterator[tuple[Task, Variables, History]]:
    """Once `watch.stop` is set, it checkpoints and returns after the current epoch.

    The devices get their next epoch first. Everything else is done while they are at it: handing
    finished members over, saving, shuffling, and getting the next members ready.
    """
    on_epoch, checkpoints, stop = watch
    normalisers: dict[Any, Variables] = {}

    def place_of(task: Task) -> Place:
        stored = None if checkpoints is None else checkpoints.restore(task, stack.shapes)
        shared = task.fold, id(task.start)
        place = Place(task, stored, normalisers.get(shared))
        normalisers[shared] = place.start[-1]
        return place

    waiting = map(place_of, tasks)
    ready = deque[Place]()
    places: dict[int, Place] = {}
    under_way = deque[Begun]()
    ended: list[Place] = []
    fetch_best: Any = list
    unsaved = None
    stopping = False
    saved_at = noted_at = time.monotonic()

    def begin_epochs() -> None:
        while not under_way or (len(under_way) == 1 and _can_run_ahead(places.values())):
            free = [index for index in stack.places if index not in places]
            next_up = (ready.popleft() if ready else next(waiting, None) for _ in free)
            if new := {index: place for index, place in zip(free, next_up, strict=True) if place}:
                places.update(new)
                stack.enter(new, places)
            if not places:
                return
            under_way.append(stack.start_epoch(places))

    while True:
        try:
            if not stopping:
                begin_epochs()
        finally:  # The next member's trouble must not cost those that are finished.
            yield from map(_result, ended, fetch_best())
        if unsaved and checkpoints is not None:
            for place, arrays in zip(unsaved.places.values(), unsaved.checkpoints(), strict=True):
                checkpoints.save(place.task, arrays, place.history)
            saved_at = time.monotonic()
        if stopping or not under_way:
            return
        for place in places.values():
            if place.begun < place.task.schedule.max_epochs:
                place.batches(place.begun + 1)
        ready.extend(itertools.islice(waiting, stack.width - len(ready)))

        epoch = under_way.popleft()
        rows = list(zip(*(c.tolist() for c in jax.device_get(epoch.results)), strict=True))
        seconds = time.monotonic() - noted_at
        noted_at += seconds
        for index, place in epoch.places.items():
            place.history.seconds += seconds / len(epoch.places)
            news = place.note(*rows[index])
            if on_epoch:
                on_epoch(news)
        done = [i for i, p in epoch.places.items() if p.task.schedule.finished(p.history)]
        ended = [places.pop(index) for index in done]
        fetch_best = stack.best(epoch, done) if done else list
        for begun, index in itertools.product([epoch, *under_way], done):
            del begun.places[index]
        stopping = stop.is_set()
        due = checkpoints is not None and (stopping or noted_at - saved_at >= checkpoints.seconds)
        unsaved = epoch if due and epoch.places else None


def _can_run_ahead(places: Collection[Place]) -> bool:
    """Whether to begin an epoch before the results of the one under way are known."""
    if any(may_slow(place.task.schedule, place.history) for place in places):
        return False
    ending = sum(may_end(place.task.schedule, place.history) for place in places)
    return ending <= _MOST_ENDING * len(places)


def _result(place: Place, best: Variables) -> tuple[Task, Variables, History]:
    task = place.task
    variables = best | {"normaliser": jax.tree.map(np.copy, place.start[-1])}
    return task, with_newcomer(task, network_of(task), variables), place.history
