"""A recogniser's contents from a run's member, or from one trained on all of a person's data."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from emgjax import protocols, recognition, signal, training
from emgjax._common.errors import UserError, log_warning, look_up
from emgjax._common.files import is_there
from emgjax._common.recording import Dataset, Name, Setup, name_order
from emgjax.config.method import Method
from emgjax.config.parts import Part
from emgjax.config.pipelines import pipeline_for
from emgjax.config.stored import stored_method
from emgjax.data.names import find_name
from emgjax.experiment.base_checks import check_fit
from emgjax.experiment.bases import Base, read_base, started
from emgjax.experiment.folder.arrays import read_arrays
from emgjax.experiment.folder.checkpoints import restore_final
from emgjax.experiment.folder.reader import RunFolder, base_name
from emgjax.experiment.folder.records import MemberRecord, MethodRecord
from emgjax.experiment.hosts import set_up_jax
from emgjax.experiment.plan import dataset_of, make_tasks
from emgjax.experiment.preparation import Data, prepare
from emgjax.experiment.records import member_record
from emgjax.experiment.scores import calibrated
from emgjax.experiment.wearer import SampleOf, fitted_to_sample, from_arrays, of_member
from emgjax.live.contents import Contents, live_settings

_log = logging.getLogger("emgjax")
T = TypeVar("T")


def from_run(
    folder: RunFolder,
    record: MethodRecord,
    scorer: str,
    parts: Mapping[str, Any],
    *,
    subject: Name | None = None,
    fold: Name | None = None,
    seed: int | None = None,
) -> Contents:
    """Reads only the run folder. Of several folds or seeds, the default is the first."""
    member, subject = _find_member(record, subject, fold, seed)
    where = record.name, member.name, subject
    history = folder.histories(record.name).get(folder.key(record.name, member.name))
    if history and history["failed"]:
        raise UserError(f"Member {member.name} diverged. Choose another fold or seed.")
    stored = folder.records(record.name)
    if not (scores := stored.get(folder.scores_key(*where, scorer))):
        raise UserError(f"Member {member.name} is not finished. Repeat the run's command.")
    if record.settings["ensemble"]:
        _log.warning("A recogniser is one model: this is seed %d of the ensemble.", member.seed)
    fitted = from_arrays(folder.outputs(stored, *where).read() | scores.read(), member.classes)
    fitted["variables"] = restore_final(folder, record.name, member.name, history)
    if is_there(file := folder.rehearsal_file(record.name, member, subject)):
        fitted["calibration"] = fitted["calibration"]._replace(rehearsal=read_arrays(file))
    settings = live_settings(record.settings, scorer) | {"scorers": [scorer]}
    custom = live_settings(record.custom, scorer)
    own_norms = {"train.subject_norm": record.settings["train.subject_norm"]}
    method = stored_method(settings | own_norms, custom, parts)
    files = {person: folder.sample_file(record.name, person) for person in member.people}
    sampled = all(map(is_there, files.values()))  # Format 1 kept no sample.
    sample_of = (lambda person: read_arrays(files[person])) if sampled else None
    pipeline = _pipeline(method, record.setup, member, subject, sample_of, fitted)
    return Contents(pipeline, member.classes, subject, settings, custom, parts)


def refitted(
    folder: RunFolder,
    method: Method,
    record: MethodRecord,
    scorer: str,
    given: Dataset | None,
    *,
    subject: Name | None = None,
    seed: int | None = None,
) -> Contents:
    """Trains a run's method again on all of a subject's data. They need not be one of the run's."""
    trained = record.settings["data.subjects"]
    if subject is None:
        subject = _only_subject(given.subjects if given else trained)
    subject = find_name(subject, trained)
    if subject not in trained:
        alone = dataclasses.replace(method.data, subjects=(subject,))
        (subject,) = dataset_of(dataclasses.replace(method, data=alone), given).subjects
    base = base_for(folder, record, subject, seed) if method.has_base else None
    pooled = not base and any(len(member.people) > 1 for member in record.members)
    people = tuple(sorted({subject, *(trained if pooled else ())}, key=name_order))
    if seed is not None and seed < 0:
        raise UserError(f"seed must be a number from 0 up, not {seed}.")
    method = dataclasses.replace(
        method,
        data=dataclasses.replace(method.data, subjects=people),
        seeds=method.seeds if seed is None else (seed,),
        scorers=tuple(part for part in method.scorers if part.name == scorer),
    )
    set_up_jax()
    data = prepare(dataset_of(method, given), method)
    for note in data.notes:
        log_warning(note)
    choices = {name: method.protocol[name] for name in ("rest", "drop_quiescent")}
    if method.streams and choices["rest"] is None:
        choices["rest"] = True
    if not method.validates:
        choices["cross_fit"] = True  # Nothing is chosen on held-out windows, so all of them train.
    return trained_on_all(method, data, subject, base, **choices)


