"""One network's place in a fleet: what the host keeps for it, and gives the devices each epoch."""

import math
import statistics
from typing import Any

import flax
import jax
import numpy as np

from emgjax.training import _pieces
from emgjax.training._batches import PADDING, Batches, Shuffler
from emgjax.training._history import Epoch, History, decay_after, record
from emgjax.training._models import Network, Variables
from emgjax.training._rates import built_in_rate, rates_of
from emgjax.training._task import Task

_WINDOWS_AT_ONCE = 4096


class Place:
    """All that a member needs to enter is worked out when this is made.

    Attributes:
        start: its model's float settings, its random key, any weights, and its normaliser.
        restored: the arrays of its checkpoint, if it goes on from one.
        validation: the same batches at every epoch.
        begun: how many epochs the devices have been given. The history may be one behind.
    """

    def __init__(
        self, task: Task, stored: tuple[Any, History] | None = None, normaliser: Any = None
    ) -> None:
        self.task = task
        self.start = start_of(task, task.fold.train, normaliser)
        self.restored: Any = stored and stored[0]
        self.history = stored[1] if stored else History()
        model = network_of(task)
        most = task.schedule.steps_per_epoch
        self._shuffler = (
            _pieces.Pieces(task)
            if task.schedule.piece_windows
            else _shuffler(task, _training_rows(task), targets=model.adversary, most=most)
        )
        steps = self._shuffler.count * task.schedule.max_epochs
        rate = float(model.optimiser_settings["learning_rate"])
        self._rates = rates_of(task.schedule.rate_at, steps, rate).reshape(-1, self._shuffler.count)
        self.validation = _validation(task)
        self._shuffled = dict[int, Batches]()
        self.begun = self.history.epochs
        self.batches(self.begun + 1)

    def batches(self, epoch: int) -> Batches:
        """Of an epoch, counted from 1. Asking ahead of time has them ready."""
        if epoch not in self._shuffled:
            # A small epoch is mostly overhead, which several at once share.
            count = max(_WINDOWS_AT_ONCE // len(self.task.fold.train), 1)
            epochs = range(epoch, max(self.task.schedule.max_epochs, epoch) + 1)[:count]
            seeds = ([*self.task.entropy, number] for number in epochs)
            self._shuffled = dict(zip(epochs, self._shuffler.shuffled(*seeds), strict=True))
        return self._shuffled[epoch]

    def learning_rates(self, epochs: int) -> np.ndarray:
        """(steps,) after so many epochs. An epoch that is begun ahead may lie past the last."""
        scheduled = self._rates[min(epochs, len(self._rates) - 1)]
        return scheduled * decay_after(self.task.schedule, epochs, self.history.plateaus)

    def note(self, train_loss: float, validation_loss: float, improved: bool) -> Epoch:
        """Adds an epoch to the history."""
        task = self.task
        history = self.history
        rates = self.learning_rates(history.epochs)
        rate = statistics.fmean(rates)
        if not callable(optimiser := network_of(task).optimiser):
            rate *= built_in_rate(optimiser, history.epochs * len(rates) + len(rates) // 2)
        validated = validation_loss if self.validation.count else None
        record(task.schedule, history, train_loss, validated, improved)
        who = task.method, task.name, task.subjects, task.fold.name, task.seed
        return Epoch(*who, history.epochs, train_loss, history.validation_loss[-1], rate)


def network_of(task: Task) -> Network:
    assert isinstance(task.model, Network)
    return task.model


def start_of(
    task: Task, rows: np.ndarray, normaliser: Any = None
) -> tuple[Network, np.ndarray, Variables, Variables]:
    """With a normaliser for these rows, unless one is given."""
    key = np.random.SeedSequence(task.entropy).generate_state(2)
    return (
        jax.tree.map(np.float32, network_of(task)),
        key,
        _weights(task),
        normaliser or task.normaliser(rows),
    )


def _weights(task: Task) -> Variables:
    """Of `task.start`, which may be an encoder's own variables. Each branch then starts so."""
    start = jax.tree.map(np.asarray, flax.core.unfreeze(task.start or {}))
    weights = {name: start.get(name, {}) for name in ("params", "batch_stats")}
    branches = [f"branch_{number}" for number in range(network_of(task).branches)]
    if all(name == "head" or name.startswith("branch_") for name in weights["params"]):
        return weights
    return {name: dict.fromkeys(branches, own) if own else {} for name, own in weights.items()}


def most_steps(task: Task) -> tuple[int, int]:
    """The number of training and of validation batches in the task's epochs."""
    if task.schedule.piece_windows:
        return _pieces.steps(task)

    def count(rows: np.ndarray) -> int:
        sizes = np.bincount(_batch_subjects(task, rows))
        return sum(math.ceil(size / task.schedule.batch_size) for size in sizes)

    train = count(_training_rows(task))
    return min(train, task.schedule.steps_per_epoch or train), count(task.fold.validation)


def _training_rows(task: Task) -> np.ndarray:
    fold = task.fold
    return np.r_[fold.train, fold.background] if network_of(task).loss.background else fold.train


def _batch_subjects(task: Task, rows: np.ndarray) -> np.ndarray:
    """Windows share a batch only if these are equal."""
    apart = task.model.subject_norm or task.model.adversary
    return task.subject_indices(rows) if apart else np.zeros(len(rows), int)


def _shuffler(task: Task, rows: np.ndarray, **options: Any) -> Shuffler:
    labels = task.class_indices(rows)
    subjects = _batch_subjects(task, rows)
    return Shuffler(labels, rows, subjects, task.schedule.batch_size, **options)


def _validation(task: Task) -> Batches:
    """Shuffled, since a triplet loss needs several classes in a batch."""
    if len(task.fold.validation) and task.schedule.piece_windows:
        return _pieces.in_order(task, task.fold.validation)
    if len(task.fold.validation):
        return _shuffler(task, task.fold.validation).shuffled([*task.entropy, 0])[0]
    none = np.full((0, 1, task.schedule.batch_size), PADDING, np.int32)
    return Batches(np.int32(0), none, none[..., 0], none[:, 0])
