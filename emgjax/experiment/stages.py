"""Training and scoring members into a run folder. Each stage skips what is there already."""

import functools
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from emgjax import training
from emgjax._common.errors import blame
from emgjax._common.files import is_there
from emgjax._common.parallel import host_workers
from emgjax.config.method import Method
from emgjax.experiment.bases import base_of, name_for, read_base, tuned_from, write_base
from emgjax.experiment.folder import checkpoints
from emgjax.experiment.folder.arrays import write_arrays
from emgjax.experiment.folder.deciding import actions
from emgjax.experiment.folder.reader import RunFolder
from emgjax.experiment.plan import Member, by_resources
from emgjax.experiment.progress import TrainingBar, bar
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
    seconds = min(member.method.compute.checkpoint_seconds for member in members)
    with checkpoints.Store(folder, seconds) as store:
        tuned = _with_bases(members, folder, store, *watching)
        for trained in _fitted("training", tuned, store, *watching):
            key = folder.key(trained.task.method, trained.task.name)
            store.finish(trained, functools.partial(on_stored, key, trained))
    store.tidy()


def _with_bases(
    members: Sequence[Member], folder: RunFolder, store: checkpoints.Store, *watching: Any
) -> list[Member]:
    """The members, ready to be tuned. Bases that the folder lacks are trained or copied first."""
    groups = defaultdict[Path, list[Member]](list)
    for member in (member for member in members if member.method.has_base):
        groups[folder.base_file(member.method.name, name_for(member.task))].append(member)
    lacking = {file: group[0] for file, group in groups.items() if not is_there(file)}
    for file, member in lacking.items():
        if path := member.method.train.base_path:
            given = read_base(Path(path))
            tuned_from([(given, member.method, [member.task])], member.data)  # Refuses a misfit.
            write_base(file, given)
    files = {member.base: file for file, member in lacking.items() if member.base}
    to_train = [lacking[file]._replace(task=task) for task, file in files.items()]
    for trained in _fitted("training the base", to_train, store, *watching):
        member = lacking[files[trained.task]]
        write_base(files[trained.task], base_of(trained, member.method, member.data))
        store.forget(trained.task)
    ready = [member for member in members if not member.method.has_base]
    by_data = defaultdict(list)
    for file in filter(is_there, groups):
        by_data[id(groups[file][0].data)].append((read_base(file), groups[file]))
    for pairs in by_data.values():
        together = [member for _, group in pairs for member in group]
        starts = [(base, group[0].method, [m.task for m in group]) for base, group in pairs]
        tasks = tuned_from(starts, together[0].data)
        ready += [member._replace(task=task) for member, task in zip(together, tasks, strict=True)]
    return ready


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


def keep_own_decisions(methods: Sequence[Method], folder: RunFolder) -> None:
    """Stores what users' own rules decide, so that the folder can be read without their code."""
    for method in (method for method in methods if method.decision.custom):
        record = folder.methods[method.name]
        for scorer in record.scorers:
            with blame(f"Decision rule {method.decision.name!r}"):
                acted = actions(folder.scores(method.name, scorer), record, method.decision.made)
            arrays = {str(number): decisions for number, decisions in enumerate(acted)}
            write_arrays(folder.decisions_file(method.name, scorer), arrays)


def _keep_samples(members: Sequence[Member], folder: RunFolder) -> None:
    """A recogniser takes its guard from these, so that it needs only the run folder."""
    people = {(m.method.name, person): m.data for m in members for person in m.task.people}
    for (method, person), data in people.items():
        if not is_there(file := folder.sample_file(method, person)):
            write_arrays(file, data.sample(person))
