"""From a trained member to a `Pipeline`, and setting a pipeline's thresholds."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from emgjax import adaptation, decisions, scoring, signal, training
from emgjax._common.errors import UserError, Warn, log_warning
from emgjax._common.recording import Dataset, Name, Setup
from emgjax._common.rows import evenly
from emgjax._common.settings import refuse_others
from emgjax.protocols import Windows
from emgjax.recognition.classes import Classes
from emgjax.recognition.pipeline import Pipeline
from emgjax.recognition.rehearsal import rehearsal_of
from emgjax.recognition.stacks import Stack

_MOST_WINDOWS = 6000
_WINDOWS_PER_BLOCK = 256


def calibrate(
    member: training.Trained,
    data: Dataset | Setup,
    scorer: Any = None,
    settings: Mapping[str, Any] | None = None,
    *,
    subject: Name | None = None,
    threshold: Mapping[str, Any] | None = None,
    **fields: Any,
) -> Pipeline:
    """A member of `training.fit` as a whole recogniser. No test window plays a part.

    The scorer and the thresholds are fitted on its validation windows, or by cross-fitting. The
    guard, and what adapting needs, are fitted on the signal of its training windows.

    Args:
        data: the recordings that `signal.prepare` cut. With only their `Setup`, the guard has no
            limits and the pipeline cannot adapt.
        scorer, settings: as for `scoring.calibrate`. By default, the model's first scorer.
        subject: the wearer. It may be left out if the member is tested on one person.
        threshold: as for `adjust`. By default 90% of the held-out windows are accepted.
        fields: of `Pipeline`. Give `inputs`, `input_settings`, `window_ms`, `stride_ms` and
            `filters` as you gave them to `signal.prepare`.

    >>> import emgjax
    >>> from emgjax import protocols, recognition, signal, training
    >>> data = emgjax.load_dataset("simulated", subjects=[1])
    >>> inputs, windows = signal.prepare(data, "mav")
    >>> (member,) = training.fit(training.Direct(), inputs, windows, protocols.holdout(windows))
    >>> recognition.calibrate(member, data, inputs="mav", rule="vote")
    Pipeline(mav, Direct, max_probability, vote; 64 channels)
    """
    if not isinstance(member, training.Trained) or not isinstance(data, Dataset | Setup):
        raise UserError(
            "calibrate takes one member of `training.fit`, as in `fleet[0]`, and then its data set "
            f"or `Setup`, not a {type(member).__name__} and a {type(data).__name__}."
        )
    task = member.task
    if member.history.failed:
        raise UserError(f"Member {task.name} diverged. Choose another fold or seed.")
    wearers = task.subjects or task.people
    if subject not in task.people and (subject is not None or len(wearers) > 1):
        raise UserError(f"This member is for subjects {task.people}. Name one as `subject`.")
    subject = wearers[0] if subject is None else subject
    setup = data.setup if isinstance(data, Dataset) else data
    scorer = scoring.get(scorer or task.model.scorers[0])
    if "thresholds" in fields:
        raise UserError("calibrate sets the thresholds. Say how with `threshold`, as for `adjust`.")
    refuse_others("the scorer", settings or {}, scorer.fit)

    uncut = not task.windows.regular.all() or (threshold or {}).get("rule") == "budget"
    stack = Stack([member], [subject], uncut=uncut)
    ((state, calibration),) = stack.calibrate(scorer, settings or {}, grace_ms=1000.0)
    of_member: dict[str, Any] = {
        "rest": task.classes.index(setup.rest) if setup.rest in task.classes else None,
        "quiet_level": task.fold.quiet_level,
        "subject": task.people.index(subject) * task.model.subject_norm,
        "calibration": calibration._replace(
            settings=settings or {}, rehearsal=rehearsal_of(task, subject)
        ),
    }
    unset = np.ones(len(task.classes))
    pipeline = Pipeline(
        setup, task.model, member.variables, scorer, state, unset, **of_member | fields
    )
    if isinstance(data, Dataset):
        fields = _fitted_to_signal(pipeline, member, subject, data) | fields
    return adjust(pipeline, {"rule": "acceptance", **(threshold or {})}, **fields)


def adjust(
    pipeline: Pipeline,
    threshold: Mapping[str, Any] | None = None,
    *,
    warn: Warn = log_warning,
    **fields: Any,
) -> Pipeline:
    """The pipeline with another operating point, or other `fields` such as `rule` or `guarded`.

    `threshold` changes the operating point: any of `rule`, `target`, `per_class` and `margin`, as
    for `scoring.fit_thresholds`. The rule "budget" takes false activations an hour for its target.
    A new rule does not keep the old one's target.
    Every rule but "fixed" needs a pipeline from `calibrate` or from a run.

    >>> from emgjax import recognition, signal, training
    >>> parts = training.Direct("lda"), {}, "max_probability", {}, [0.5, 0.5]
    >>> pipeline = recognition.Pipeline(signal.Setup("mine", 200, (1, 8)), *parts)
    >>> recognition.adjust(pipeline, {"rule": "fixed", "target": 0.8}, rule="latch").thresholds
    array([0.8, 0.8])
    """
    refuse_others("the threshold", threshold or {}, scoring.fit_thresholds)
    refuse_others("a pipeline", fields, Pipeline)
    pipeline = dataclasses.replace(pipeline, **fields)
    calibration = pipeline.calibration
    point = dict(calibration.point)
    rules = {point.get("rule"), (threshold or {}).get("rule", point.get("rule"))}
    if len(rules) > 1:  # Each rule's target is on a scale of its own.
        point.pop("target", None)
    point |= threshold or {}
    classes = len(pipeline.thresholds)
    within_budget = point.get("rule") == "budget"
    outdated = "calibration" in fields or (within_budget and "rule" in fields)
    if not (threshold or (outdated and calibration.held_out)):
        return pipeline
    if calibration.held_out is None:
        if point.get("rule") != "fixed" or "target" not in point:
            raise UserError(
                "This pipeline has no held-out decisions to set thresholds on. Take it from "
                "`recognition.calibrate`, or give the rule 'fixed' and a target."
            )
        return dataclasses.replace(pipeline, thresholds=np.full(classes, point["target"]))
    level = _within_budget(pipeline, point, warn) if within_budget else None
    thresholds, spread = decisions.operating_point(
        calibration.held_out, calibration.blocks, point, classes, level
    )
    calibration = calibration._replace(point=point)
    return dataclasses.replace(
        pipeline, thresholds=thresholds, spread=spread, calibration=calibration
    )


def _within_budget(pipeline: Pipeline, point: Mapping[str, Any], warn: Warn) -> float:
    calibration = pipeline.calibration
    if not calibration.uncut:
        raise UserError(
            "This model kept no uncut held-out signal to set a budget on. Give the run "
            "threshold.rule=budget, as `emgjax score` can, and take the recogniser from that."
        )
    if "target" not in point:
        raise UserError("The rule 'budget' needs a `target`, in false activations an hour.")
    return decisions.threshold_for_budget(
        pipeline.rule,
        calibration.uncut,
        point["target"],
        spread=float(calibration.held_out.confidence.std()),
        stride=pipeline.stride / pipeline.setup.rate,
        rest=pipeline.rest,
        warn=warn,
    )


def cut_rows(
    signals: Sequence[np.ndarray], windows: Windows, rows: np.ndarray, rate: float
) -> signal.Overlapping:
    """Some of one subject's rows of the table, cut from that subject's (samples, channels)."""
    span = round(windows.window_seconds * rate)
    firsts = np.cumsum([0, *map(len, signals)])[windows.recording[rows]]
    starts = firsts + np.round(windows.time[rows] * rate).astype(int) - span
    return signal.Overlapping(np.concatenate(signals, dtype=np.float32), starts, span)


def describe_signal(unfiltered: Any, filtered: Any, setup: Setup) -> tuple[np.ndarray, np.ndarray]:
    """The `signal.channel_statistics` and `adaptation.patterns` of two results of `cut_rows`."""
    statistics = []
    patterns = []
    for rows in np.array_split(np.arange(len(filtered)), -(-len(filtered) // _WINDOWS_PER_BLOCK)):
        statistics.append(
            signal.channel_statistics(unfiltered[rows], block := filtered[rows], setup)
        )
        patterns.append(adaptation.patterns(block, setup).astype(np.float32))
    return np.concatenate(statistics), np.concatenate(patterns)


def _fitted_to_signal(
    pipeline: Pipeline, member: training.Trained, subject: Name, data: Dataset
) -> dict[str, Any]:
    """The `guard`, `repair` and `reference`, once the inputs are known to be those of training."""
    task = member.task
    setup = pipeline.setup
    windows = task.windows
    rows = evenly(member.reference_rows(subject), _MOST_WINDOWS)
    rows = rows[np.argsort(windows.subject[rows], kind="stable")]
    described = []
    for code in np.unique(windows.subject[rows]):
        if windows.subjects[code] not in data.subjects:
            raise UserError(
                "The member's windows are not from this data set. Give `training.fit` the table "
                "from `signal.prepare`, or give `calibrate` a `Setup`."
            )
        theirs = rows[windows.subject[rows] == code]
        signals = [recording.signal for recording in data.read(windows.subjects[code])]
        filtered = [signal.Filter(pipeline.filters)(samples) for samples in signals]
        before, after = (
            cut_rows(each, windows, theirs, setup.rate) for each in (signals, filtered)
        )
        _check_inputs(pipeline, after[:1], task.inputs[theirs[:1]])
        described.append(describe_signal(before, after, setup))
    statistics, patterns = map(np.concatenate, zip(*described, strict=True))
    labels = task.class_indices(rows)
    sittings = windows.subject[rows] * len(windows.sessions) + windows.session[rows]
    guard = fit_screening(statistics, labels, setup, pipeline.rest, pipeline.span)
    reference = adaptation.fit_reference(
        patterns, labels, setup, rest=pipeline.rest, subjects=sittings
    )
    return guard | {"reference": reference | {"people": np.array(len(described))}}


def fit_screening(
    statistics: np.ndarray, labels: np.ndarray, setup: Setup, rest: int | None, span: int
) -> dict[str, Any]:
    """A pipeline's `guard` and `repair`, from the statistics of its training windows."""
    guard = signal.fit_guard(statistics, labels != rest, setup, samples=span)
    return {"guard": guard, "repair": signal.fit_repair(statistics, labels)}


def _check_inputs(pipeline: Pipeline, window: np.ndarray, trained_on: np.ndarray) -> None:
    inputs = Classes.of(pipeline).inputs(window)
    same_shape = window.shape[-1] == pipeline.span and inputs.shape == trained_on.shape
    if not (same_shape and np.allclose(inputs, trained_on, 1e-3, 1e-3 * abs(trained_on).max())):
        raise UserError(
            "This pipeline would not give the model the inputs that it was trained on. Give "
            "`inputs`, `input_settings`, `window_ms` and `filters` as you gave them to "
            "`signal.prepare`, and give `training.fit` its whole table of windows."
        )
