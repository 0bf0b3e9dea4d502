"""The config sections whose keys are the same for every method, with their defaults and checks."""

import dataclasses
import typing
from dataclasses import dataclass

from emgjax._common.errors import UserError
from emgjax._common.settings import Checked


@dataclass(frozen=True)
class SignalOptions(Checked):
    """`signal.*`: filters and windows. An edge of 0 Hz turns its filter off."""

    window_ms: float = 200.0
    stride_ms: float = 50.0
    sequence_stride_ms: float | None = None
    filter: bool | None = None
    highpass_hz: float = 20.0
    highpass_order: int = 4
    lowpass_hz: float | None = None
    lowpass_order: int = 4
    notch_hz: float | None = None
    notch_q: float = 30.0

    _prefix = "signal"
    _positive = (
        *("window_ms", "stride_ms", "sequence_stride_ms"),
        *("highpass_order", "lowpass_order", "notch_q"),
    )


@dataclass(frozen=True)
class AugmentOptions(Checked):
    """`augment.*`: perturbed copies of the training recordings."""

    copies: int = 0
    gain: float = 0.0
    channel_gain: float = 0.0
    shift: float = 0.0
    channel_dropout: float = 0.0

    _prefix = "augment"
    _fractions = ("channel_dropout",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.copies and any(dataclasses.astuple(self)):
            raise UserError("The augment settings need augment.copies, such as 2.")


@dataclass(frozen=True)
class TrainOptions(Checked):
    """`train.*`: the optimiser, its schedule, stopping, and learning across subjects."""

    optimiser: str = "adam"
    schedule: str = "constant"
    learning_rate: float = 1e-3
    momentum: float = 0.9
    weight_decay: float = 0.0
    batch_size: int = 128
    max_epochs: int = 100
    steps_per_epoch: int | None = None
    patience: int | None = 5
    min_delta: float = 1e-4
    decay_at: tuple[float, ...] = ()
    decay_patience: int | None = None
    decay_factor: float = 0.1
    norm_momentum: float = 0.9
    subject_norm: bool = False
    adversary_weight: float = 0.0
    align_wearings: bool = False
    piece_windows: int | None = None
    background_share: float = 0.3
    made_up_minutes: float = 0.0
    base_epochs: int = 0
    base_path: str | None = None

    _prefix = "train"
    _positive = (
        *("learning_rate", "batch_size", "max_epochs"),
        *("steps_per_epoch", "patience", "decay_patience", "piece_windows"),
    )
    _fractions = ("momentum", "decay_at", "decay_factor", "norm_momentum", "background_share")


@dataclass(frozen=True)
class Selection:
    """The `protocol.*` settings that every protocol takes."""

    repetitions: tuple[int, ...] | None = None
    test_repetitions: tuple[int, ...] | None = None
    validation_repetition: int | None = None
    validation_repetitions: int | tuple[int, ...] = 1
    rest: bool | None = None
    drop_quiescent: bool = False


@dataclass(frozen=True)
class Adapting:
    """The `adapt.*` settings that go with every kind of adaptation."""

    gesture: int | str | None = None
    drift: bool = False
    drift_rate: float = 0.01
    drift_reach: float = 0.3
    tune_steps: int = 100
    tune_rate: float = 2e-3


SHARED: dict[str, type] = {"protocol": Selection, "adapt": Adapting}
"""A part's settings that stay when it is swapped for another."""


@dataclass(frozen=True)
class ThresholdOptions(Checked):
    """`threshold.*`: the operating point."""

    rule: str = "acceptance"
    target: float = 0.9
    per_class: bool = False
    margin: float | None = None

    _prefix = "threshold"
    _fractions = ("margin",)
    _choices: typing.ClassVar = {"rule": ("acceptance", "error", "best_fit", "fixed", "budget")}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rule != "budget" and self.target > 1:
            raise UserError(
                f"threshold.target must be a fraction between 0 and 1, not {self.target}. Only for "
                "threshold.rule=budget is it a number of false activations an hour."
            )
        if self.rule == "budget" and (self.per_class or not self.target):
            raise UserError("threshold.rule=budget needs a target above 0, and has no per_class.")
        if self.rule == "error" and self.target > 0.5:
            raise UserError(
                f"With threshold.rule=error, threshold.target={self.target} would allow that share "
                "of wrong decisions. Set it to the most you can bear, such as 0.02."
            )


@dataclass(frozen=True)
class MetricsOptions(Checked):
    """`metrics.*`: how the test signal is scored, and how variants are ranked."""

    grace_ms: float = 1000.0
    extra: tuple[str, ...] = ()
    rank_by: str = "validation_accuracy"

    _prefix = "metrics"


@dataclass(frozen=True)
class ComputeOptions(Checked):
    """`compute.*`: how the machine is used. All but the precision may change as a run resumes."""

    memory_gb: float | None = None
    devices: int | None = None
    members_per_device: int | None = None
    workers: int | None = None
    checkpoint_seconds: float = 60.0
    precision: str = "float32"

    _prefix = "compute"
    _positive = ("memory_gb", "devices", "members_per_device", "workers")
    _choices: typing.ClassVar = {"precision": ("float32", "tensorfloat32", "bfloat16")}
