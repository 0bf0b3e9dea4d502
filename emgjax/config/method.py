"""A method: one flat config, checked, with its parts looked up and every default filled in."""

import dataclasses
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emgjax import losses, recognition, scoring, training
from emgjax._common.errors import UserError, Warn, unknown
from emgjax._common.parts import ability
from emgjax._common.recording import Setup
from emgjax._common.settings import coerce, taken_by
from emgjax.classifiers import Classifier
from emgjax.config import sections as options
from emgjax.config.keys import DEFAULTS, PART_SECTIONS, SECTIONS, Flat
from emgjax.config.optimisers import OPTIMISERS
from emgjax.config.own_code import name_of
from emgjax.config.parts import Part, choose
from emgjax.data.options import DataOptions
from emgjax.data.recorded import as_described
from emgjax.signal import design_filters, to_samples

# Uncut signal is mostly rest and background, so two of the papers' defaults fail on it.
_ON_UNCUT_SIGNAL: dict[str, Flat] = {
    # The other classes' evidence is driven below a ReLU for good.
    "evidential": {"loss.activation": "softplus"},
    # A wide margin from so wide a class is met by merging gestures, far away from it.
    "triplet": {"loss.margin": 1.0},
}


@dataclass(frozen=True)
class Method:
    """The fields are the config's sections. The first of `scorers` is the method's own.

    Attributes:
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
    calibration_open: bool = dataclasses.field(default=False, compare=False)
    set_aside: int | None = dataclasses.field(default=None, compare=False)

    @property
    def parts(self) -> dict[str, Part]:
        """Each part, by the prefix of its settings."""
        named = {section: getattr(self, section) for section in PART_SECTIONS}
        return named | {f"scoring.{scorer.name}": scorer for scorer in self.scorers}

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
        return training.Network(
            self.encoder.made(**dict(self.encoder.settings)),
            loss.made,
            OPTIMISERS[train.optimiser],
            loss.settings_for("objective", "head", "game"),
            {key: getattr(train, key) for key in ("learning_rate", "momentum", "weight_decay")},
            subject_norm=train.subject_norm,
            adversary_weight=train.adversary_weight,
            norm_momentum=train.norm_momentum,
            precision=self.compute.precision,
        )

    @functools.cached_property
    def schedule(self) -> training.Schedule:
        return training.Schedule(**taken_by(training.Schedule, vars(self.train)))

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
        flat |= {f"{section}.name": getattr(self, section).name for section in PART_SECTIONS}
        flat["scorers"] = tuple(scorer.name for scorer in self.scorers)
        sections = {prefix: dict(part.settings) for prefix, part in self.parts.items()}
        sections |= {name: dataclasses.asdict(getattr(self, name)) for name in SECTIONS}
        return flat | {f"{s}.{k}": v for s, values in sections.items() for k, v in values.items()}


def resolve(flat: Flat) -> Method:
    """Checks a flat config. Nothing is read or trained yet."""
    for key in flat:
        section, _, setting = key.partition(".")
        if key not in DEFAULTS and not (section in (*PART_SECTIONS, "scoring") and setting):
            near = [f"{s}.{setting}" for s in PART_SECTIONS if section not in SECTIONS and setting]
            siblings = [known for known in DEFAULTS if known.startswith(f"{section}.")]
            raise unknown("key", key, siblings or dict.fromkeys([*DEFAULTS, *near]))

    def under(prefix: str) -> dict[str, Any]:
        start = f"{prefix}."
        return {k.removeprefix(start): v for k, v in flat.items() if k.startswith(start)}

    def part(kind: str, fallback: str | None = None) -> Part:
        settings = under(kind)
        return choose(kind, settings.pop("name") or fallback, kind, settings)

    def scorer(choice: Any) -> Part:
        prefix = f"scoring.{name_of(choice)}"
        return choose("scorer", choice, prefix, under(prefix))

    if flat["train.piece_windows"] and isinstance(flat["loss.name"], str):
        flat = _ON_UNCUT_SIGNAL.get(flat["loss.name"], {}) | flat
    loss = part("loss")
    direct = isinstance(loss.made, Classifier)
    if loss.custom and not direct:
        loss = _without_unused_head(loss, flat["scorers"])
    chosen = flat["scorers"] or loss.made.scorers
    chosen = chosen if isinstance(chosen, list | tuple) else [chosen]
    scorers = {name_of(choice): scorer(choice) for choice in chosen}
    for unused in {key.split(".")[0] for key in under("scoring")} - scorers.keys():
        scorer(unused)
    seeds = tuple(sorted(set(coerce("seed", flat["seed"], tuple[int, ...]))))
    if not seeds or seeds[0] < 0:
        raise UserError("seed must be a number from 0 up, or several of them.")

    sections = {name: kind(**under(name)) for name, kind in SECTIONS.items()}
    sections["data"] = as_described(sections["data"])
    if path := sections["data"].path:
        absolute = str(Path(path).expanduser().absolute())
        sections["data"] = dataclasses.replace(sections["data"], path=absolute)
    if path := sections["train"].base_path:
        absolute = str(Path(path).expanduser().absolute())
        sections["train"] = dataclasses.replace(sections["train"], base_path=absolute)
    method = Method(
        name=str(flat["name"]),
        seeds=seeds,
        ensemble=coerce("ensemble", flat["ensemble"], bool),
        inputs=part("inputs"),
        encoder=part("encoder", "none" if direct else "mlp"),
        loss=loss,
        labels=part("labels"),
        protocol=part("protocol"),
        adapt=part("adapt"),
        decision=part("decision"),
        scorers=tuple(scorers.values()),
        calibration_open=flat["protocol.name"] == "cross_session"
        and "protocol.calibration_repetitions" not in flat,
        **sections,
    )
    if direct:
        _check_direct(method)
    _check_uncut(method)
    return method


def _without_unused_head(loss: Part, scorers: Any) -> Part:
    """A scorer that reads logits keeps the head, as the runs of earlier releases did."""
    named = scorers if isinstance(scorers, list | tuple) else [scorers]
    if any(callable(scorer) or scoring.get(scorer).needs for scorer in named):
        return loss
    return dataclasses.replace(loss, made=losses.get(loss.given, loss.settings_for("objective")))


def _check_uncut(method: Method) -> None:
    train = method.train
    signal = method.signal
    if method.threshold.rule == "budget" and method.ensemble:
        raise UserError("threshold.rule=budget is set on one model, and not on an ensemble.")
    if method.replays_held_out and signal.sequence_stride_ms not in (None, signal.stride_ms):
        raise UserError(
            "With train.piece_windows or a budget, all windows are one stride apart. Leave "
            "signal.sequence_stride_ms out."
        )
    if method.has_base and (isinstance(method.loss.made, Classifier) or train.subject_norm):
        raise UserError(
            "A base is for a network without train.subject_norm. Set train.base_epochs=0 and "
            "train.base_path=None."
        )


def _check_direct(method: Method) -> None:
    loss = method.loss.name
    if method.encoder.name != "none":
        raise UserError(
            f"Loss {loss!r} is fitted to the inputs directly, and cannot train encoder "
            f"{method.encoder.name!r}. Set encoder.name=none."
        )
    if method.train.subject_norm or method.train.adversary_weight:
        raise UserError(f"Loss {loss!r} has no network for train.subject_norm or adversary_weight.")
