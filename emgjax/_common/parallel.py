"""Work on the host, spread over its cores."""

import contextlib
import itertools
import os
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from types import SimpleNamespace
from typing import Any, TypeVar

import jax
from threadpoolctl import threadpool_limits

T = TypeVar("T")
Submit = Callable[..., Future[Any]]
_MOST_CORES = 16
_BRIEF_SECONDS = 0.06
_MOST_WAITING_BYTES = 1 << 29


def cores() -> int:
    """How many this process may use, up to 16."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(count or 1, _MOST_CORES)


@contextlib.contextmanager
def host_workers(
    count: int | None, devices: Sequence[jax.Device], stop: threading.Event
) -> Iterator[Submit]:
    """Yields `submit(function, *arguments)`. Once `stop` is set, further jobs give None.

    The workers share the devices out among them. Each has one BLAS thread, so that their number
    changes no result. On leaving, jobs that have begun are awaited and the others dropped.
    """
    count = count or min(2 * cores(), _MOST_CORES)  # A worker often waits for XLA.
    own = threading.local()
    turns = itertools.cycle(devices)
    floor = _Floor()

    def take_a_device() -> None:
        own.device = next(turns)

    def work(function: Callable[..., Any], *arguments: Any) -> Any:
        with floor.taken(), jax.default_device(own.device):
            return None if stop.is_set() else function(*arguments)

    with threadpool_limits(1), ThreadPoolExecutor(count, initializer=take_a_device) as pool:
        try:
            yield lambda *job: pool.submit(work, *job)
        finally:
            pool.shutdown(cancel_futures=True)


def ahead(items: Iterator[T]) -> Iterator[T]:
    """The same items, none of which is None. Another thread makes the next while one is in use."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, items, None)
            yield item


class Kept:
    """Results that threads share. Those used longest ago are dropped to bound the memory."""

    def __init__(self, most_bytes: int) -> None:
        self._room = most_bytes
        self._lock = threading.Lock()
        self._entries: dict[Hashable, SimpleNamespace] = {}

    def get(self, key: Hashable, make: Callable[[], T], size: Callable[[T], int]) -> T:
        """A thread that asks while another makes the result waits for it."""
        empty = SimpleNamespace(lock=threading.Lock(), value=None, size=0)
        with self._lock:
            entry = self._entries[key] = self._entries.pop(key, empty)
        with entry.lock:
            if entry.value is None:
                entry.value = make()
                self._count(key, entry, size(entry.value))
        return entry.value

    def _count(self, key: Hashable, entry: SimpleNamespace, size: int) -> None:
        with self._lock:
            if self._entries.get(key) is entry:
                entry.size = size
                self._room -= size
            while self._room < 0 and len(self._entries) > 1:
                self._room += self._entries.pop(next(iter(self._entries))).size


class InBatches:
    """A thread that gives `write` all that is `put` within `seconds`. Its error reaches the caller.

    `first` is called in that thread before anything else.
    """

    def __init__(
        self, write: Callable[[list[Any]], None], first: Callable[[], None], seconds: float
    ) -> None:
        self._seconds = seconds
        self._waiting = list[Any]()
        self._bytes = 0
        self._closed = False
        self._changed = threading.Condition()
        self._thread = ThreadPoolExecutor(1)
        self._work = self._thread.submit(self._run, write, first)
        self._work.add_done_callback(lambda _: self._change(closed=True))

    def put(self, item: Any, size: int) -> None:
        """Waits while too many bytes are unwritten."""
        with self._changed:
            self._changed.wait_for(lambda: self._bytes < _MOST_WAITING_BYTES or self._closed)
            self._waiting.append(item)
            self._bytes += size
            if len(self._waiting) == 1 or self._bytes >= _MOST_WAITING_BYTES:
                self._changed.notify_all()
        if self._work.done():
            self._work.result()

    def close(self) -> None:
        """Waits until all is written."""
        self._change(closed=True)
        self._thread.shutdown()
        self._work.result()

    def _change(self, *, closed: bool) -> None:
        with self._changed:
            self._closed = closed
            self._changed.notify_all()

    def _run(self, write: Callable[[list[Any]], None], first: Callable[[], None]) -> None:
        def urgent() -> bool:
            return self._closed or self._bytes >= _MOST_WAITING_BYTES

        first()
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closed)
                self._changed.wait_for(urgent, self._seconds)
                batch = self._waiting
                self._waiting = []
                self._bytes = 0
                self._changed.notify_all()
            if not batch:
                return
            write(batch)


class _Floor:
    """Brief jobs are mostly Python, and take longer side by side than one after another."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._until = 0.0

    @contextlib.contextmanager
    def taken(self) -> Iterator[None]:
        """Waits for the job that has the floor, unless that one proves not to be brief."""
        held = self._lock.acquire(blocking=False)
        while not held and (left := self._until - time.monotonic()) > 0:
            held = self._lock.acquire(timeout=left)
        if held:
            self._until = time.monotonic() + _BRIEF_SECONDS
        try:
            yield
        finally:
            if held:
                self._lock.release()
