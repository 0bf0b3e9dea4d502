"""Calibrating and judging a stack of members at once.

Networks stay on the device from their inputs to each window's class and confidence, in a number of
calls that does not depend on how many members there are. A classifier that was fitted on the host,
and a scorer that needs NumPy, go through the same stages there, a member at a time.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from emgjax import scoring, training
from emgjax._common.members import over_members, padded, stack, unstack
from emgjax._common.parts import ability
from emgjax._common.recording import Name
from emgjax._common.rows import evenly
from emgjax.losses import Outputs
from emgjax.recognition.classes import Classes
from emgjax.recognition.judging import conclude, start_drift
from emgjax.recognition.pipeline import Calibration, Pipeline
from emgjax.recognition.screening import Screened
from emgjax.scoring import Labelled, Scored
from emgjax.scoring._calibration import calibrate_padded
from emgjax.scoring._outputs import join
from emgjax.training._predict import Embedded, Models, Reading, room_for

_EXAMPLES = 400


class _Role(NamedTuple):
    """A fold's windows for one purpose, with their class indices."""

    rows: np.ndarray
    labels: np.ndarray
    reading: Reading


class Stack:
    """Trained members of one kind and shape, each for one wearer, to be calibrated together.

    `width` and `vmap` are those of `Models`.
    """

    def __init__(
        self,
        members: Sequence[training.Trained],
        subjects: Sequence[Name | None],
        *,
        uncut: bool = False,
        width: int = 1,
        vmap: bool = False,
    ) -> None:
        self._wearers = list(zip(members, subjects, strict=True))
        self._uncut = uncut
        self._classes = len(members[0].task.classes)
        self._models = None
        if members[0].task.model.stacks:
            models = [member.task.model for member in members]
            variables = [member.variables for member in members]
            self._models = Models(models, variables, width, vmap=vmap)

    @staticmethod
    def sizes(task: training.Task, subject: Name) -> tuple[int, ...]:
        """What its windows are padded to. In a stack of equal sizes, no member affects another."""
        member = training.Trained(task, {})
        roles = (member.reference_rows, member._validation_rows) if task.model.stacks else ()
        return tuple(room_for(len(rows(subject))) for rows in roles)

    def calibrate(
        self, scorer: scoring.Scorer, settings: Mapping[str, Any], grace_ms: float
    ) -> list[tuple[dict[str, Any], Calibration]]:
        """For each member, the scorer's state and what its thresholds will be set on."""
        traceable = ability(scorer.fit, "trace") and ability(scorer.score, "trace")
        fit = self._fit_on_device if self._models and traceable else self._fit_on_host
        fitted = []
        every_blocks = self._once_a_fold(training.Trained.held_out_blocks)
        for (member, _), blocks, examples, (state, held_out, uncut) in zip(
            self._wearers, every_blocks, self.examples, fit(scorer, settings), strict=True
        ):
            for_budget = _for_a_budget(member.task, uncut, grace_ms / 1000) if uncut else {}
            sample = examples.get("validation", examples["train"])
            kept = sample | {
                "centroids": examples["centroids"],
                "held_out": np.array("validation" in examples),
            }
            fitted.append((state, Calibration(held_out, blocks, uncut=for_budget, examples=kept)))
        return fitted

    @functools.cached_property
    def examples(self) -> list[dict[str, Any]]:
        """Each member's `centroids`, and an `embedding` and `label` for a sample of windows.

        There is a sample of `train`, with its `rows`, and one of `validation` unless the member has
        trained on those windows.
        """
        if not self._models:
            rows = self._once_a_fold(training.Trained.reference_rows)
            return [
                _examples_on_host(r, *fit[:2]) for r, fit in zip(rows, self._on_host, strict=True)
            ]
        roles = {name: self._roles[name] for name in ("train", "validation")}
        chosen = {name: [_sampled(role.labels) for role in roles[name]] for name in roles}
        places = {name: padded(chosen[name], self._models.width, _EXAMPLES) for name in roles}
        on_device = {name: self._on_device[name] for name in roles}
        gathered = self._map(_examples_on_device, on_device, places)
        return [
            {"centroids": centroids, "rows": roles["train"][index].rows[chosen["train"][index]]}
            | {
                name: {
                    "embedding": embeddings[name][: len(chosen[name][index])],
                    "label": roles[name][index].labels[chosen[name][index]],
                }
                for name in roles
            }
            for index, (centroids, embeddings) in enumerate(gathered)
        ]

    def _fit_on_device(self, scorer: scoring.Scorer, settings: Mapping[str, Any]) -> list[Any]:
        fitted = self._map(
            calibrate_padded, self._on_device, scorer=scorer, settings=tuple(settings.items())
        )
        results = []
        for index, (state, assessed) in enumerate(fitted):
            roles = {name: self._roles[name][index] for name in assessed}
            scores = {name: _scores(assessed[name], len(roles[name].rows)) for name in roles}
            uncut = [(roles["uncut"].rows, *scores["uncut"])] if "uncut" in roles else []
            results.append(
                (state, Scored(roles["validation"].labels, *scores["validation"]), uncut)
            )
        return results

    def _fit_on_host(self, scorer: scoring.Scorer, settings: Mapping[str, Any]) -> list[Any]:
        results = []
        for (member, _), (train, pairs, uncut) in zip(self._wearers, self._on_host, strict=True):
            calibrate = functools.partial(
                scoring.calibrate, scorer, settings=settings, seed=member.task.entropy
            )
            state, held_out = calibrate(train, pairs)
            scale = {name: state[name] for name in state.keys() & {"squash"}}
            decided = []
            for (rows, outputs), pair in zip(uncut, pairs, strict=False):
                fitted = state if pair[0] is train else calibrate(*pair)[0] | scale
                decided.append((rows, *scoring.decide(scorer, fitted, outputs)))
            results.append((state, held_out, decided))
        return results

    def _map(self, function: Any, *stacked: Any, **static: Any) -> list[Any]:
        assert self._models
        vmap = self._models.vmap
        results = over_members(function, *stacked, vmap=vmap, classes=self._classes, **static)
        return unstack(results, len(self._wearers))

    def _once_a_fold(self, function: Any) -> list[Any]:
        """`function(member, subject)` for each. Members with the same fold share the result."""
        results = {}
        keys = []
        for member, subject in self._wearers:
            keys.append(
                key := (member.task.fold, id(member.task.inputs), member.task.cross_fit, subject)
            )
            if key not in results:
                results[key] = function(member, subject)
        return [results[key] for key in keys]

    @functools.cached_property
    def _roles(self) -> dict[str, list[_Role]]:
        def roles(member: training.Trained, subject: Name | None) -> dict[str, _Role]:
            task = member.task
            rows = {"train": member.reference_rows(subject)}
            rows["validation"] = member._validation_rows(subject)
            for _, uncut in member._uncut(subject) if self._uncut else ():
                rows["uncut"] = uncut
            return {k: _Role(v, task.class_indices(v), task._reading(v)) for k, v in rows.items()}

        each = self._once_a_fold(roles)
        shared = (name for name in each[0] if all(name in fold for fold in each))
        return {name: [fold[name] for fold in each] for name in shared}

    @functools.cached_property
    def _embedded(self) -> dict[str, Embedded]:
        assert self._models
        embed = self._models.embed
        return {name: embed([role.reading for role in each]) for name, each in self._roles.items()}

    @functools.cached_property
    def _on_device(self) -> dict[str, Labelled]:
        """By role, (members, windows, ...). Padding has the label -1."""
        labelled = {}
        for name, embedded in self._embedded.items():
            outputs = embedded.on_device()
            labels = [role.labels + 1 for role in self._roles[name]]
            labelled[name] = Labelled(outputs, padded(labels, *outputs.embedding.shape[:2]) - 1)
        return labelled

    @functools.cached_property
    def _on_host(self) -> list[Any]:
        """Each member's `Trained.calibration`, and its `Trained.uncut_held_out`."""
        if not self._models:
            return [
                (
                    *member.calibration(subject),
                    member.uncut_held_out(subject) if self._uncut else [],
                )
                for member, subject in self._wearers
            ]
        outputs = {name: embedded.on_host() for name, embedded in self._embedded.items()}
        each = []
        for index in range(len(self._wearers)):
            roles = {name: self._roles[name][index] for name in outputs}
            train, validation = (
                Labelled(outputs[name][index], roles[name].labels)
                for name in ("train", "validation")
            )
            uncut = [(roles["uncut"].rows, outputs["uncut"][index])] if "uncut" in roles else []
            each.append((train, [(train, validation)], uncut))
        return each


