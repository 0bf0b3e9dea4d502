"""Writing and reading trees of NumPy arrays with Orbax, and telling damage from a failed read."""

import contextlib
import importlib
import json
import logging
import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from emgjax._common import files
from emgjax._common.errors import UserError

Arrays = dict[str, Any]
# Orbax numbers its operations in a global counter.
_one_at_a_time = threading.Lock()
# How TensorStore says that bytes which it has read are wrong, too few or absent.
_DAMAGE = re.compile(
    "DATA_LOSS|OUT_OF_RANGE|NOT_FOUND|INVALID_ARGUMENT|FAILED_PRECONDITION|.*Error decoding"
)


def prepare() -> None:
    """Importing Orbax takes a second or two, which can pass while something else is under way."""
    with _one_at_a_time:
        importlib.import_module("orbax.checkpoint")


def save(path: Path, tree: Any) -> None:
    with _checkpointer() as checkpointer:
        checkpointer.save(path.absolute(), tree)


def reason(failure: BaseException) -> str:
    """What went wrong at the bottom."""
    cause = _causes(failure)[-1]
    # TensorStore names the system's error last, after long paths.
    if code := re.search(r"os_error_code='(\d+)'", str(cause)):
        return os.strerror(int(code[1]))
    return getattr(cause, "strerror", None) or repr(cause)[:300]


def restore(path: Path) -> Arrays | None:
    """None if it is missing or shown to be damaged. Any other failure that lasts stops the run."""
    failures: list[Exception] = []
    for wait in (0, *files.RETRY_SECONDS):
        time.sleep(wait)
        # Orbax would take a file that it cannot look at for one that is not there.
        _read_through(path)
        try:
            return _read(path)
        except Exception as error:  # Orbax raises a bare Exception for an array it cannot read.
            failures.append(error)
    for failure in failures[-2:]:
        if not _shows_damage(failure):
            unreadable = files.unreadable(path, reason(failure))
            raise UserError(
                f"{unreadable} To do without it, move it out of the run folder."
            ) from failure
    return None


@contextlib.contextmanager
def _checkpointer() -> Iterator[Any]:
    """Orbax as on a lone host, since a member belongs to one process.

    Under `jax.distributed` it would wait for the other processes, so each tells it that it is
    process 0, and alone.
    """
    with _one_at_a_time:
        import orbax.checkpoint as ocp

        hosts = sys.modules[ocp.multihost.process_index.__module__]
        alone = ocp.options.MultiprocessingOptions(
            active_processes={0}, barrier_sync_key_prefix="own"
        )
        with mock.patch.object(hosts, "process_index", lambda: 0), _failing_once():
            handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)
            yield ocp.Checkpointer(handler, multiprocessing_options=alone)


@contextlib.contextmanager
def _failing_once() -> Iterator[None]:
    """After a failure, each read or write that is still under way would print a traceback."""
    with (
        mock.patch.object(sys, "unraisablehook", lambda _: None),
        mock.patch.object(logging.getLogger("absl"), "disabled", True),
        mock.patch.object(logging.getLogger("asyncio"), "disabled", True),
    ):
        try:
            yield
        except Exception:
            time.sleep(0.05)
            raise


def _read(path: Path) -> Arrays:
    with _checkpointer() as checkpointer:
        return dict(checkpointer.restore(path.absolute()))


def _causes(error: BaseException) -> list[BaseException]:
    return [error, *(_causes(error.__cause__) if error.__cause__ else ())]


def _shows_damage(failure: Exception) -> bool:
    cause = _causes(failure)[-1]
    if isinstance(cause, json.JSONDecodeError | UnicodeError | LookupError | FileNotFoundError):
        return True
    from_system = re.search(r"os_error_code='(?!2')", str(cause))  # 2 is ENOENT.
    return isinstance(cause, ValueError) and bool(_DAMAGE.match(str(cause))) and not from_system


def _read_through(folder: Path) -> None:
    for name in files.patiently(folder, os.listdir) or ():
        path = folder / name
        if files.patiently(path, Path.is_dir):
            _read_through(path)
        else:
            files.read_bytes(path)
