"""How long a member trains and at what rate, and the record of how it went."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from emgjax._common.recording import Name
from emgjax._common.settings import Checked
from emgjax.training._rates import constant


@dataclass
class History:
    """The losses after each epoch. A directly fitted classifier has none.

    Attributes:
        validation_loss: NaN if the fold has no validation windows.
        best_epoch: whose weights are kept, counted from 1. It is 0 before there is one.
        plateaus: how often the rate has been lowered for lack of improvement.
        failed: a loss or a weight stopped being finite.
        seconds: the member's share of the time that its fleet took.

    >>> from emgjax import training
    >>> training.History(train_loss=[0.9, 0.4], validation_loss=[1.0, 0.7], best_epoch=2).epochs
    2
    """

    train_loss: list[float] = field(default_factory=list)
    validation_loss: list[float] = field(default_factory=list)
    best_epoch: int = 0
    plateaus: int = 0
    failed: bool = False
    seconds: float = 0.0

    @property
    def epochs(self) -> int:
        return len(self.train_loss)


class Epoch(NamedTuple):
    """What an `on_epoch` callback is told, for each member after each of its epochs.

    Attributes:
        method: the name of the config's variant, or of the model.
        member: "subject.fold.seedN", which is unique within the method and fit for a file name.
        subjects: who it is tested on.
        epoch: counted from 1.
        learning_rate: the mean over that epoch's steps. For an optimiser that was given already
            made, it is NaN if that is no plain chain with a rate.

    >>> from emgjax import training
    >>> def log(epoch: training.Epoch):
    ...     print({f"{epoch.method}/{epoch.member}": epoch.validation_loss})
    >>> log(training.Epoch("sdcnn", "1.holdout.seed0", (1,), "holdout", 0, 3, 0.2, 0.4, 1e-3))
    {'sdcnn/1.holdout.seed0': 0.4}
    """

    method: str
    member: str
    subjects: tuple[Name, ...]
    fold: str
    seed: int
    epoch: int
    train_loss: float
    validation_loss: float
    learning_rate: float


@dataclass(frozen=True)
class Schedule(Checked):
    """A network's batches, stopping, and falls in its learning rate.

    With neither kind of patience nothing watches the validation loss, and the last epoch counts.

    Attributes:
        batch_size: an epoch's batches are made equal in size, and at most this.
        steps_per_epoch: by default, as many as visit every training window once.
        patience, min_delta: stop after this many epochs without such a gain in validation loss,
            and recall the best epoch.
        decay_at: fractions of `max_epochs` at which the rate falls by `decay_factor`.
        decay_patience: it also falls after this many epochs without a gain.
        piece_windows: train on uncut signal, in random pieces of this many consecutive windows.
        background_share: of those pieces, where the fold has background signal.
        rate_at: gives the learning rate at each step, before any decay: an Optax schedule, or a
            function like `cosine`.

    >>> from emgjax import training
    >>> schedule = training.Schedule(max_epochs=4, decay_at=(0.5,))
    >>> schedule.decay(training.History(train_loss=[0.9, 0.4]))
    0.1
    """

    batch_size: int = 128
    max_epochs: int = 100
    steps_per_epoch: int | None = None
    patience: int | None = 5
    min_delta: float = 1e-4
    decay_at: tuple[float, ...] = ()
    decay_patience: int | None = None
    decay_factor: float = 0.1
    piece_windows: int | None = None
    background_share: float = 0.3
    rate_at: Callable[..., Any] = constant

    _positive = (
        *("batch_size", "max_epochs", "steps_per_epoch"),
        *("patience", "decay_patience", "piece_windows"),
    )
    _fractions = ("decay_at", "decay_factor", "background_share")

    def decay(self, history: History) -> float:
        """The factor on the learning rate in the next epoch."""
        return decay_after(self, history.epochs, history.plateaus)

    def finished(self, history: History) -> bool:
        """Whether training is over."""
        stale = self.patience is not None and history.epochs - history.best_epoch >= self.patience
        return history.failed or stale or history.epochs >= self.max_epochs


def decay_after(schedule: Schedule, epochs: int, plateaus: int) -> float:
    milestones = sum(epochs >= round(at * schedule.max_epochs) for at in schedule.decay_at)
    return schedule.decay_factor ** (milestones + plateaus)


def least_gain(schedule: Schedule) -> float:
    """By how much the validation loss must fall for an epoch's weights to become the best."""
    return schedule.min_delta if schedule.patience or schedule.decay_patience else -math.inf


def may_end(schedule: Schedule, history: History) -> bool:
    """Whether the next epoch could be the last, unless it diverges."""
    stale = history.epochs + 1 - history.best_epoch
    return history.epochs + 1 >= schedule.max_epochs or stale >= (schedule.patience or math.inf)


def may_slow(schedule: Schedule, history: History) -> bool:
    """Whether the next epoch's validation loss could lower the rate."""
    stale = history.epochs + 1 - history.best_epoch
    return schedule.decay_patience is not None and stale % schedule.decay_patience == 0


def record(
    schedule: Schedule, history: History, train: float, validation: float | None, improved: bool
) -> None:
    history.train_loss.append(train)
    history.validation_loss.append(math.nan if validation is None else validation)
    history.failed = not math.isfinite(train + (validation or 0))
    if improved:
        history.best_epoch = history.epochs
    elif schedule.decay_patience:
        history.plateaus += (history.epochs - history.best_epoch) % schedule.decay_patience == 0
