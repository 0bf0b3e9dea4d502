"""A pipeline and a few seconds of a gesture -> a pipeline that knows the gesture as it is now."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from emgjax import adaptation, scoring, signal, training
from emgjax._common.errors import UserError, Warn, log_warning
from emgjax.losses import Outputs
from emgjax.recognition import tuning
from emgjax.recognition.adapting import ON_THE_SCORERS_SCALE, as_trained
from emgjax.recognition.classes import Classes
from emgjax.recognition.examples import Example, check_classes, example_of, labels_of
from emgjax.recognition.fitting import adjust
from emgjax.recognition.pipeline import Calibration, Pipeline, name_of


def enrol(
    pipeline: Pipeline,
    examples: Mapping[int, ArrayLike],
    *,
    names: Sequence[object] | None = None,
    warn: Warn = log_warning,
) -> Pipeline:
    """The pipeline with each of these classes as in its example.

    A network that was trained on uncut signal is tuned, as by `adapt`. Any other model stays as it
    is, and the class goes to the mean of its example (Tam, III-D). A scorer that cannot follow then
    gives way to `nearest_centroid`.

    Args:
        examples: {class index: unfiltered (samples, channels), with the gesture held throughout}.
            The index after the last adds a class.
        names: as for `adapt`, with the new classes too.

    >>> import emgjax, numpy as np
    >>> from emgjax import protocols, recognition, signal, training
    >>> data = emgjax.load_dataset("simulated", subjects=[1])
    >>> inputs, windows = signal.prepare(data, "mav")
    >>> (member,) = training.fit(training.Direct(), inputs, windows, protocols.holdout(windows))
    >>> pipeline = recognition.calibrate(member, data.setup, inputs="mav")
    >>> known, new = len(pipeline.thresholds), np.random.default_rng(0).normal(size=(1000, 64))
    >>> len(recognition.enrol(pipeline, {known: new}).thresholds) - known
    1
    """
    count = len({*range(len(pipeline.thresholds)), *examples}) if examples else 0
    check_classes(examples, count)
    names = names or range(count)
    # An example may be unlike any gesture that the guard's limits come from.
    unlimited = dataclasses.replace(pipeline, guard=None)
    shown = {k: example_of(unlimited, {k: examples[k]}, names) for k in sorted(examples)}
    thresholds = np.pad(pipeline.thresholds, (0, count - len(pipeline.thresholds)), "median")
    if pipeline.calibration.rehearsal.get("piece_windows"):
        pipeline = _tuned(dataclasses.replace(pipeline, thresholds=thresholds), shown)
    else:
        if Classes.of(pipeline).means is None:
            pipeline = _by_nearest_centroid(pipeline, warn)
        pipeline = dataclasses.replace(_moved(pipeline, shown), thresholds=thresholds)

    setup = pipeline.setup
    guard = pipeline.guard
    reference = pipeline.reference
    before = dict(pipeline.calibration.as_trained)
    for index, example in shown.items():
        if guard and index != pipeline.rest:
            guard = signal.widen_guard(guard, example.statistics, setup)
        if "guard" in before and index != pipeline.rest:
            before["guard"] = signal.widen_guard(before["guard"], example.statistics, setup)
        if reference:
            reference = adaptation.update_reference(dict(reference), example.windows, index, setup)
    calibration = pipeline.calibration._replace(as_trained=before)
    return adjust(pipeline, guard=guard, reference=reference, calibration=calibration, warn=warn)


def _moved(pipeline: Pipeline, shown: Mapping[int, Example]) -> Pipeline:
    classes = Classes.of(pipeline)
    means = {
        index: classes.points(classes.encode(classes.inputs(example.windows))).mean(0)
        for index, example in shown.items()
    }
    before = dict(pipeline.calibration.as_trained)
    if "means" in before:  # Later adapting starts from the trained classes and these examples.
        before["means"] = _replaced(before["means"], means)
    calibration = pipeline.calibration._replace(as_trained=before)
    moved = classes.moved(_replaced(classes.means, means))
    return dataclasses.replace(moved, calibration=calibration)


def _replaced(rows: np.ndarray, new: Mapping[int, np.ndarray]) -> np.ndarray:
    return np.array(list((dict(enumerate(rows)) | dict(new)).values()))


def _tuned(pipeline: Pipeline, shown: Mapping[int, Example]) -> Pipeline:
    """The examples become part of the training. Any tuning to the wearing is then done again."""
    trained = as_trained(pipeline)
    classes = Classes.of(trained)
    inputs = {index: classes.inputs(example.windows) for index, example in shown.items()}
    new: dict[str, Any] = {
        "inputs": np.concatenate(list(inputs.values())),
        "label": np.concatenate([labels_of(trained, example) for example in shown.values()]),
    }

    def outdated(label: np.ndarray) -> np.ndarray:
        return np.where(np.isin(label, list(shown)), -1, label)

    rehearsal = dict(trained.calibration.rehearsal)
    rehearsal |= {name: outdated(rehearsal[name]) for name in ("label", "validation_label")}
    calibration = trained.calibration._replace(rehearsal=rehearsal)
    widened = dataclasses.replace(_with_every_class(trained), calibration=calibration)
    (trained,) = tuning.tuned([tuning.Lesson(widened, **new)])

    embed = Classes.of(trained).encode
    means = {index: embed(example).embedding.mean(0) for index, example in inputs.items()}
    centroids = _replaced(calibration.examples["centroids"], means)
    calibration = pipeline.calibration._replace(
        rehearsal=rehearsal | {name: np.concatenate([rehearsal[name], new[name]]) for name in new},
        examples={**calibration.examples, "centroids": centroids},
    )
    fitted: dict[str, Any] = {"variables": trained.variables, "scorer_state": trained.scorer_state}
    pipeline = dataclasses.replace(pipeline, model=trained.model, calibration=calibration, **fitted)
    if not (today := calibration.as_trained.get("lesson")):
        return pipeline
    today = today | {"label": outdated(today["label"])}
    before = {**calibration.as_trained, **fitted, "lesson": today}
    pipeline = dataclasses.replace(pipeline, calibration=calibration._replace(as_trained=before))
    return tuning.tuned([tuning.Lesson(pipeline, **today)])[0]


def _with_every_class(pipeline: Pipeline) -> Pipeline:
    """With a head for as many classes as there are thresholds. Its new weights are zeros."""
    model = pipeline.model.sized(len(pipeline.thresholds))
    x = pipeline.calibration.rehearsal["inputs"][:1]
    shapes = jax.eval_shape(training.init, model, jax.random.key(0), x).params["model"]

    def padded(weights: np.ndarray, wanted: Any) -> np.ndarray:
        wider = np.zeros(wanted.shape, wanted.dtype)
        wider[tuple(map(slice, weights.shape))] = weights
        return wider

    params = jax.tree.map(padded, pipeline.variables["params"], shapes)
    variables = pipeline.variables | {"params": params}
    return dataclasses.replace(pipeline, model=model, variables=variables)


def _by_nearest_centroid(pipeline: Pipeline, warn: Warn) -> Pipeline:
    examples = pipeline.calibration.examples
    point = dict(pipeline.calibration.point)
    lack = f"Scorer {name_of(pipeline.scorer.score)} cannot follow new examples"
    if not examples:
        raise UserError(
            f"{lack}. Use nearest_centroid, or a pipeline from `recognition.calibrate`."
        )
    kind = "validation windows" if examples["held_out"] else "training windows, which is stricter"
    warn(
        f"{lack}, so the recogniser now uses nearest_centroid, with its threshold set again on "
        f"{kind}."
    )
    if point.get("rule") in ON_THE_SCORERS_SCALE:
        point = {name: point[name] for name in point.keys() - {"rule", "target"}}
    scorer = scoring.get("nearest_centroid")
    state = {"centroids": examples["centroids"]}
    decided = scoring.decide(scorer, state, Outputs(examples["embedding"]))
    blocks = np.zeros(len(examples["label"]), int)
    calibration = Calibration(
        scoring.Scored(examples["label"], *decided), blocks, point, {}, examples
    )
    return dataclasses.replace(pipeline, scorer=scorer, scorer_state=state, calibration=calibration)
