"""Files: local paths only, read with patience, and written whole or not at all."""

import contextlib
import csv
import functools
import os
import re
import time
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from emgjax._common.errors import UserError

T = TypeVar("T")

RETRY_SECONDS = (0.1, 0.4, 1.5)
"""The waits between attempts at a read that fails."""

# `Path` leaves one slash of the two, and then only a well-known scheme tells a URL from a folder.
_URL = re.compile(
    r"[a-z][a-z0-9+.-]+://|(gs|gcs|s3[an]?|r2|az|abfss?|wasbs?|oss|hdfs|hf|https?|s?ftp|ssh|smb|nfs|file):[/\\]",
    re.IGNORECASE,
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?([eE][+-]?\d+)?")


def local_path(path: str | os.PathLike[str]) -> Path:
    """A path that a user gave, with `~` expanded. A URL is refused."""
    if _URL.match(text := os.fspath(path)):
        url = re.sub(r":[/\\](?!/)", "://", text, count=1)
        raise UserError(
            f"{url} is a URL, and emgjax takes only paths on a file system. Copy the files, or "
            "mount the bucket and give a path within it: `gcsfuse --implicit-dirs "
            "--rename-dir-limit=10000 BUCKET FOLDER` for gs://, or `rclone mount` for others. For "
            "a local folder of that name, give its absolute path."
        )
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path's raises for an unknown user.)


def cache_folder() -> Path:
    """Where downloads, prepared windows and compiled programs go: `$EMGJAX_CACHE` if set."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return local_path(os.environ.get("EMGJAX_CACHE") or home / "emgjax")


def patiently(path: Path, read: Callable[[Path], T]) -> T | None:
    """`read(path)`, or None if there is no such file. No other error says anything of the file."""
    waits = list(RETRY_SECONDS)
    while True:
        try:
            return read(path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            if not waits:
                raise unreadable(path, error.strerror or error) from error
        time.sleep(waits.pop(0))


def unreadable(path: Path, reason: object) -> UserError:
    return UserError(
        f"Cannot read {path}: {reason}. This does not show that it is damaged, and it is kept. "
        "Repeat the command once it can be read."
    )


def read_bytes(path: Path) -> bytes | None:
    return patiently(path, Path.read_bytes)


def is_there(path: Path) -> bool:
    """Unlike `Path.exists`, it never takes a failure to look for an absence."""
    return patiently(path, Path.stat) is not None


def listed(folder: Path) -> list[Path]:
    """What it holds, in order, but for scratch files. `glob` would take a failure for nothing."""
    return [folder / name for name in sorted(patiently(folder, os.listdir) or ()) if name[0] != "."]


def unique_name() -> str:
    """For a new file. Later ones sort after it."""
    return f"{time.time_ns() // 1000:014x}-{uuid.uuid4().hex[:6]}"


@functools.lru_cache(1 << 16, typed=True)
def slug(name: object) -> str:
    """A file name for any text. Different texts get different ones, whatever the file system."""
    text = str(name)
    plain = re.sub(r"[^a-z0-9_-]+", "_", text.lower())[:60]
    return plain if plain == text else f"{plain}~{zlib.crc32(text.encode()):08x}"


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a scratch path that becomes `path` only once the block has finished."""
    local_path(path)
    scratch = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_durably(path: Path, text: str) -> None:
    """It is on the disk when this returns."""
    with path.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def as_cell(value: object) -> object:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and value.startswith(_FORMULA_STARTS)
    return f"'{value}" if risky and not _NUMBER.fullmatch(str(value)) else value


def write_csv(path: Path, rows: Iterable[Sequence[object]], delimiter: str = ",") -> None:
    """Writes rows as UTF-8. `None` becomes an empty cell."""
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerows(map(as_cell, row) for row in rows)
