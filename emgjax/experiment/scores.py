"""From a stack of trained members to what a run stores of them: outputs, scores and the replay."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from emgjax import recognition, scoring
from emgjax._common.errors import Warn, blame
from emgjax._common.recording import name_array
from emgjax.config.method import Method
from emgjax.config.parts import Part
from emgjax.config.pipelines import pipeline_for
from emgjax.experiment.calibrations import adapted_to_sessions
from emgjax.experiment.folder.arrays import Arrays
from emgjax.experiment.folder.records import STRETCHES
from emgjax.experiment.plan import Member
from emgjax.experiment.signals import Test
from emgjax.experiment.wearer import as_arrays, of_member
from emgjax.losses import Outputs
from emgjax.recognition import Pipeline, Screened
from emgjax.training import Trained

_REPLAYED = {"replay_prediction": np.int16, "replay_confidence": float, "replay_reason": np.int8}


class Wearer(NamedTuple):
    """A trained member and one of its tested subjects.

    Attributes:
        wanted: each method that shares the member, with a scorer whose results are missing.
    """

    member: Member
    trained: Trained
    test: Test
    wanted: Sequence[tuple[Method, Part]]


def scoring_of(method: Method, scorer: Part) -> Hashable:
    """Equal for methods that calibrate alike. An own scorer's digest covers its settings."""
    return scorer.name, scorer.custom or scorer.settings, method.metrics.grace_ms


def score(
    wearers: Sequence[Wearer], warn: Warn, **layout: Any
) -> tuple[list[Arrays], list[list[Arrays]]]:
    """Each wearer's outputs, and for each place in `wanted` each wearer's scores.

    They must want the same `scoring_of` in each place. `layout` is as for `recognition.Stack`.
    """
    wanted = wearers[0].wanted
    stack = recognition.Stack(
        [wearer.trained for wearer in wearers],
        [wearer.test.subject for wearer in wearers],
        uncut=any(method.replays_held_out for method, _ in wanted),
        **layout,
    )
    distinct = {scoring_of(*pair): pair for pair in wanted}
    fitted = {key: calibrated(stack, *pair) for key, pair in distinct.items()}
    rows = [
        [_pipeline(w, *w.wanted[place], own) for w, own in zip(wearers, fitted[key], strict=True)]
        for place, key in enumerate(itertools.starmap(scoring_of, wanted))
    ]
    # Each scorer is applied once, as trained, however many methods then adapt it.
    by_scoring = {scoring_of(*pair): row for pair, row in zip(wanted, rows, strict=True)}
    as_trained = [[_without_drift(pipeline) for pipeline, _ in row] for row in by_scoring.values()]
    windows = {test: test.windows(test.rows) for test in {wearer.test for wearer in wearers}}
    seen, places = zip(*(windows[wearer.test] for wearer in wearers), strict=True)
    outputs, tested = recognition.judge_stack(as_trained, seen, **layout)
    outputs = list(map(_outputs, wearers, stack.examples, outputs(places)))

    replays: list[Any] = []
    if not all(method.adapts for method, _ in wanted):
        columns = zip(*as_trained, strict=True)
        replays = _in_parts(map(_replay_parts, wearers, columns), layout)
    scores = []
    for place, row in enumerate(rows):
        scorer = list(by_scoring).index(scoring_of(*wanted[place]))
        results = [
            as_arrays(pipeline) | budget | {"prediction": own[0][at], "confidence": own[1][at]}
            for (pipeline, budget), own, at in zip(row, tested[scorer], places, strict=True)
        ]
        if wanted[place][0].adapts:
            pipelines = [pipeline for pipeline, _ in row]
            further = _adapted(wearers, place, pipelines, results, warn, layout)
        else:
            further = [
                _replay(w.test, own[scorer]) for w, own in zip(wearers, replays, strict=True)
            ]
        scores.append(list(map(dict.__or__, results, further)))
    return outputs, scores


def calibrated(stack: recognition.Stack, method: Method, scorer: Part) -> list[dict[str, Any]]:
    """Each member's `scorer_state` and `calibration`."""
    with blame(f"Scorer {scorer.name!r}"):
        fitted = stack.calibrate(scorer.made, scorer.settings_for("fit"), method.metrics.grace_ms)
    return [{"scorer_state": state, "calibration": calibration} for state, calibration in fitted]


def _pipeline(
    wearer: Wearer, method: Method, scorer: Part, fitted: dict[str, Any]
) -> tuple[Pipeline, Arrays]:
    """With what is stored of a budget."""
    member, trained, test, _ = wearer
    doubts: list[str] = []
    pipeline = pipeline_for(
        *(method, scorer, member.data.setup, member.task.classes, doubts.append),
        model=member.task.model,
        variables=trained.variables,
        **of_member(member.record, test.subject, method.train.subject_norm),
        **test.fitted | fitted,
    )
    budget = {"budget_threshold": pipeline.thresholds[0], "budget_vouched": np.array(not doubts)}
    return pipeline, budget if method.threshold.rule == "budget" else {}


