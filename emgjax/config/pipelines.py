"""From a method to its pipeline, and from a pipeline to the method that names its parts."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from emgjax import decisions, recognition, training
from emgjax._common.errors import UserError, Warn, blame, log_warning, look_up
from emgjax._common.parts import unbound
from emgjax._common.recording import Name, Setup
from emgjax._common.settings import keywords
from emgjax.config.keys import DEFAULTS
from emgjax.config.method import Method
from emgjax.config.own_code import name_of
from emgjax.config.parts import Part, as_choice
from emgjax.config.resolving import resolve


def pipeline_for(
    method: Method,
    scorer: Part,
    setup: Setup,
    classes: Sequence[Name],
    warn: Warn = log_warning,
    **fitted: Any,
) -> recognition.Pipeline:
    """With its thresholds set. `fitted` has the model and what was learned, by field."""
    fields: dict[str, Any] = {
        "scorer": scorer.made,
        "thresholds": np.ones(len(classes)),
        "window_ms": method.signal.window_ms,
        "stride_ms": method.signal.stride_ms,
        "filters": method.filters(setup),
        "inputs": method.inputs.made,
        "input_settings": method.inputs.settings_for("compute"),
        "rest": classes.index(setup.rest) if setup.rest in classes else None,
    }
    pipeline = recognition.Pipeline(setup, **fields | deciding(method, scorer) | fitted)
    if pipeline.calibration.held_out is None:
        return pipeline
    calibration = pipeline.calibration._replace(settings=scorer.settings_for("fit"))
    return recognition.adjust(pipeline, vars(method.threshold), calibration=calibration, warn=warn)


def deciding(method: Method, scorer: Part) -> dict[str, Any]:
    """The fields of `Pipeline` that follow from `decision.*` and `adapt.*`."""
    adapt = method.adapt
    drifts = adapt["drift"] and recognition.can_move(method.model, scorer.made)
    drift = {"rate": adapt["drift_rate"], "reach": adapt["drift_reach"]} if drifts else None
    return {"rule": method.decision.function, "drift": drift}


def tuning_of(method: Method) -> dict[str, Any]:
    return {name: method.adapt[name] for name in ("tune_steps", "tune_rate")}


def method_of(pipeline: recognition.Pipeline) -> Method:
    """Its parts by name, as a config would choose them. How it was trained is not known."""
    model = pipeline.model
    drift = pipeline.drift or {}
    parts = {"inputs": (pipeline.inputs, pipeline.input_settings), "decision": (pipeline.rule, {})}
    if isinstance(model, training.Network):
        layers = {name: getattr(model.encoder, name) for name in keywords(type(model.encoder))}
        parts["encoder"] = getattr(type(model.encoder), "_nnx", type(model.encoder)), layers
        parts["loss"] = model.loss, model.loss_settings
    else:
        parts["loss"] = model.classifier, {**model.settings, "cross_fit": model.cross_fit}
    flat = DEFAULTS | {
        "name": "pipeline",
        "signal.window_ms": pipeline.window_ms,
        "signal.stride_ms": pipeline.stride_ms,
        "scorers": [as_choice("scorer", pipeline.scorer)],
        "adapt.drift": pipeline.drift is not None,
        **{f"adapt.drift_{name}": drift[name] for name in ("rate", "reach") if name in drift},
        **{f"threshold.{name}": value for name, value in pipeline.calibration.point.items()},
    }
    scorer = name_of(as_choice("scorer", pipeline.scorer))
    flat |= {f"scoring.{scorer}.{name}": x for name, x in pipeline.calibration.settings.items()}
    for kind, (part, settings) in parts.items():
        wrapped = dataclasses.is_dataclass(part) and not isinstance(part, type)
        field, function = next(iter(vars(part).items())) if wrapped else ("", part)
        bare = dataclasses.replace(part, **{field: unbound(function)}) if wrapped else unbound(part)
        bound = {**getattr(function, "keywords", {}), **settings}
        flat[f"{kind}.name"] = as_choice(kind, bare)
        flat |= {f"{kind}.{name}": value for name, value in bound.items()}
    return resolve(flat)


def check_use(method: Method, classes: Sequence[Name], setup: Setup) -> None:
    """Refuses settings of `decision` and `adapt` that would only fail once the model is in use."""
    with blame(f"Decision rule {method.decision.name!r}"):
        decisions.decide(method.decision.function, None, decisions.Window(0, 1.0, 0.5, 0.1, 0.05))
    if method.adapt["gesture"] is not None:
        class_index(method.adapt["gesture"], classes, setup)
    recognition.check_tuning(**tuning_of(method))
    if not all(0 <= method.adapt[key] <= 1 for key in ("drift_rate", "drift_reach")):
        raise UserError("adapt.drift_rate and adapt.drift_reach must be between 0 and 1.")
    if method.adapt["drift"] and not any(deciding(method, s)["drift"] for s in method.scorers):
        raise UserError(
            f"adapt.drift moves the class means, which scorer {method.scorers[0].name!r} does not "
            "follow. Use scorer 'nearest_centroid', or set adapt.drift=False."
        )


def class_index(gesture: object, classes: Sequence[Name], setup: Setup) -> int:
    """The place of a gesture among `classes`, by its label or its display name."""
    shown = {name: index for index, name in enumerate(display_names(classes, setup))}
    return look_up("gesture", str(gesture), shown | {str(c): i for i, c in enumerate(classes)})


def display_names(classes: Sequence[Name], setup: Setup) -> list[str]:
    return [setup.gestures.get(label, str(label)) for label in classes]


def calibration_gesture(method: Method, pipeline: Any, classes: Sequence[Name]) -> int:
    """The class that `one_gesture` asks for: `adapt.gesture`, or the one that shows a turn best."""
    if method.adapt["gesture"] is None:
        return int(pipeline.reference["gesture"])
    return class_index(method.adapt["gesture"], classes, pipeline.setup)
