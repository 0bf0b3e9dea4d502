"""The state of a fleet's members, stacked. It stays on the devices as members come and go."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding

from emgjax._common.settings import asked_for
from emgjax.training._batches import Batches, stacked
from emgjax.training._history import least_gain
from emgjax.training._models import Variables
from emgjax.training._place import Place, most_steps, network_of, start_of
from emgjax.training._programs import BY_MEMBER, SHARED, Carry, first_carry, programs
from emgjax.training._task import Task

_TAKEN_TOGETHER = 16  # Of a device's members.
_LEAST_DATA_BYTES = 1 << 23


class Begun(NamedTuple):
    """An epoch that the devices have been given. Reading its arrays waits for them.

    Attributes:
        results: each place's two losses, and whether it improved.
    """

    places: dict[int, Place]
    carry: Carry
    results: Any

    def checkpoints(self) -> list[list[np.ndarray]]:
        """The arrays that its places go on from."""
        return _rows(_changing(self.carry), list(self.places))


class Stack:
    """Places are numbered through one device after another.

    Attributes:
        shapes: of the arrays in a member's checkpoint.
    """

    def __init__(self, tasks: Sequence[Task], mesh: Mesh, per_device: int) -> None:
        self.width = mesh.size * per_device
        self._devices = mesh.size
        self._per_device = per_device
        self._steps, even = _steps(tasks)
        self._programs = programs(mesh, per_device, batch_shape(tasks[0]), even)
        self._by_member = NamedSharding(mesh, BY_MEMBER)
        self._data = jax.device_put(_padded_data(tasks[0]), NamedSharding(mesh, SHARED))
        start = start_of(tasks[0], tasks[0].fold.train[:2])
        carry = first_carry.eval_shape(batch_shape(tasks[0]), *start)
        self.shapes = [leaf.shape for leaf in _changing(carry)]
        self._start = jax.tree.map(lambda leaf: np.repeat(leaf[None], self.width, 0), start)
        zeros = jax.tree.map(lambda leaf: np.zeros((self.width, *leaf.shape), leaf.dtype), carry)
        self._carry = self._put(zeros)
        self._validation = None
        self._gains = np.zeros(self.width, np.float32)

    @property
    def places(self) -> list[int]:
        """In an order that fills the devices evenly."""
        return np.arange(self.width).reshape(self._devices, -1).T.ravel().tolist()

    def enter(self, new: Mapping[int, Place], everyone: Mapping[int, Place]) -> None:
        """Initialises the new members where they are, or restores them."""
        columns = jax.tree.leaves(self._start)
        entering = np.isin(range(self.width), list(new))
        for index, place in new.items():
            for column, leaf in zip(columns, jax.tree.leaves(place.start), strict=True):
                column[index] = leaf
            self._gains[index] = least_gain(place.task.schedule)
        first = self._validation is None
        validation = {index: place.validation for index, place in everyone.items()}
        self._validation = self._put(stacked(validation, self.width, self._steps[1]))
        with self._compiling_the_epoch(everyone) if first else contextlib.nullcontext():
            self._carry = self._programs.enter(
                self._carry, entering, jax.tree.map(np.copy, self._start)
            )
        if restored := {index: own for index, own in new.items() if own.restored is not None}:
            self._restore(restored)

    def start_epoch(self, places: Mapping[int, Place]) -> Begun:
        """It does not wait for the devices."""
        self._carry, results = self._programs.epoch(*self._for_epoch(places))
        for place in places.values():
            place.begun += 1
        return Begun(dict(places), self._carry, results)

    def best(self, epoch: Begun, indices: Sequence[int]) -> Callable[[], list[Variables]]:
        """A function that fetches these places' best weights. Few others leave the devices."""
        best = epoch.carry[1]
        size = _TAKEN_TOGETHER
        if self._per_device <= size or len(indices) > self.width // 2:
            return lambda: _rows(best, indices)
        device, own = np.divmod(indices, self._per_device)
        rank = np.array([np.sum(device[:n] == device[n]) for n in range(len(indices))])
        wanted = np.zeros((rank.max() // size + 1, self._devices, size), np.int32)
        wanted[rank // size, device, rank % size] = own
        parts = [self._programs.take(best, part.ravel()) for part in wanted]
        rows = (rank // size * self._devices + device) * size + rank % size
        return lambda: _rows(jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts), rows)

    def _for_epoch(self, places: Mapping[int, Place]) -> tuple[Any, ...]:
        model = jax.tree.map(np.copy, self._start[0])
        rates = np.zeros((self.width, self._steps[0]), np.float32)
        for index, place in places.items():
            own = place.learning_rates(place.begun)
            rates[index, : len(own)] = own
        batches = {index: place.batches(place.begun + 1) for index, place in places.items()}
        train = stacked(batches, self.width, self._steps[0])
        return self._data, self._carry, model, self._gains.copy(), rates, train, self._validation

    @contextlib.contextmanager
    def _compiling_the_epoch(self, places: Mapping[int, Place]) -> Iterator[None]:
        """Much of a compilation takes one core, so two go well together."""
        with ThreadPoolExecutor(1) as aside:
            # If it fails, it does so again in the first epoch.
            aside.submit(self._programs.epoch.lower(*self._for_epoch(places)).compile)
            yield

    def _restore(self, places: Mapping[int, Place]) -> None:
        carry = jax.tree.map(np.array, self._carry)
        for index, place in places.items():
            for column, leaf in zip(_changing(carry), place.restored, strict=True):
                column[index] = leaf
            history = place.history
            carry[0].epoch[index] = history.epochs
            carry[2][index] = [np.inf, *history.validation_loss][history.best_epoch]
            place.restored = None
        self._carry = self._put(carry)

    def _put(self, tree: Any) -> Any:
        """A CPU device would share the host's array, which may yet change."""
        return jax.device_put(jax.tree.map(np.copy, tree), self._by_member)


def lowered(tasks: Sequence[Task], mesh: Mesh, per_device: int) -> dict[str, Any]:
    """The programs that a `Stack` runs, for devices that need not be there."""

    def described(tree: Any, spec: Any = BY_MEMBER) -> Any:
        lead = (mesh.size * per_device,) * (spec == BY_MEMBER)
        sharding = NamedSharding(mesh, spec)

        def of_leaf(leaf: Any) -> jax.ShapeDtypeStruct:
            kind = jax.dtypes.canonicalize_dtype(leaf.dtype)
            return jax.ShapeDtypeStruct((*lead, *leaf.shape), kind, sharding=sharding)

        return jax.tree.map(of_leaf, tree)

    def batches(steps: int, sides: int) -> Batches:
        shapes = (), (steps, sides, shape[0]), (steps, sides), (steps, shape[0])
        return Batches._make(jax.ShapeDtypeStruct(each, np.int32) for each in shapes)

    task = tasks[0]
    shape = batch_shape(tasks[0])
    (steps, checks), even = _steps(tasks)
    start = start_of(task, task.fold.train[:2])
    made = programs(mesh, per_device, shape, even)
    carry = first_carry.eval_shape(shape, *start)
    train = batches(steps, 1 + task.model.adversary)
    rates = np.zeros(steps, np.float32)
    for_epoch = described((carry, start[0], np.float32(0), rates, train, batches(checks, 1)))
    return {
        "initialise": made.enter.lower(*described((carry, np.True_, start))),
        "epoch": made.epoch.lower(described(_padded_data(task), SHARED), *for_epoch),
    }


def shared_data(task: Task) -> tuple[Any, np.ndarray | None]:
    """The inputs, and each one's subject if the loss asks for that."""
    asks = "subjects" in asked_for(network_of(task).loss.objective, given=2)
    return task.inputs, task.windows.subject if asks else None


def batch_shape(task: Task) -> tuple[int, ...]:
    return task.schedule.batch_size, *task.inputs.shape[1:]


def _padded_data(task: Task) -> Any:
    """Small data sets are all made one size, so that a further recording needs no compilation."""
    if not isinstance(task.inputs, np.ndarray):
        return shared_data(task)
    spare = max(_LEAST_DATA_BYTES // task.inputs[0].nbytes - len(task.inputs), 0)

    def padded(rows: np.ndarray) -> np.ndarray:
        return np.concatenate([rows, np.zeros((spare, *rows.shape[1:]), rows.dtype)])

    return jax.tree.map(padded, shared_data(task)) if spare else shared_data(task)


def _changing(carry: Carry) -> list[Any]:
    """What a checkpoint holds. Stored ones depend on this order."""
    state, best, _ = carry
    return jax.tree.leaves((state.params, state.stats, state.optimisers, best))


def _rows(tree: Any, indices: Any) -> list[Any]:
    leaves, structure = jax.tree.flatten(jax.device_get(tree))
    return [
        jax.tree.unflatten(structure, [leaf[index].copy() for leaf in leaves]) for index in indices
    ]


def _steps(tasks: Sequence[Task]) -> tuple[list[int], tuple[bool, ...]]:
    """The room for training and for validation batches, and whether all tasks have as many."""
    counts = np.array([most_steps(task) for task in tasks])
    return [_rounded(most) for most in counts.max(0)], tuple((np.ptp(counts, 0) == 0).tolist())


def _rounded(steps: int) -> int:
    """Up, so that runs on slightly different data share a cached compilation."""
    return next((size for size in (4, 8, 16) if steps <= size), int(-(-steps // 32) * 32))