class Embedding:
    """A stack of members' outputs on their screened windows, for any number of scorers to judge.

    Members that have the same `Screened` share it. `width` and `vmap` are those of `Models`.
    """

    def __init__(
        self,
        pipelines: Sequence[Pipeline],
        windows: Sequence[Screened],
        *,
        width: int = 1,
        vmap: bool = False,
    ) -> None:
        self._pipelines = pipelines
        self._windows = windows
        if pipelines[0].model.stacks:
            models = [pipeline.model for pipeline in pipelines]
            self._models = Models(models, [p.variables for p in pipelines], width, vmap=vmap)
            readings = {
                id(w): Reading(w.inputs, np.arange(len(w.inputs)), p.subject, w.restarts)
                for p, w in zip(pipelines, windows, strict=True)
            }
            self._embedded = self._models.embed([readings[id(w)] for w in windows])

    def outputs(self, places: Sequence[Any]) -> list[Outputs]:
        """Each member's at some places among its windows. Only now do they leave the device."""
        return [join([outputs], at) for (_, outputs), at in zip(self._on_host, places, strict=True)]

    def judge(self, pipelines: Sequence[Pipeline]) -> list[tuple[np.ndarray, ...]]:
        """Each member's classes, confidences and reasons. The weights must be the embedded ones.

        The rule is left out: a run applies it as it reads the scores.
        """
        traceable = pipelines[0].model.stacks and "scorer" not in pipelines[0].callbacks
        if traceable and _can_be_stacked([pipeline.scorer_state for pipeline in pipelines]):
            arrays = [(p.scorer_state, p.doubts, start_drift(p)) for p in pipelines]
            stacked = *stack(arrays, self._models.width), *self._on_device
            parts = pipelines[0]._parts
            results = over_members(_conclude, *stacked, vmap=self._models.vmap, parts=parts)
            judged = unstack(results, len(pipelines))
        else:
            members = zip(pipelines, self._on_host, self._windows, strict=True)
            with np.errstate(all="ignore"):
                judged = [conclude(p, start_drift(p), *encoded, w)[1] for p, encoded, w in members]
        return [
            (*_scores(assessed, len(windows.reason)), reason[: len(windows.reason)])
            for (*assessed, reason), windows in zip(judged, self._windows, strict=True)
        ]

    @functools.cached_property
    def _on_device(self) -> tuple[Outputs, Screened]:
        outputs = self._embedded.on_device()
        columns = zip(*(windows[:4] for windows in self._windows), strict=True)
        return outputs, Screened(
            *(padded(flags, *outputs.embedding.shape[:2]) for flags in columns)
        )

    @functools.cached_property
    def _on_host(self) -> list[tuple[Any, Outputs]]:
        """Each member's `Classes.encode` and `Classes.outputs`."""
        if self._pipelines[0].model.stacks:
            return [(outputs, outputs) for outputs in self._embedded.on_host()]
        members = []
        for classes, windows in zip(map(Classes.of, self._pipelines), self._windows, strict=True):
            encoded = classes.encode(windows.inputs[:], windows.rebuilt)
            members.append((encoded, classes.outputs(encoded)))
        return members


