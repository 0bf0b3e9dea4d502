"""A run goes on as it began, even where a default or a shipped config has been corrected since."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emgjax._common.errors import log_warning
from emgjax._common.files import is_there
from emgjax.config.method import Method
from emgjax.config.sections import Adapting
from emgjax.config.stored import stored_method
from emgjax.experiment.folder.reader import RunFolder

# What marks a method, and then each corrected setting as (it was, it is).
_CORRECTED: tuple[tuple[dict[str, Any], dict[str, tuple[Any, Any]]], ...] = (
    ({"loss.name": "center"}, {"loss.follow_classes": (False, True)}),
    (
        {"encoder.name": "spectrum_cnn", "train.optimiser": "sgd"},
        {
            "train.learning_rate": (5e-4, 0.05),
            "protocol.rest": (None, True),
            "data.trim_ninapro_rest": (True, False),
        },
    ),
    (
        {"loss.name": "lda", "loss.cross_fit": 0, "signal.window_ms": 250},
        {"inputs.names": (("HTD",), ("RMS", "MAV", "WL"))},
    ),
    ({"encoder.name": "causal"}, {"train.made_up_minutes": (0, 20)}),
    ({"loss.name": "triplet", "encoder.name": "causal"}, {"loss.margin": (20, 1)}),
)


def as_begun(methods: Sequence[Method], workdir: Path, *, rescore: bool = False) -> list[Method]:
    """The methods, with the earlier settings where the folder has those."""
    stored = RunFolder(workdir).methods if is_there(workdir / "config.json") else {}

    def kept(method: Method) -> Method:
        record = stored.get(method.name)
        headless = method.loss.custom and getattr(method.loss.made, "head", True) is None
        if (
            record
            and headless
            and callable(method.loss.given)
            and "max_probability" in record.scorers
        ):
            # An earlier release gave this loss a head, which its checkpoints hold.
            scorers = dict.fromkeys(
                [*(scorer.name for scorer in method.scorers), "max_probability"]
            )
            method = changed(method, {"scorers": tuple(scorers)})
        if record and method.calibration_open:
            method = method.with_calibration(
                record.settings.get("protocol.calibration_repetitions", 0)
            )
        settings = method.settings()
        old = _earlier(record.settings, settings) if record else {}
        untuned = record and record.settings.get("adapt.tune_steps") == 0
        if untuned and not rescore and settings["adapt.tune_steps"] == Adapting.tune_steps:
            old["adapt.tune_steps"] = 0
        if old:
            listed = ", ".join(f"{key}={value}" for key, value in old.items())
            log_warning(
                f"{workdir} began {method.name} with {listed}, and goes on so. For today's "
                "settings, use another workdir."
            )
            method = changed(method, old)
        if record and method.protocol.name == "leave_subject_out":
            splits = (split for m in record.members for split in m.splits.get("calibration", ()))
            count = max([method.calibration_repetitions or 0, *(len(s[2]) for s in splits)])
            method = dataclasses.replace(method, set_aside=count)
        return method

    def changed(method: Method, settings: dict[str, Any]) -> Method:
        custom = [prefix for prefix, part in method.parts.items() if part.custom]
        return stored_method(method.settings() | settings, custom, method.own_parts)

    return [kept(method) for method in methods]


def _earlier(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: was
        for marks, corrected in _CORRECTED
        if all(asked.get(mark) == value for mark, value in marks.items())
        for key, (was, now) in corrected.items()
        if asked.get(key) == now and _as_tuple(stored.get(key, was)) == was
    }


def _as_tuple(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value