def _without_drift(pipeline: Pipeline) -> Pipeline:
    return dataclasses.replace(pipeline, drift=None) if pipeline.drift else pipeline


def _outputs(wearer: Wearer, examples: dict[str, Any], outputs: Outputs) -> Arrays:
    test, train = wearer.test, examples["train"]
    normaliser = wearer.trained.variables["normaliser"]
    sampled = test.rows[test.described["sample_test"]]
    arrays = test.described | {
        "embedding": outputs.embedding.astype(np.float32),
        "centroids": examples["centroids"],
        "sample_test_inputs": test.sample_of_inputs(normaliser, sampled),
        "sample_train_inputs": test.sample_of_inputs(normaliser, examples["rows"]),
        "sample_train_embedding": train["embedding"],
        "sample_train_label": test.labels[wearer.member.task.windows.label[examples["rows"]]],
        **{f"sample_validation_{k}": v for k, v in examples.get("validation", {}).items()},
    }
    if outputs.branches > 1:
        arrays["branch_prediction"] = scoring.branch_scores(outputs).argmax(2)
    return arrays


def _replay_parts(wearer: Wearer, pipelines: Sequence[Pipeline]) -> Iterator[Any]:
    return ((pipelines, windows) for windows in wearer.test.replay(pipelines[0]))


def _in_parts(
    members: Iterable[Iterator[tuple[Sequence[Pipeline], Screened]]], layout: dict[str, Any]
) -> list[dict[int, list[Any]]]:
    """Judges all members' first parts together, then their second parts, and so on.

    A part is a pipeline for each scorer, and windows. The results are by member, scorer and part.
    """
    members = list(members)
    results: list[Any] = [defaultdict(list) for _ in members]
    for parts in itertools.zip_longest(*members):
        columns, windows = zip(*filter(None, parts), strict=True)
        _, judged = recognition.judge_stack(list(zip(*columns, strict=True)), windows, **layout)
        for scorer, row in enumerate(judged):
            for result, own in zip(itertools.compress(results, parts), row, strict=True):
                result[scorer].append(own)
    return results


def _replay(test: Test, parts: Sequence[Any]) -> Arrays:
    """Thresholds and the rule are applied as a run is read, so changing them needs no replay."""
    return {STRETCHES: test.packed_stretches} | {
        name: np.concatenate([np.empty(0, kind), *(part[column] for part in parts)]).astype(kind)
        for column, (name, kind) in enumerate(_REPLAYED.items())
    }


def _adapted(
    wearers: Sequence[Wearer],
    place: int,
    pipelines: Sequence[Pipeline],
    scores: Sequence[Arrays],
    warn: Warn,
    layout: dict[str, Any],
) -> list[Arrays]:
    """What adapting makes of the trained models' `scores`. Drift goes on through a session."""
    members = [
        _Sessions(wearer, wearer.wanted[place][0], pipeline, unadapted, warn)
        for wearer, pipeline, unadapted in zip(wearers, pipelines, scores, strict=True)
    ]
    tests = _in_parts((member.test_parts() for member in members), layout)
    replays = _in_parts((member.replay_parts() for member in members), layout)
    return [m.results(t[0], r[0]) for m, t, r in zip(members, tests, replays, strict=True)]


class _Sessions:
    """One member, adapted to each of its tested sessions."""

    def __init__(
        self, wearer: Wearer, method: Method, trained: Pipeline, scores: Arrays, warn: Warn
    ) -> None:
        self._test = wearer.test
        self._trained = trained
        self._scores = scores
        self._wearings = adapted_to_sessions(method, wearer.member.task, trained, wearer.test, warn)
        self._places: list[tuple[np.ndarray, Any]] = []

    def test_parts(self) -> Iterator[Any]:
        test = self._test
        for session in test.set_aside:
            adapted = self._wearings.get(session)
            if adapted or self._trained.drift:
                chosen = test.described["session"].astype(str) == str(session)
                windows, places = test.windows(test.rows[chosen], adapted)
                self._places.append((chosen, places))
                yield [adapted or self._trained], windows

    def replay_parts(self) -> Iterator[Any]:
        for session, stretches in itertools.groupby(self._test.stretches, lambda s: s.session):
            pipeline = self._wearings.get(session, self._trained)
            yield [pipeline], self._test.screened(pipeline, list(stretches))

    def results(self, tests: Sequence[Any], replays: Sequence[Any]) -> Arrays:
        wearings = self._wearings.values()
        arrays = _replay(self._test, replays) | {
            "adapted_session": name_array(list(self._wearings)),
            "adapted_turn": np.array([wearing.turn for wearing in wearings], float),
            "adapted_confidence": np.array([w.calibration.held_out.confidence for w in wearings]),
        }
        for column, name in enumerate(("prediction", "confidence")):
            arrays[f"unadapted_{name}"] = self._scores[name]
            arrays[name] = self._scores[name].copy()
            for (chosen, places), judged in zip(self._places, tests, strict=True):
                arrays[name][chosen] = judged[column][places]
        return arrays
