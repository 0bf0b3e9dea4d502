"""A method: one flat config, checked, with its parts looked up and every default filled in."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from emgjax import augmentations, recognition, training
from emgjax._common.errors import Warn
from emgjax._common.parts import ability
from emgjax._common.recording import Setup
from emgjax._common.settings import taken_by
from emgjax.classifiers import Classifier
from emgjax.config import sections as options
from emgjax.config.keys import IN_TRAINING, NAMED_BY, PART_SECTIONS, SECTIONS, Flat
from emgjax.config.optimisers import taken_from_train
from emgjax.config.parts import Part
from emgjax.data.options import DataOptions
from emgjax.signal import design_filters, to_samples


@dataclass(frozen=True)
class Method:
    """The fields are the config's sections. The first of `scorers` is the method's own.

    Attributes:
        in_training: its "optimiser", "schedule" and "augment".
        calibration_open: the config tests across sessions, and leaves it to the plan whether a
            repetition of each is set aside to adapt to.
        set_aside: how many repetitions a newcomer is not tested on, if that is more than this
            method calibrates on.
    """

    name: str
    seeds: tuple[int, ...]
    ensemble: bool
    data: DataOptions
    signal: options.SignalOptions
    augment: options.AugmentOptions
    train: options.TrainOptions
    threshold: options.ThresholdOptions
    metrics: options.MetricsOptions
    compute: options.ComputeOptions
    inputs: Part
    encoder: Part
    loss: Part
    labels: Part
    protocol: Part
    adapt: Part
    decision: Part
    scorers: tuple[Part, ...]
    in_training: Mapping[str, Part] = dataclasses.field(hash=False)
    own_metrics: tuple[Part, ...]
    calibration_open: bool = dataclasses.field(default=False, compare=False)
    set_aside: int | None = dataclasses.field(default=None, compare=False)

    @property
    def parts(self) -> dict[str, Part]:
        """Each part, by its kind or the prefix of its settings."""
        named = {section: getattr(self, section) for section in PART_SECTIONS}
        named |= {f"scoring.{scorer.name}": scorer for scorer in self.scorers}
        named |= {f"metrics.{metric.name}": metric for metric in self.own_metrics}
        return named | dict(self.in_training)

    @property
    def own_parts(self) -> dict[str, Any]:
        """The user's own functions and classes, by name."""
        return {part.name: part.given for part in self.parts.values() if part.custom}

    @property
    def digests(self) -> dict[str, str]:
        """Of the user's own parts' code, by prefix."""
        return {prefix: part.custom for prefix, part in self.parts.items() if part.custom}

    @property
    def calibrates_on(self) -> str:
        """What its adaptation takes: "nothing", "signal", "one gesture" or "every gesture"."""
        return ability(self.adapt.made, "take", "every gesture")

    @property
    def adapts(self) -> bool:
        """Whether its model may change after training."""
        return self.calibrates_on != "nothing" or self.adapt["drift"]

    @property
    def tunes(self) -> bool:
        """Whether adapting changes its weights."""
        return recognition.tunes(self.model, self.adapt.function, self.adapt["tune_steps"])

    @property
    def calibration_repetitions(self) -> int | None:
        """Of each tested session. None under a protocol that has no such setting."""
        return dict(self.protocol.settings).get("calibration_repetitions")

    @property
    def validates(self) -> bool:
        """Whether held-out windows choose its threshold, its last epoch or its learning rate."""
        watched = self.train.patience or self.train.decay_patience
        return self.threshold.rule != "fixed" or bool(watched)

    @functools.cached_property
    def model(self) -> training.Network | training.Direct:
        """What the library trains."""
        loss = self.loss
        train = self.train
        if isinstance(loss.made, Classifier):
            return training.Direct(loss.made, loss.settings_for("fit"), loss["cross_fit"])
        optimiser = self.in_training["optimiser"]
        augment = self.in_training["augment"]
        shared = {key: getattr(train, key) for key in taken_from_train(optimiser.made)}
        return training.Network(
            self.encoder.made(**dict(self.encoder.settings)),
            loss.made,
            optimiser.made,
            loss.settings_for("objective", "head", "game"),
            shared | dict(optimiser.settings),
            subject_norm=train.subject_norm,
            adversary_weight=train.adversary_weight,
            norm_momentum=train.norm_momentum,
            precision=self.compute.precision,
            augment=None if augment.made is augmentations.none else augment.made,
            augment_settings=dict(augment.settings),
        )

    @functools.cached_property
    def schedule(self) -> training.Schedule:
        rate_at = self.in_training["schedule"].function
        return training.Schedule(**taken_by(training.Schedule, vars(self.train)), rate_at=rate_at)

    @functools.cached_property
    def resources(self) -> training.Resources:
        return training.Resources(**taken_by(training.Resources, vars(self.compute)))

    @property
    def streams(self) -> bool:
        """Whether it is tested on whole recordings, with their transitions."""
        return self.protocol.name == "transitions"

    @property
    def needs_uncut_windows(self) -> bool:
        """Whether it trains, sets its threshold or tests on them, or adapts its batch norm."""
        newcomer = self.protocol.name == "leave_subject_out" and self.train.subject_norm
        return self.streams or self.replays_held_out or newcomer

    @property
    def replays_held_out(self) -> bool:
        """Whether it keeps its decisions on uncut held-out signal, on which a budget can be set."""
        return self.threshold.rule == "budget" or bool(self.train.piece_windows)

    @property
    def has_base(self) -> bool:
        """Whether its members are tuned from a base network."""
        return bool(self.train.base_epochs or self.train.base_path)

    def with_calibration(self, repetitions: int) -> "Method":
        """With this many of each tested session set aside."""
        settings = dict(self.protocol.settings) | {"calibration_repetitions": repetitions}
        protocol = dataclasses.replace(self.protocol, settings=tuple(settings.items()))
        return dataclasses.replace(self, protocol=protocol, calibration_open=False)

    def test_stride(self, rate: float) -> float:
        """The seconds between its test windows."""
        streamed = self.streams and self.signal.sequence_stride_ms
        return to_samples(streamed or self.signal.stride_ms, rate) / rate

    def filters(self, setup: Setup, warn: Warn = lambda note: None) -> np.ndarray:
        """The second-order sections for a signal of this kind."""
        if self.signal.filter is None and (setup.prefiltered or setup.envelope):
            warn(
                "This signal comes filtered from its device, so emgjax applies no filter. To apply "
                "its own as well, set signal.filter=True."
            )
        elif self.signal.filter is not False:
            edges = taken_by(design_filters, vars(self.signal))
            return design_filters(setup, **edges, warn=warn)
        return np.empty((0, 6))

    def settings(self) -> Flat:
        """The flat config that `resolve` turns back into this method. Parts go by their names."""
        flat: Flat = {"name": self.name, "seed": self.seeds, "ensemble": self.ensemble}
        parts = self.parts
        flat |= {key: parts[kind].name for kind, key in NAMED_BY.items()}
        flat["scorers"] = tuple(scorer.name for scorer in self.scorers)
        for kind, part in parts.items():
            prefix = IN_TRAINING[kind].split(".")[0] if kind in IN_TRAINING else kind
            flat |= {f"{prefix}.{name}": value for name, value in part.settings}
        for section in SECTIONS:
            values = dataclasses.asdict(getattr(self, section))
            flat |= {f"{section}.{name}": value for name, value in values.items()}
        return flat
