"""From a stack of trained members to what a run stores of them: outputs, scores and the replay."""

import dataclasses
import functools
import itertools
import json
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from emgjax import recognition
from emgjax._common.errors import blame
from emgjax._common.recording import Name, name_array
from emgjax.config import parts
from emgjax.config.method import Method
from emgjax.config.pipelines import pipeline_for
from emgjax.experiment.calibrations import session_wearings
from emgjax.experiment.folder.arrays import Arrays
from emgjax.experiment.folder.records import STRETCHES
from emgjax.experiment.plan import Member
from emgjax.experiment.testing import Part, Test
from emgjax.experiment.wearer import as_arrays
from emgjax.losses import Outputs
from emgjax.recognition import Pipeline
from emgjax.scoring import branch_scores
from emgjax.training import Trained

_JUDGED = {"prediction": np.int16, "confidence": float, "reason": np.int8}


class Wearer(NamedTuple):
    """A trained member and one of its tested subjects.

    Attributes:
        missing: each method that shares the member, with a scorer whose results are missing.
        rehearsal: as in `recognition.Calibration`, if one of those methods tunes.
    """

    member: Member
    trained: Trained
    test: Test
    missing: Sequence[tuple[Method, parts.Part]]
    rehearsal: Arrays


def scoring_of(method: Method, scorer: parts.Part) -> Hashable:
    """Equal for methods that calibrate alike. An own scorer's digest covers its settings."""
    return scorer.name, scorer.custom or scorer.settings, method.metrics.grace_ms


def score(wearers: Sequence[Wearer], **layout: Any) -> list[list[Arrays]]:
    """For each wearer, its outputs and then its missing scores.

    All must lack the same `scoring_of` in each place. `layout` is as for `recognition.Stack`.
    """
    stack = recognition.Stack(
        [wearer.trained for wearer in wearers],
        [wearer.test.subject for wearer in wearers],
        uncut=any(method.replays_held_out for method, _ in wearers[0].missing),
        **layout,
    )
    fitted: dict[Hashable, Any] = {}
    rows = []  # One for each method and scorer, with a column for each wearer.
    for place, pair in enumerate(wearers[0].missing):
        if (scoring := scoring_of(*pair)) not in fitted:
            fitted[scoring] = calibrated(stack, *pair)
        rows.append(
            [_Scored(w, place, fit) for w, fit in zip(wearers, fitted[scoring], strict=True)]
        )

    windows_of = functools.cache(Test.windows)
    tested = [windows_of(wearer.test) for wearer in wearers]
    outputs = _judge(rows, tested, layout).outputs([part.places for part in tested])
    if fixed := [row for row in rows if not row[0].method.adapts]:
        for replays in itertools.zip_longest(*(m.test.replay(m.pipeline, {}) for m in fixed[0])):
            _judge(fixed, replays, layout)
    for row in (row for row in rows if row[0].method.adapts):
        for sessions in itertools.zip_longest(*map(_Scored.adapted, row, _adapted(row))):
            _judge([row], sessions, layout)
    return [
        [_outputs(wearer, examples, embedded), *(member.arrays for member in column)]
        for wearer, examples, embedded, *column in zip(
            wearers, stack.examples, outputs, *rows, strict=True
        )
    ]


def calibrated(
    stack: recognition.Stack, method: Method, scorer: parts.Part
) -> list[dict[str, Any]]:
    """Each member's `scorer_state` and `calibration`."""
    with blame(f"Scorer {scorer.name!r}"):
        fitted = stack.calibrate(scorer.made, scorer.settings_for("fit"), method.metrics.grace_ms)
    return [{"scorer_state": state, "calibration": calibration} for state, calibration in fitted]


