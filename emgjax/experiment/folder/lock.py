"""Only one process writes a run, or one for each of its shards.

`flock` frees itself when a process dies, but some file systems lack it, and on others it holds
within one machine only. So whoever holds a lock also keeps a lease on it.
"""

import contextlib
import errno
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from emgjax._common.errors import UserError, log_warning
from emgjax.experiment.folder import lease

# Shards of one launch start together, and each needs the run's lock while it registers.
_SHARD_PATIENCE_SECONDS = 60
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


@contextlib.contextmanager
def claim(
    workdir: Path, shard: tuple[int, int] | None = None, stop: threading.Event | None = None
) -> Iterator[Callable[[], None]]:
    """Holds the run. A process that was killed keeps nobody out.

    If this one stands still until another takes the run over, `stop` is set.

    Yields:
        A function to call once config.json is written. For a shard, it lets the other shards in.
    """
    locks, stop = workdir / ".locks", stop or threading.Event()
    with contextlib.ExitStack() as whole, contextlib.ExitStack() as own:
        try:
            (locks / "leases").mkdir(parents=True, exist_ok=True)
            _require_renaming(workdir)
            if not (flock := _has_flock(locks)):
                log_warning(
                    f"The file system of {workdir} has no locks. A file that is renewed as the run "
                    "goes on keeps other processes out, but not surely if they start together."
                )
            patience = _SHARD_PATIENCE_SECONDS * bool(shard)
            whole.enter_context(_held(locks / "run", flock, stop, patience))
            for name in {path.name for path in locks.rglob("shard_*")}:
                if not (shard and name.endswith(f"_of_{shard[1]}")):
                    with _held(locks / name, flock, stop):
                        pass
            if shard:
                own.enter_context(_held(locks / "shard_{}_of_{}".format(*shard), flock, stop))
        except (Timeout, lease.Taken) as error:
            who = f" ({error})" * isinstance(error, lease.Taken)
            raise UserError(
                f"Another process{who} is writing to {workdir}. Wait, or stop it."
            ) from None
        except OSError as error:
            raise UserError(f"Cannot write to {workdir}: {error.strerror}.") from error
        yield whole.close if shard else lambda: None


@contextlib.contextmanager
def _held(path: Path, flock: bool, lost: threading.Event, patience: float = 0) -> Iterator[None]:
    with (
        FileLock(path, timeout=patience) if flock else contextlib.nullcontext(),
        lease.held(path.parent / "leases" / path.name, patience, lost, alone_here=flock),
    ):
        yield


def _require_renaming(workdir: Path) -> None:
    """Checkpoints are renamed into place, which should not first fail after the training."""
    with tempfile.TemporaryDirectory(prefix=".", dir=workdir, ignore_cleanup_errors=True) as name:
        (probe := Path(name, "probe")).mkdir()
        (probe / "file").touch()
        try:
            probe.rename(probe.with_name("renamed"))
        except OSError as error:
            raise UserError(
                f"The file system of {workdir} cannot rename a folder ({error.strerror}), which "
                "saving needs. With gcsfuse, use a bucket with a hierarchical namespace, or mount "
                "with --rename-dir-limit=10000."
            ) from error


def _has_flock(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    with (folder / "probe").open("a+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _UNSUPPORTED
    return True
