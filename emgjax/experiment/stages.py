"""Training and scoring members into a run folder. Each stage skips what is there already."""

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from emgjax import training
from emgjax._common.errors import blame
from emgjax._common.files import is_there
from emgjax._common.parallel import host_workers
from emgjax.config.method import Method
from emgjax.experiment.bases import base_of, read_base, write_base
from emgjax.experiment.folder import checkpoints
from emgjax.experiment.folder.arrays import write_arrays
from emgjax.experiment.folder.deciding import actions
from emgjax.experiment.folder.own_metrics import keep_own_metrics
from emgjax.experiment.folder.reader import RunFolder
from emgjax.experiment.plan import Member, by_resources
from emgjax.experiment.progress import TrainingBar, bar
from emgjax.experiment.starting import (
    by_base,
    keep_rehearsals,
    ready,
    stored_base,
    warn_if_outgrown,
)
from emgjax.experiment.storing import Scoring

OnEpoch = Callable[[training.Epoch], object]


def complete_members(
    members: Sequence[Member],
    folder: RunFolder,
    stop: threading.Event,
    on_epoch: OnEpoch | None = None,
    *,
    train: bool = True,
) -> None:
    """Trains and scores what is missing. The host scores a member while others still train."""
    if not members:
        return
    # Members of one fold go side by side, since they share their test signal.
    places = {member.task.name: place for place, member in enumerate(members[::-1])}
    # Methods that differ only in their scoring have the same checkpoint, which is trained once.
    sharing: dict[str, list[Member]] = {}
    for member in sorted(members, key=lambda member: -places[member.task.name]):
        sharing.setdefault(folder.key(member.method.name, member.task.name), []).append(member)
    histories = functools.cache(folder.histories)
    outcomes = {
        key: checkpoints.outcome(folder, key, histories(twins[0].method.name).get(key))
        for key, twins in sharing.items()
    }
    untrained = [twins[0] for key, twins in sharing.items() if train and outcomes[key] is None]
    resources = members[0].method.resources
    _keep_samples(members, folder)
    _complete_bases(members, folder, stop, on_epoch)
    if stop.is_set():
        raise KeyboardInterrupt
    keep_rehearsals(members, folder)
    with host_workers(resources.workers, resources.local_devices, stop) as submit:
        scoring = Scoring(sharing, folder, submit)
        for key in (key for key in sharing if outcomes[key] == "trained"):
            scoring.add(key)
        _train(untrained, folder, scoring.add, stop, on_epoch)
        scoring.flush()
        # A scorer's failure shows only now, so that it costs no training.
        if scoring.jobs:
            with bar("scoring", sum(count for _, count in scoring.jobs)) as shown:
                for job, count in scoring.jobs:
                    job.result()
                    shown.update(count)
    if stop.is_set():
        raise KeyboardInterrupt


def _train(
    members: Sequence[Member],
    folder: RunFolder,
    on_stored: Callable[[str, training.Trained], None],
    *watching: Any,
) -> None:
    """Marks each member as failed, or stores its weights and then hands it on."""
    if not members:
        return
    with _store(members, folder) as store:
        for trained in _fitted("training", ready(members, folder), store, *watching):
            key = folder.key(trained.task.method, trained.task.name)
            store.finish(trained, functools.partial(on_stored, key, trained))
    store.tidy()


def _complete_bases(members: Sequence[Member], folder: RunFolder, *watching: Any) -> None:
    """Trains or copies each base that the folder lacks, or holds damaged."""
    lacking = {}
    for file, (member, *_) in by_base(members, folder).items():
        if base := stored_base(file):
            warn_if_outgrown(base, member)
        elif member.base:
            lacking[file] = member._replace(task=member.base)
        else:
            write_base(file, read_base(Path(member.method.train.base_path or "")))
    if not lacking:
        return
    to_train = ready(list(lacking.values()))
    files = {member.task: file for member, file in zip(to_train, lacking, strict=True)}
    with _store(members, folder) as store:
        for trained in _fitted("training the base", to_train, store, *watching):
            method, planned, data = lacking[files[trained.task]][:3]
            write_base(files[trained.task], base_of(trained, planned, method, data))
            store.forget(trained.task)
    store.tidy()


def _store(members: Sequence[Member], folder: RunFolder) -> checkpoints.Store:
    seconds = min(member.method.compute.checkpoint_seconds for member in members)
    return checkpoints.Store(folder, seconds)


def _fitted(
    title: str,
    members: Sequence[Member],
    store: checkpoints.Store,
    stop: threading.Event,
    on_epoch: OnEpoch | None,
) -> Iterator[training.Trained]:
    if not members:
        return
    with bar(title, len(members)) as shown:
        progress = TrainingBar(shown, [member.task for member in members])

        def report(news: training.Epoch) -> None:
            progress.epoch(news)
            if on_epoch:
                on_epoch(news)

        for resources, tasks in by_resources(members).items():
            for trained in training.train(
                tasks, resources, on_epoch=report, checkpoints=store, stop=stop
            ):
                progress.finished(trained.task, trained.history.epochs)
                yield trained


def keep_own_results(methods: Sequence[Method], folder: RunFolder) -> None:
    """Stores what users' own rules and metrics give, so the folder reads without their code."""
    for method in (method for method in methods if method.decision.custom):
        record = folder.methods[method.name]
        for scorer in record.scorers:
            with blame(f"Decision rule {method.decision.name!r}"):
                acted = actions(folder.scores(method.name, scorer), record, method.decision.made)
            arrays = {str(number): decisions for number, decisions in enumerate(acted)}
            write_arrays(folder.decisions_file(method.name, scorer), arrays)
    for method in methods:
        keep_own_metrics(folder, method.name, {part.name: part.made for part in method.own_metrics})


def _keep_samples(members: Sequence[Member], folder: RunFolder) -> None:
    """A recogniser takes its guard from these, so that it needs only the run folder."""
    people = {(m.method.name, person): m.data for m in members for person in m.task.people}
    for (method, person), data in people.items():
        if not is_there(file := folder.sample_file(method, person)):
            write_arrays(file, data.sample(person))
