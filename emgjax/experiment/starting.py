"""What a run's members start from: their bases, and the background that they learn."""

import contextlib
import functools
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from emgjax import recognition
from emgjax._common.errors import log_warning
from emgjax._common.files import is_there
from emgjax.experiment.base_checks import check_fit, check_unseen
from emgjax.experiment.bases import Base, UnreadableBase, name_for, read_base, started
from emgjax.experiment.folder.arrays import write_arrays
from emgjax.experiment.folder.reader import RunFolder
from emgjax.experiment.plan import Member


def by_base(members: Sequence[Member], folder: RunFolder) -> dict[Path, list[Member]]:
    """Those that have a base, by its file in the run folder."""
    groups = defaultdict(list)
    for member in (member for member in members if member.method.has_base):
        groups[folder.base_file(member.method.name, name_for(member.task))].append(member)
    return groups


def stored_base(file: Path) -> Base | None:
    """None if it is missing or damaged."""
    with contextlib.suppress(UnreadableBase):
        return read_base(file)
    return None


def check_given_bases(members: Sequence[Member], workdir: Path) -> None:
    """Refuses a `train.base_path` that cannot serve, before the folder is written to.

    A run that has begun goes on with its own copy.
    """
    folder = RunFolder(workdir) if is_there(workdir / "config.json") else None
    groups = defaultdict(list)
    for member in (member for member in members if member.method.train.base_path):
        groups[member.method.name].append(member)
    for name, group in groups.items():
        method, _, data = group[0][:3]
        copies = by_base(group, folder) if folder and name in folder.methods else ()
        base = next(filter(None, map(stored_base, copies)), None)
        base = base or read_base(Path(method.train.base_path or ""), "Check train.base_path.")
        tasks = [member.task for member in group]
        check_unseen(base, tasks, data)
        check_fit(base, method, tasks, data)


def warn_if_outgrown(base: Base, member: Member) -> None:
    """A base is not trained again as subjects are added, since earlier members came from it."""
    learned = {fingerprint for fingerprint, *_ in base.takes}
    people = member.base.people if member.base else ()
    if new := [str(p) for p in people if member.data.fingerprints[p] not in learned]:
        log_warning(
            f"{member.method.name} keeps its base, which has not learned from subjects "
            f"{', '.join(new)}. For one that learns from everyone, use another workdir."
        )


def ready(members: Sequence[Member], folder: RunFolder | None = None) -> list[Member]:
    """With their tasks as they train. Without a folder, none starts from a base."""
    read = functools.cache(read_base)

    def base_of(member: Member) -> Base | None:
        if not (folder and member.method.has_base):
            return None
        return read(folder.base_file(member.method.name, name_for(member.task)))

    by_inputs = defaultdict(list)
    for member in members:
        by_inputs[id(member.task.inputs)].append(member)
    tasks = {
        inputs: iter(started([(m.task, m.method, base_of(m)) for m in group], group[0].data))
        for inputs, group in by_inputs.items()
    }
    return [member._replace(task=next(tasks[id(member.task.inputs)])) for member in members]


def keep_rehearsals(members: Sequence[Member], folder: RunFolder) -> None:
    """A network is tuned with these, so that adapting needs only the run folder."""
    files = {
        folder.rehearsal_file(member.method.name, member.record, subject): (member, subject)
        for member in members
        for subject in member.task.subjects * member.task.model.stacks
    }
    lacking = {file: wearer for file, wearer in files.items() if not is_there(file)}
    readied = ready([member for member, _ in lacking.values()], folder)
    for (file, (_, subject)), member in zip(lacking.items(), readied, strict=True):
        write_arrays(file, recognition.rehearsal_of(member.task, subject))
