"""From methods to members: everything that is settled, and checked, before any training."""

import dataclasses
import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from emgjax import losses, protocols, scoring, training
from emgjax._common.errors import UserError, Warn, blame, log_warning
from emgjax._common.notes import merged
from emgjax._common.recording import Dataset, Setup
from emgjax._common.settings import taken_by
from emgjax.config.idle import idle_settings
from emgjax.config.method import Method
from emgjax.config.parts import Part, choose
from emgjax.config.pipelines import check_use
from emgjax.data.catalogue import open_dataset, recut
from emgjax.data.sources import choose_subjects
from emgjax.experiment.aligning import aligned
from emgjax.experiment.bases import base_tasks, name_for
from emgjax.experiment.folder.records import MemberRecord, MethodRecord
from emgjax.experiment.preparation import Data, prepare, recipe
from emgjax.experiment.records import member_record, method_record
from emgjax.losses import Outputs
from emgjax.recognition import can_move

_MOST_WARNINGS = 10


class Member(NamedTuple):
    """One model of a run: the library's task, and the method that says how it is scored.

    `base` trains the network that it is tuned from, unless there is none or that is given.
    """

    method: Method
    task: training.Task
    data: Data
    record: MemberRecord
    base: training.Task | None = None


@dataclass(frozen=True)
class Plan:
    """Every method's members and its record for config.json."""

    members: list[Member]
    records: list[MethodRecord]

    @property
    def methods(self) -> list[Method]:
        """Those that have members: a sweep may have asked for more."""
        return list({member.method.name: member.method for member in self.members}.values())


def make_plan(methods: Sequence[Method], given: Dataset | None = None) -> Plan:
    """Prepares the data and splits it. Methods with the same data settings share one copy."""
    plan = Plan([], [])
    prepared = dict[Any, Data]()
    paired = []
    for method in methods:
        if (key := (method.data, recipe(method))) not in prepared:
            prepared[key] = prepare(dataset_of(method, given), method)
        paired.append((method, prepared[key]))
    possible, left_out = _without_impossible_transitions(paired)
    # Those that do not adapt give up the same repetition, so that all are tested alike.
    calibrate = any(m.calibration_open and m.calibrates_on != "nothing" for m, _ in possible)
    splits: dict[Any, Any] = {}
    records: dict[Any, MemberRecord] = {}
    for method, data in possible:
        notes = [*left_out, *data.notes]
        if calibrate and method.calibration_open:
            method = _with_calibration_if_possible(method, data.windows)
        method = _tested_alike(method, methods)
        tasks = make_tasks(method, data, notes.append, splits)
        bases = {} if method.train.base_path else base_tasks(method, tasks, data)
        members = []
        for task in tasks:
            if (split := (task.fold, task.seed, task.cross_fit, id(task.inputs))) not in records:
                records[split] = member_record(task)
            members.append(records[split])
            plan.members.append(
                Member(method, task, data, records[split], bases.get(name_for(task)))
            )
        plan.records.append(method_record(method, data, members, notes, given=given is not None))
    notes = merged(note for record in plan.records for note in record.notes)
    for note in notes[:_MOST_WARNINGS]:
        log_warning(note)
    if len(notes) > _MOST_WARNINGS:
        log_warning(f"{len(notes) - _MOST_WARNINGS} more notes on the data are in the report.")
    return plan


def dataset_of(method: Method, given: Dataset | None) -> Dataset:
    """The method's subjects, from the given recordings or else from `data.name`."""
    if given is None:
        return open_dataset(method.data)
    subjects = choose_subjects(given.subjects, method.data.subjects, given.setup.name)
    return recut(dataclasses.replace(given, subjects=subjects), method.data)