class _Scored:
    """One wearer under one method and scorer: the pipeline, and the `arrays` that are stored.

    Thresholds and the rule are applied as a run is read, so changing them needs no new scores.
    """

    def __init__(self, wearer: Wearer, place: int, fitted: dict[str, Any]) -> None:
        member, trained, self.test, missing, rehearsal = wearer
        self.method, scorer = missing[place]
        fitted = (
            fitted | self.test.fitted | {"model": member.task.model, "variables": trained.variables}
        )
        fitted["calibration"] = fitted["calibration"]._replace(rehearsal=rehearsal)
        self.warnings: list[str] = []
        doubts: list[str] = []
        self.pipeline = pipeline_for(
            self.method, scorer, member.data.setup, member.task.classes, doubts.append, **fitted
        )
        self.arrays = as_arrays(self.pipeline) | {
            "prediction": np.zeros(len(self.test.rows), int),
            "confidence": np.zeros(len(self.test.rows)),
            STRETCHES: self.test.packed_stretches,
            **{f"replay_{k}": np.zeros(self.test.replayed, kind) for k, kind in _JUDGED.items()},
        }
        if self.method.threshold.rule == "budget":
            self.arrays["budget_threshold"] = self.pipeline.thresholds[0]
            self.arrays["budget_vouched"] = np.array(not doubts)

    def pipeline_of(self, part: Part) -> Pipeline:
        if self.pipeline.drift and not part.adapted:
            return dataclasses.replace(self.pipeline, drift=None)
        return part.adapted or self.pipeline

    def adapted(self, wearings: dict[Name, Pipeline]) -> Iterator[Part]:
        """What must be judged again, by each session's pipeline. Drift lasts a session."""
        test = self.test
        held_out = [wearing.calibration.held_out.confidence for wearing in wearings.values()]
        self.arrays |= {
            "unadapted_prediction": self.arrays["prediction"].copy(),
            "unadapted_confidence": self.arrays["confidence"].copy(),
            "adapted_session": name_array(list(wearings)),
            "adapted_turn": np.array([wearing.turn for wearing in wearings.values()], float),
            "adapted_confidence": np.array(held_out),
            "adapted_warnings": np.array(json.dumps(self.warnings).encode()),
        }
        for session in test.set_aside:
            if session in wearings or self.pipeline.drift:
                chosen = test.described["session"].astype(str) == str(session)
                yield test.windows(chosen, wearings.get(session, self.pipeline))
        as_trained = {stretch.session: self.pipeline for stretch in test.stretches}
        yield from test.replay(self.pipeline, as_trained | wearings)


def _adapted(row: Sequence[_Scored]) -> list[dict[Name, Pipeline]]:
    """Each member's pipelines by session. All that tune do so as one fleet."""
    begun = [session_wearings(m.method, m.test, m.pipeline, m.warnings.append) for m in row]
    wearings = [wearing for sessions in begun for wearing in sessions.values()]
    pipelines = iter(recognition.finish_adapting(wearings, row[0].method.resources))
    return [{session: next(pipelines) for session in sessions} for sessions in begun]


def _judge(
    rows: Sequence[Sequence[_Scored]], pieces: Sequence[Part | None], layout: dict[str, Any]
) -> recognition.Embedding:
    """Embeds each wearer's part once, if it has one, and stores what each row makes of that."""
    present = [part for part in pieces if part]
    rows = [list(itertools.compress(row, pieces)) for row in rows]
    pipelines = [list(map(_Scored.pipeline_of, row, present)) for row in rows]
    embedding = recognition.Embedding(pipelines[0], [part.windows for part in present], **layout)
    for row, judging in zip(rows, pipelines, strict=True):
        for member, part, judged in zip(row, present, embedding.judge(judging), strict=True):
            for name, column in zip(_JUDGED, judged, strict=True):
                if part.prefix + name in member.arrays:
                    member.arrays[part.prefix + name][part.rows] = column[part.places]
    return embedding


def _outputs(wearer: Wearer, examples: dict[str, Any], outputs: Outputs) -> Arrays:
    test = wearer.test
    normaliser = wearer.trained.variables["normaliser"]
    sampled = test.rows[test.described["sample_test"]]
    arrays = test.described | {
        "embedding": outputs.embedding.astype(np.float32),
        "centroids": examples["centroids"],
        "sample_test_inputs": test.sample_of_inputs(normaliser, sampled),
        "sample_train_inputs": test.sample_of_inputs(normaliser, examples["rows"]),
        "sample_train_embedding": examples["train"]["embedding"],
        "sample_train_label": test.labels[wearer.member.task.windows.label[examples["rows"]]],
        **{f"sample_validation_{k}": v for k, v in examples.get("validation", {}).items()},
    }
    if outputs.branches > 1:
        arrays["branch_prediction"] = branch_scores(outputs).argmax(2)
    return arrays
