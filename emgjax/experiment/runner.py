"""The road from methods to results: plan, register, train, score, write."""

import contextlib
import copy
import functools
import gc
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import jax

from emgjax._common.errors import UserError, log_warning
from emgjax._common.files import replacing
from emgjax._common.recording import Dataset
from emgjax.config.method import Method
from emgjax.experiment.folder.begun import as_begun
from emgjax.experiment.folder.lock import claim
from emgjax.experiment.folder.reader import RunFolder
from emgjax.experiment.folder.register import register
from emgjax.experiment.folder.results import evaluated
from emgjax.experiment.hosts import set_up_jax, wait_for_all
from emgjax.experiment.plan import Member, fleets, make_plan
from emgjax.experiment.stages import OnEpoch, complete_members, keep_own_results
from emgjax.experiment.starting import check_given_bases

Conclude = Callable[[RunFolder], object]
"""Writes what follows from a run's scores, while the folder is still locked."""


@contextlib.contextmanager
def _collecting_seldom() -> Iterator[None]:
    """A sweep makes millions of objects that last. Python would keep looking through them."""
    thresholds = gc.get_threshold()
    gc.set_threshold(max(thresholds[0], 100_000) if thresholds[0] else 0)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@_collecting_seldom()
def run_methods(
    methods: Sequence[Method],
    workdir: Path,
    conclude: Conclude,
    *,
    data: Dataset | None = None,
    shard: tuple[int, int] | None = None,
    on_epoch: OnEpoch | None = None,
) -> RunFolder:
    """Does whatever part of the methods' work the folder does not hold yet.

    A shard does its share of the members, and leaves `conclude` to a later, whole run.
    Under `jax.distributed` each process takes a shard, and the first then does that whole run.
    """
    set_up_jax()
    methods = as_begun(methods, workdir)
    plan = make_plan(methods, data)
    methods = plan.methods
    fleets(plan.members)  # Refuses what would not fit in memory, before anything is written.
    check_given_bases(plan.members, workdir)
    distributed = shard is None and jax.process_count() > 1
    if distributed:
        shard = jax.process_index(), jax.process_count()
    with _stop_requests() as stop, claim(workdir, shard, stop) as registered:
        folder = register(workdir, plan.records)
        registered()
        members = share_of(plan.members, shard) if shard else plan.members
        complete_members(members, folder, stop, on_epoch)
        if not shard:
            _finish(methods, folder, conclude)
    if distributed:
        wait_for_all("trained")
        if jax.process_index() == 0:
            with claim(workdir):
                _finish(methods, folder, conclude)
        wait_for_all("concluded")
    return folder


def rescore_methods(
    methods: Sequence[Method], workdir: Path, conclude: Conclude, data: Dataset | None
) -> RunFolder:
    """Scores a run's trained members with other scorers or settings. If that fails, none change."""
    set_up_jax()
    methods = as_begun(methods, workdir, rescore=True)
    plan = make_plan(methods, data)
    config = workdir / "config.json"
    with _stop_requests() as stop, claim(workdir, stop=stop):
        before = config.read_bytes()
        folder = register(workdir, plan.records, rescore=True)
        try:
            complete_members(plan.members, folder, stop, train=False)
            keep_own_results(methods, folder)
        except BaseException:
            with replacing(config) as scratch:
                scratch.write_bytes(before)
            raise
        _conclude(methods, folder, conclude)
    return folder


def share_of(members: Sequence[Member], shard: tuple[int, int]) -> list[Member]:
    """A shard's members: whole subjects if there are enough to go round, else folds and seeds."""
    index, count = shard
    if not 0 <= index < count:
        raise UserError(f"There is no shard {index} of {count}. They are counted from 0.")
    by_subject = len({member.task.subjects for member in members}) >= count
    keys = [member.task.subjects if by_subject else member.task.name for member in members]
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    return [m for m, key in zip(members, keys, strict=True) if places[key] % count == index]


def _finish(methods: Sequence[Method], folder: RunFolder, conclude: Conclude) -> None:
    keep_own_results(methods, folder)
    _conclude(methods, folder, conclude)


def _conclude(methods: Sequence[Method], folder: RunFolder, conclude: Conclude) -> None:
    # Results, the report and the doubts all read the scores, which no longer change.
    folder = copy.copy(folder)
    folder.evaluated = {}
    folder.predictions = functools.lru_cache(1)(folder.predictions)  # type: ignore[method-assign]
    conclude(folder)
    for method in methods:
        for doubt in evaluated(folder, method.name, folder.methods[method.name].scorers[0]).doubts:
            log_warning(f"{method.name} {doubt}")


@contextlib.contextmanager
def _stop_requests() -> Iterator[threading.Event]:
    """The first Ctrl-C or SIGTERM sets the event, so that work stops at a checkpoint.

    A second one stops at once. Handlers that someone else has installed are left alone.
    """
    stop = threading.Event()
    usual = (signal.default_int_handler, signal.SIG_DFL)
    main = threading.current_thread() is threading.main_thread()
    ours = [n for n in (signal.SIGINT, signal.SIGTERM) if main and signal.getsignal(n) in usual]

    def request(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    previous = {number: signal.signal(number, request) for number in ours}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
