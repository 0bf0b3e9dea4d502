"""From a flat config to a `Method`: its keys are checked, and its parts looked up."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emgjax import losses, metrics, scoring
from emgjax._common.errors import UserError, unknown
from emgjax._common.settings import coerce
from emgjax.classifiers import Classifier
from emgjax.config.keys import DEFAULTS, IN_TRAINING, PART_SECTIONS, SECTIONS, Flat, listed
from emgjax.config.method import Method
from emgjax.config.own_code import digest, name_of
from emgjax.config.parts import Part, choose, settings_of
from emgjax.data.recorded import as_described

# Uncut signal is mostly rest and background, so two of the papers' defaults fail on it.
_ON_UNCUT_SIGNAL: dict[str, Flat] = {
    # The other classes' evidence is driven below a ReLU for good.
    "evidential": {"loss.activation": "softplus"},
    # A wide margin from so wide a class is met by merging gestures, far away from it.
    "triplet": {"loss.margin": 1.0},
}


def resolve(flat: Flat) -> Method:
    """Checks a flat config. Nothing is read or trained yet."""
    in_training = _in_training(flat)
    own_metrics = _own_metrics(flat["metrics.extra"])
    flat = _by_names(flat, in_training, own_metrics)
    for key in flat:
        section, _, setting = key.partition(".")
        if key not in DEFAULTS and not (section in (*PART_SECTIONS, "scoring") and setting):
            near = [f"{s}.{setting}" for s in PART_SECTIONS if section not in SECTIONS and setting]
            siblings = [known for known in DEFAULTS if known.startswith(f"{section}.")]
            siblings += [k for k in _keys_of(in_training) if k.startswith(f"{section}.")]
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
    chosen = listed(flat["scorers"] or loss.made.scorers)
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
        in_training=in_training,
        own_metrics=own_metrics,
        calibration_open=flat["protocol.name"] == "cross_session"
        and "protocol.calibration_repetitions" not in flat,
        **sections,
    )
    if direct:
        _check_direct(method)
    _check_uncut(method)
    _check_ranking(method)
    return method


def _in_training(flat: Flat) -> dict[str, Part]:
    parts: dict[str, Part] = {}
    for kind, key in IN_TRAINING.items():
        section = key.split(".")[0]
        keys = {name: f"{section}.{name}" for name in settings_of(kind, flat[key])}
        for name in (name for name in keys if keys[name] in {*DEFAULTS, *_keys_of(parts)}):
            raise UserError(
                f"Rename the argument {name!r} of {name_of(flat[key])}. Its key would be "
                f"{keys[name]}, which means something else already."
            )
        settings = {name: flat[full] for name, full in keys.items() if full in flat}
        parts[kind] = choose(kind, flat[key], section, settings)
    return parts


def _keys_of(in_training: Mapping[str, Part]) -> list[str]:
    sections = {kind: key.split(".")[0] for kind, key in IN_TRAINING.items()}
    return [f"{sections[k]}.{name}" for k, part in in_training.items() for name, _ in part.settings]


def _by_names(flat: Flat, in_training: Mapping[str, Part], own_metrics: Sequence[Part]) -> Flat:
    """With only what the fixed sections hold of these parts, which is their names."""
    taken = {"augment.name", *_keys_of(in_training)}
    flat = flat | {IN_TRAINING[kind]: part.name for kind, part in in_training.items()}
    flat["metrics.extra"] = tuple(metric.name for metric in own_metrics)
    return {key: value for key, value in flat.items() if key not in taken}


def _own_metrics(functions: Any) -> tuple[Part, ...]:
    parts: dict[str, Part] = {}
    for function in listed(functions):
        if not callable(function):
            raise UserError(f"metrics.extra takes functions of a Predictions, not {function!r}.")
        name = name_of(function)
        taken = name in {*parts, *metrics.NAMES}
        if taken or not name.isidentifier() or name.startswith("validation_"):
            raise UserError(
                f"A metric of your own goes by its function's name, which cannot be {name!r}. "
                "Define it with `def`, and a name that no other metric has."
            )
        parts[name] = Part(name, function, (), digest(function, {}), function)
    return tuple(parts.values())


def _check_ranking(method: Method) -> None:
    choices = [f"validation_{name}" for name in (*metrics.ON_VALIDATION, *method.metrics.extra)]
    if method.metrics.rank_by not in choices:
        raise unknown("validation metric in metrics.rank_by:", method.metrics.rank_by, choices)


def _without_unused_head(loss: Part, scorers: Any) -> Part:
    """A scorer that reads logits keeps the head, as the runs of earlier releases did."""
    if any(callable(scorer) or scoring.get(scorer).needs for scorer in listed(scorers)):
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