def base_for(
    folder: RunFolder, record: MethodRecord, subject: Name | None = None, seed: int | None = None
) -> Base:
    """The base of the first member with that subject and seed, or as near as there is."""
    if not record.has_base:
        raise UserError(
            f"{record.name} has no base network. Set train.base_epochs, as `stream` does."
        )
    member = max(record.members, key=lambda m: (m.seed == seed, subject in m.subjects))
    file = folder.base_file(record.name, base_name(member.name, len(member.people)))
    return read_base(file, "Repeat the run's command, which makes it again.")


def trained_on_all(
    method: Method, data: Data, subject: Name, base: Base | None = None, **choices: Any
) -> Contents:
    """Trains one member in memory, with the method's first seed and scorer."""
    settings = {"subject": subject, **choices}
    protocol = Part("refit", protocols.refit, tuple(settings.items()))
    method = dataclasses.replace(method, seeds=method.seeds[:1], ensemble=False, protocol=protocol)
    tasks = make_tasks(method, data, log_warning)
    if base:
        check_fit(base, method, tasks, data)
    (trained,) = training.train(started([(tasks[0], method, base)], data), method.resources)
    rehearsal = recognition.rehearsal_of(trained.task, subject)
    if trained.task is not tasks[0]:
        trained = dataclasses.replace(trained, task=tasks[0])
    if trained.history.failed:
        raise UserError("The training diverged. Lower train.learning_rate, or try another seed.")
    stack = recognition.Stack([trained], [subject], uncut=method.replays_held_out)
    (fitted,) = calibrated(stack, method, method.scorers[0])
    fitted["variables"] = trained.variables
    fitted["calibration"] = fitted["calibration"]._replace(rehearsal=rehearsal)
    member = member_record(tasks[0])
    pipeline = _pipeline(method, data.setup, member, subject, data.sample, fitted)
    return Contents.of(pipeline, member.classes, subject, method)


def _pipeline(
    method: Method,
    setup: Setup,
    member: MemberRecord,
    subject: Name,
    sample_of: SampleOf | None,
    fitted: dict[str, Any],
) -> recognition.Pipeline:
    if sample_of:
        span = signal.to_samples(method.signal.window_ms, setup.rate)
        fitted |= fitted_to_sample(member, subject, sample_of, setup, span)
    fitted |= of_member(member, subject, method.train.subject_norm)
    fitted["model"] = method.model.sized(len(member.classes), len(member.people))
    return pipeline_for(method, method.scorers[0], setup, member.classes, **fitted)


def _find_member(
    record: MethodRecord, subject: Name | None, fold: Name | None, seed: int | None
) -> tuple[MemberRecord, Name]:
    subjects = list(dict.fromkeys(s for member in record.members for s in member.subjects))
    wanted = _only_subject(subjects) if subject is None else find_name(subject, subjects)
    subject = _named("subject", wanted, subjects)
    members = [member for member in record.members if subject in member.subjects]
    seed = members[0].seed if seed is None else _named("seed", seed, [m.seed for m in members])
    folds = {member.fold: member for member in members if member.seed == seed}
    if fold is None and len(folds) > 1:
        _log.warning(
            "This is the model of fold %s, the first of %d. Name another with `fold`, or use "
            "`refit` to train on all the data.",
            next(iter(folds)),
            len(folds),
        )
    return look_up("fold", next(iter(folds)) if fold is None else str(fold), folds), subject


def _named(kind: str, wanted: object, choices: Sequence[T]) -> T:
    return look_up(kind, str(wanted), {str(choice): choice for choice in choices})


def _only_subject(subjects: Sequence[Name]) -> Name:
    if len(subjects) > 1:
        raise UserError(
            f"A recogniser is for one person. There are subjects {', '.join(map(str, subjects))}."
            " Name one: --subject, or `subject=` in Python."
        )
    return subjects[0]