def make_tasks(
    method: Method, data: Data, warn: Warn, splits: dict[Any, Any] | None = None
) -> list[training.Task]:
    """A task for each fold and seed. Parts that cannot work together are refused by name.

    Through `splits`, methods with the same protocol get the same folds, and share their work.
    """
    splits = {} if splits is None else splits

    def folds(seed: int) -> list[protocols.Fold]:
        splitting = method.with_calibration(method.set_aside) if method.set_aside else method
        protocol = splitting.protocol
        key = (
            id(data),
            protocol.name,
            protocol.custom or protocol.settings,
            seed,
            _needs_no_validation(method),
        )
        if key not in splits:
            notes: list[str] = []
            splits[key] = _folds(splitting, data.windows, seed, notes.append), notes
        for note in splits[key][1]:
            warn(note)
        return splits[key][0]

    with blame(f"Encoder {method.encoder.name!r}"):
        model = method.model
        normalise = method.inputs["normalise"]
    labelling = blame(f"Labels {method.labels.name!r}")(method.labels.function)
    settings = method.schedule, normalise, method.name, labelling
    tasks = [
        training.Task(model, data.inputs, data.windows, fold, seed, *settings)
        for seed in method.seeds
        for fold in folds(seed)
    ]
    places = {subject: place for place, subject in enumerate(data.windows.subjects)}
    tasks.sort(key=lambda task: (places[task.subjects[0]], task.seed))
    tasks = [_validated(task, method, warn) for task in tasks]
    _check(method, tasks[0], warn)
    _check_adaptation(method, tasks, data.setup, warn)
    return aligned(tasks, method, data, warn) if method.train.align_wearings else tasks


def by_resources(members: Sequence[Member]) -> dict[training.Resources, list[training.Task]]:
    """The members' tasks, in the groups that may train together."""
    groups: dict[training.Resources, list[training.Task]] = {}
    for member in members:
        groups.setdefault(member.method.resources, []).append(member.task)
    return groups


def fleets(members: Sequence[Member]) -> list[tuple[list[training.Task], Any]]:
    """The networks in groups that share a compilation, each with its layout."""
    groups = by_resources(members).items()
    return [fleet for resources, tasks in groups for fleet in training.plan(tasks, resources)]


def _without_impossible_transitions(
    paired: list[tuple[Method, Data]],
) -> tuple[list[tuple[Method, Data]], list[str]]:
    """The rest of a sweep goes on, with a note. With nothing left, the protocol gives its error."""
    kept = []
    lacking = dict[str, list[str]]()
    for method, data in paired:
        if method.streams and not data.windows.sequence.any():
            lacking.setdefault(data.setup.name, []).append(method.name)
        else:
            kept.append((method, data))
    notes = [
        f"The transitions experiment is left out, since no recording of {data} runs through a "
        f"change of gesture. Not run: {', '.join(names)}."
        for data, names in lacking.items()
    ]
    return (kept, notes) if kept else (paired, [])


def _with_calibration_if_possible(method: Method, windows: protocols.Windows) -> Method:
    """A session of one repetition has none to spare. `_check_adaptation` then says so."""
    calibrating = method.with_calibration(1)
    try:
        _folds(calibrating, windows, method.seeds[0], lambda note: None)
    except UserError:
        return method
    return calibrating


def _tested_alike(method: Method, others: Sequence[Method]) -> Method:
    """Along a newcomer's learning curve, all set as many repetitions aside as the last point."""
    if method.protocol.name != "leave_subject_out" or method.set_aside is not None:
        return method
    protocol = method.with_calibration(0).protocol
    alike = (other for other in others if other.with_calibration(0).protocol == protocol)
    most = max(other.calibration_repetitions or 0 for other in alike)
    return dataclasses.replace(method, set_aside=most)


def _needs_no_validation(method: Method) -> bool:
    return bool(method.model.cross_fit) or not method.validates


def _validated(task: training.Task, method: Method, warn: Warn) -> training.Task:
    """A method that chooses nothing on held-out windows can do with its training windows."""
    if task.cross_fit or len(task.fold.validation):
        return task
    if method.validates:
        raise UserError(
            f"Fold {task.fold.name} has no validation windows, and {method.name} needs some."
        )
    warn(
        f"There is no repetition to validate on, so the validation scores of {method.name} are "
        "those of its training windows. Do not choose between variants by them."
    )
    recorded = task.fold.train[~task.windows.augmented[task.fold.train]]
    return dataclasses.replace(task, fold=dataclasses.replace(task.fold, validation=recorded))


def _folds(
    method: Method, windows: protocols.Windows, seed: int, warn: Warn
) -> list[protocols.Fold]:
    protocol = method.protocol
    cross_fit = _needs_no_validation(method)
    settings: dict[str, Any] = {"seed": seed, "warn": warn, "cross_fit": cross_fit}
    settings |= dict(protocol.settings)
    parameters = inspect.signature(protocol.made).parameters.values()
    if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters):
        settings = taken_by(protocol.made, settings)
    with blame(f"Protocol {protocol.name!r}"):
        folds = protocol.made(windows, **settings)
        return protocols.check(windows, folds, warn=warn) if protocol.custom else folds