def _can_be_stacked(states: Sequence[Mapping[str, Any]]) -> bool:
    """A user's fit may give a shipped scorer text, or shapes that differ between members."""
    shapes = {tuple((name, np.shape(state[name])) for name in state) for state in states}
    return len(shapes) == 1 and all(np.asarray(x).dtype.kind in "biuf" for x in states[0].values())


def _conclude(
    state: Any, doubts: Any, drift: Any, outputs: Outputs, windows: Screened, *, parts: Any
) -> Any:
    pipeline = Pipeline.tree_unflatten(parts, ())._with(scorer_state=state, doubts=doubts)
    return conclude(pipeline, drift, outputs, outputs, windows)[1]


def _scores(assessed: Sequence[Any], count: int) -> tuple[Any, Any]:
    """Classes and float64 confidences. Each end of the scale comes from the form that holds it."""
    prediction, confidence, doubt = (column[:count] for column in assessed)
    return prediction, np.where(confidence < 0.5, confidence, 1 - doubt.astype(float))


def _sampled(labels: np.ndarray) -> np.ndarray:
    return evenly(np.arange(len(labels)), _EXAMPLES)


def _examples_on_device(roles: dict[str, Labelled], places: Any, *, classes: int) -> Any:
    outputs, labels = roles["train"]
    mask: Any = jax.nn.one_hot(labels, classes, dtype=bool)
    centroids = scoring.centroids(Labelled(outputs, mask))
    return centroids, {name: roles[name].outputs.embedding[places[name]] for name in roles}


def _examples_on_host(
    rows: np.ndarray, train: Labelled, pairs: Sequence[tuple[Labelled, ...]]
) -> dict[str, Any]:
    roles = {"train": train} | ({"validation": pairs[0][1]} if pairs[0][0] is train else {})
    examples: dict[str, Any] = {
        "centroids": scoring.centroids(train),
        "rows": evenly(rows, _EXAMPLES),
    }
    for name, (outputs, labels) in roles.items():
        rows = _sampled(labels)
        examples[name] = {"embedding": outputs.embedding[rows].astype("f4"), "label": labels[rows]}
    return examples


def _for_a_budget(
    task: training.Task, parts: Sequence[tuple[np.ndarray, ...]], grace: float
) -> dict[str, np.ndarray]:
    """The `held_out` of `decisions.threshold_for_budget`, from rows, classes and confidences."""
    rows, gesture, confidence = map(np.concatenate, zip(*parts, strict=True))
    windows = task.windows
    starts = windows.begins(rows)
    time = windows.time[rows]
    place = np.arange(len(rows))
    cued = task.class_indices(rows) == np.c_[: len(task.classes)]
    last_cued = np.maximum.accumulate(np.where(cued, place, -1), 1)[gesture, place]
    same_stretch = last_cued >= np.maximum.accumulate(np.where(starts, place, 0))
    background = windows.having(windows.background)[rows]
    return {
        "gesture": gesture,
        "confidence": confidence,
        "starts": starts,
        "wrong": background | ~same_stretch | (time - time[last_cued] > grace),
        "background": background,
    }
