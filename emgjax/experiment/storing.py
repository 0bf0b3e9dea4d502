"""Gathering trained members into stacks, and scoring each stack into one file of the run folder."""

import contextlib
import functools
import math
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax

from emgjax import recognition, training
from emgjax._common.files import unique_name
from emgjax._common.members import halved
from emgjax._common.parallel import Kept, cores
from emgjax._common.recording import Name
from emgjax.config.method import Method
from emgjax.config.parts import Part
from emgjax.config.pipelines import deciding
from emgjax.experiment.folder import checkpoints
from emgjax.experiment.folder.arrays import Arrays, read_arrays, write_table
from emgjax.experiment.folder.reader import RunFolder
from emgjax.experiment.folder.records import STRETCHES
from emgjax.experiment.plan import Member
from emgjax.experiment.scores import Wearer, score, scoring_of
from emgjax.experiment.testing import Test

_MOST_STACK_BYTES = 1 << 28
_MOST_KEPT_BYTES = 1 << 28
_MOST_MEMBERS = 1024
_STACKS_PER_CORE = 4  # Where members take turns, the first are scored while others still train.


class _Unscored(NamedTuple):
    member: Member
    subject: Name
    missing: list[tuple[Method, Part]]
    trained: training.Trained | None = None


class Scoring:
    """Takes members as they finish, and submits a stack as soon as it is full.

    `sharing` has, by `RunFolder.key`, the methods' members that share one training.
    """

    def __init__(
        self, sharing: Mapping[str, Sequence[Member]], folder: RunFolder, submit: Callable[..., Any]
    ) -> None:
        self.jobs: list[tuple[Any, int]] = []
        self._folder = folder
        self._submit = submit
        self._kept = Kept(_MOST_KEPT_BYTES)
        resources = next(iter(sharing.values()))[0].method.resources
        self._devices = threading.Semaphore(len(resources.local_devices))
        self._records = functools.cache(folder.records)
        self._histories = functools.cache(folder.histories)
        self._unscored = defaultdict[str, list[Any]](list)
        groups = defaultdict(list)
        sizes = {}
        for key, twins in sharing.items():
            for unscored in self._unscored_of(twins):
                task = unscored.member.task
                subject = unscored.subject
                if (fold := (task.fold, subject, task.model.stacks)) not in sizes:
                    sizes[fold] = recognition.Stack.sizes(task, subject)
                kind = _kind(unscored), sizes[fold]
                groups[kind].append(unscored)
                self._unscored[key].append((kind, unscored))
        self._layouts: dict[Hashable, Any] = {
            kind: _layout(group) for kind, group in groups.items()
        }
        self._waiting = defaultdict[Hashable, list[_Unscored]](list)

    def add(self, key: str, trained: training.Trained | None = None) -> None:
        """A member whose weights are stored. Without `trained`, they are read from there."""
        for kind, unscored in self._unscored.pop(key, ()):
            self._waiting[kind].append(unscored._replace(trained=trained))
            if len(self._waiting[kind]) >= self._layouts[kind]["width"]:
                self.flush(kind)

    def flush(self, *kinds: Hashable) -> None:
        """Submits the members that wait: of these kinds, or all."""
        for kind in kinds or list(self._waiting):
            stack = self._waiting.pop(kind)
            job = self._submit(self._store_in_turn, stack, self._layouts[kind])
            self.jobs.append((job, len(stack)))

    def _unscored_of(self, members: Sequence[Member]) -> Iterator[_Unscored]:
        # A method with a budget has the uncut windows too, and so other rows than one without.
        by_data = {id(member.data): member for member in reversed(members)}
        for data, first in by_data.items():
            stored = self._records(first.method.name)
            for subject in first.task.subjects:
                lost = self._key(first, subject, first.method) not in stored
                missing = {
                    self._key(first, subject, member.method, scorer): (member.method, scorer)
                    for member in members
                    for scorer in member.method.scorers
                    if id(member.data) == data
                }
                pairs = [
                    pair
                    for key, pair in missing.items()
                    if lost or key not in stored or STRETCHES not in stored[key].names
                ]
                if pairs:
                    yield _Unscored(first, subject, pairs)

    def _key(
        self, member: Member, subject: Name, method: Method, scorer: Part | None = None
    ) -> str:
        return self._folder.scores_key(
            method.name, member.task.name, subject, scorer.name if scorer else None
        )

    def _store_in_turn(self, stack: Sequence[_Unscored], layout: dict[str, Any]) -> None:
        """A stack under `vmap` is sized to fill a device, so no more run than there are devices."""
        with self._devices if layout["vmap"] else contextlib.nullcontext():
            self._store(stack, layout)

    def _store(self, stack: Sequence[_Unscored], layout: dict[str, Any]) -> None:
        while stack:
            width = layout["width"]
            wearers = [self._wearer(unscored) for unscored in stack[:width]]
            try:
                results = score(wearers, **layout | {"width": width})
            except (jax.errors.JaxRuntimeError, ValueError) as error:
                layout["width"] = halved(width, error, "scoring")
                continue
            records: dict[str, Arrays] = {}
            for wearer, (outputs, *scores) in zip(wearers, results, strict=True):
                records |= self._keyed(wearer, outputs, scores)
            write_table(self._folder.path / "scores" / f"{unique_name()}.npz", records)
            stack = stack[width:]

    def _wearer(self, unscored: _Unscored) -> Wearer:
        member, subject, missing, trained = unscored
        method, task = member[:2]
        if not trained:
            history = self._histories(method.name).get(self._folder.key(method.name, task.name))
            variables = checkpoints.restore_final(self._folder, method.name, task.name, history)
            trained = training.Trained(task, variables)
        elif trained.task is not task:  # It trained from a base, or with more background.
            trained = training.Trained(task, trained.variables)
        rehearsal = {}
        if task.model.stacks and any(method.adapts for method, _ in missing):
            rehearsal = read_arrays(
                self._folder.rehearsal_file(method.name, member.record, subject)
            )
        return Wearer(member, trained, self._test(unscored), missing, rehearsal)

    def _test(self, unscored: _Unscored) -> Test:
        member, subject, missing, _ = unscored
        task = member.task
        to_adapt = any(method.adapts for method, _ in missing)
        uncut = bool(task.schedule.piece_windows)
        uses = task.cross_fit, task.model.causal, task.model.subject_norm, uncut
        return self._kept.get(
            (task.fold, id(task.inputs), subject, uses, to_adapt),
            lambda: Test(member, subject, self._kept, to_adapt=to_adapt),
            lambda test: sum(
                array.nbytes for array in jax.tree.leaves((test.described, test.fitted["guard"]))
            ),
        )

    def _keyed(
        self, wearer: Wearer, outputs: Arrays, scores: Sequence[Arrays]
    ) -> dict[str, Arrays]:
        member = wearer.member
        subject = wearer.test.subject
        stored = self._records(member.method.name)
        outputs_key = self._key(member, subject, member.method)
        records = {outputs_key: outputs}
        for (method, scorer), arrays in zip(wearer.missing, scores, strict=True):
            key = self._key(member, subject, method, scorer)
            if outputs_key in stored and key in stored and not method.adapts:
                # What an earlier release stored stays as it is, and only gains a replay.
                new = {k: v for k, v in arrays.items() if k.startswith(("replay_", "budget_"))}
                arrays = stored[key].read() | new
            records[key] = arrays
        return records