def _check(method: Method, task: training.Task, warn: Warn) -> None:
    loss = method.loss
    parts = [f"{kind} {part.name!r}" for kind, part in method.in_training.items() if part.custom]
    further = f", with {' and '.join(parts)}" * bool(parts)
    with blame(f"Loss {loss.name!r} on encoder {method.encoder.name!r}{further}"):
        outputs = training.try_out(task)
    for scorer in method.scorers:
        for need in (need for need in scorer.made.needs if getattr(outputs, need) is None):
            raise UserError(
                f"Scorer {scorer.name!r} needs {need}, which loss {loss.name!r} does not give. "
                f"That loss's own scorer is {loss.made.scorers[0]!r}."
            )
        if scorer.custom or scorer != choose("scorer", scorer.name, "scoring", {}):
            _try_out(scorer, outputs, len(task.classes))
    if loss.custom and outputs.logits is not None and callable(loss.given):
        untrained = losses.get(loss.given, loss.settings_for("objective")).head is None
        for scorer in (scorer for scorer in method.scorers if untrained and scorer.made.needs):
            warn(
                f"Loss {loss.name} never uses the logits, so scorer {scorer.name} reads a head "
                "that is not trained. Use a scorer of embeddings, such as nearest_centroid."
            )
    if getattr(loss.made, "background", False) and not len(task.fold.background):
        warn(f"There is no background class, so loss {loss.name} lacks those terms.")
    learns_as_rest = method.train.piece_windows and not loss.made.background
    if learns_as_rest and len(task.fold.background) and task.windows.rest not in task.classes:
        warn("Background signal is learned as rest, and no class is rest. Set data.rest_label.")
    for note in idle_settings(method):
        warn(note)
    if loss.name == "faem_opl" and not loss.custom and loss["feature_weight"] >= 1:
        warn(
            f"{method.name} has a loss.feature_weight of 1 or more, as in Liu's paper. That can "
            "drown the class term: on 3DC it was less accurate than plain cross_entropy. Config "
            "faem_opl sets it and loss.background_weight to 0.1."
        )


def _check_adaptation(
    method: Method, tasks: Sequence[training.Task], setup: Setup, warn: Warn
) -> None:
    for classes in {task.classes for task in tasks}:
        check_use(method, classes, setup)
    for scorer in method.scorers if method.adapt["drift"] else ():
        if not can_move(method.model, scorer.made):
            warn(f"Scorer {scorer.name!r} cannot follow drift, and is scored without.")
    count = method.calibration_repetitions
    calibrates = method.calibrates_on != "nothing"
    changes = method.tunes or any(can_move(method.model, scorer.made) for scorer in method.scorers)
    if count and method.calibrates_on == "every gesture" and not (changes or method.adapt.custom):
        warn(
            f"For {method.name}, the calibration's labels only help to find the turn: they tune no "
            "weights, and its scorer has no class means to move."
        )
    if count and method.protocol.name == "leave_subject_out" and not calibrates:
        warn(
            f"{method.name} has adapt.name=none, so it learns nothing from the newcomer's "
            "calibration. For that, set adapt.name=labelled."
        )
    if calibrates and count == 0 and not method.set_aside:
        warn(
            f"adapt.name={method.adapt.name} has no signal to adapt to, and changes nothing. Set "
            "protocol.calibration_repetitions=1, which needs two in each tested session."
        )
    elif calibrates and count and not setup.ring:
        warn(
            "These electrodes are not known to be a ring, so no turn is looked for. If their "
            "columns close round the arm, set data.ring=True."
        )


def _try_out(scorer: Part, shapes: Outputs, classes: int) -> None:
    """Fits a scorer to random outputs, so that a bad setting or a bug shows before training."""
    rng = np.random.default_rng(0)
    labels = np.arange(4 * classes) % classes
    outputs = jax.tree.map(lambda leaf: rng.random(leaf.shape), shapes)
    fields = {name: getattr(shapes, name) for name in ("embedding", "logits", "evidence")}
    rows = jax.tree.map(lambda leaf: rng.random((len(labels), *leaf.shape[1:])), fields)
    made_up = scoring.Labelled(dataclasses.replace(outputs, **rows), labels)
    with blame(f"Scorer {scorer.name!r}"):
        scoring.calibrate(scorer.made, made_up, made_up, scorer.settings_for("fit"))