def _kind(unscored: _Unscored) -> Hashable:
    """Members of one kind have the same shapes and parts."""
    method, task, data = unscored.member[:3]
    rest = task.classes.index(data.setup.rest) if data.setup.rest in task.classes else None
    missing = tuple(
        (
            scoring_of(*pair),
            repr(deciding(*pair)["drift"]),
            pair[0].adapts,
            pair[0].replays_held_out,
        )
        for pair in unscored.missing
    )
    model = jax.tree.structure(task.model)
    return id(data), model, task.normalise, len(task.classes), rest, missing, method.resources


def _layout(group: Sequence[_Unscored]) -> dict[str, Any]:
    """Stacks of one width, which share a compilation. They use `vmap` if training does."""
    members = [unscored.member for unscored in group]
    method, task = members[0][:2]
    fleets = training.plan([task] * len(group), method.resources)
    per_device = fleets[0][1].per_device if fleets else 1
    most = per_device if per_device > 1 else math.ceil(len(group) / (_STACKS_PER_CORE * cores()))

    fold = task.fold
    tested = len(fold.test) // len(task.subjects) + len(fold.background_test)
    windows = min(len(fold.train), 20_000) + len(fold.validation) + 2 * tested
    outputs = sum(leaf.size for leaf in jax.tree.leaves(training.try_out(task)))
    shares = len({member.task.fold for member in members}) / len(group)
    inputs = shares * 2 * tested * math.prod(task.inputs.shape[1:])
    fitting = int(_MOST_STACK_BYTES / (12 * windows * outputs + 4 * inputs))
    width = max(min(most, fitting, _MOST_MEMBERS), 1)
    if per_device == 1:  # An empty place then costs little, and few widths are compiled.
        return {"width": 1 << width.bit_length() - 1, "vmap": False}
    return {"width": math.ceil(len(group) / math.ceil(len(group) / width)), "vmap": True}
