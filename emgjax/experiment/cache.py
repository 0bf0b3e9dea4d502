"""The caches of prepared windows and of compiled programs, and keeping them small and sound.

All that is in them can be made again. Downloads lie beside them, and are never touched.
"""

import contextlib
import functools
import hashlib
import importlib
import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from emgjax._common.errors import UserError, log_warning
from emgjax._common.files import cache_folder, replacing
from emgjax._common.xla import compiled_folder

_GIGABYTES = 20
_COMPILED_SHARE = 0.1
_ABANDONED_SECONDS = 24 * 3600
_ZSTD_START = b"\x28\xb5\x2f\xfd"
_SOURCES = ("_common", "adaptation", "data", "features", "protocols", "signal")
_untrimmed = [0]  # Bytes stored since the cache was last brought within its limit.

Entry = tuple[dict[str, Any], dict[str, Any]]
"""Arrays, and facts about them that JSON can hold."""


def through(key: dict[str, Any] | None, make: Callable[[], Entry]) -> Entry:
    """The entry for `key` and today's code, made and stored first if it cannot be read."""
    if key is None:
        return make()
    digest = hashlib.sha256(json.dumps([key, _code_digest()], sort_keys=True).encode()).hexdigest()
    path = cache_folder() / "windows" / f"{digest[:32]}.npz"
    with contextlib.suppress(Exception):  # Damage raises many types, and making it again cures all.
        with path.open("rb") as stream, np.load(stream) as file:
            arrays = dict(file)
        facts = json.loads(str(arrays.pop("facts")))
        with contextlib.suppress(OSError):
            os.utime(path)
        return arrays, facts
    arrays, facts = make()
    if (size := sum(array.nbytes for array in arrays.values())) < _limit() * (1 - _COMPILED_SHARE):
        try:
            with replacing(path) as scratch:
                np.savez(scratch, facts=json.dumps(facts), **arrays)
        except UserError as error:
            log_warning(f"{error} Going on without the cache.")
        # Looking through the whole cache after every small entry would take quadratic time.
        _untrimmed[0] += size
        if _untrimmed[0] > _limit() / 100:
            _trim_windows()
    return arrays, facts


def tidy() -> None:
    """Brings both caches within their limits, and drops compiled programs that were cut short."""
    _trim_windows()
    _drop_torn(_trim(compiled_folder(), "*-cache", _limit() * _COMPILED_SHARE))


def _limit() -> float:
    text = os.environ.get("EMGJAX_CACHE_GB") or _GIGABYTES
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return float(text) * 1e9
    raise UserError(f"EMGJAX_CACHE_GB must be a number of gigabytes, or inf, not {text!r}.")


def _trim_windows() -> None:
    _untrimmed[0] = 0
    folder = cache_folder() / "windows"
    name = "[0-9a-f]" * 32 + ".npz"
    for path, status in _listed(folder, f".{name}").items():  # A kill leaves such scratch files.
        if time.time() - status.st_mtime > _ABANDONED_SECONDS:
            _drop(path)
    _trim(folder, name, _limit() * (1 - _COMPILED_SHARE))


def _trim(folder: Path, pattern: str, limit: float) -> dict[Path, os.stat_result]:
    """Drops the entries that were used longest ago, and returns the others."""
    entries = _listed(folder, pattern)
    size = sum(status.st_size for status in entries.values())
    for path in sorted(entries, key=lambda p: max(entries[p].st_atime, entries[p].st_mtime)):
        if size > limit:
            size -= entries.pop(path).st_size
            _drop(path)
    return entries


def _drop_torn(entries: dict[Path, os.stat_result]) -> None:
    """JAX writes an entry in place, and never replaces one. Each is checked once."""
    file = compiled_folder() / "checked.txt"
    known = set()
    whole = set()
    with contextlib.suppress(OSError, ValueError):
        known = set(file.read_text("utf-8").splitlines())
    for path, status in entries.items():
        line = f"{path.name} {status.st_size} {status.st_mtime_ns}"
        with contextlib.suppress(OSError):
            if line in known or _unpacks(path.read_bytes()):
                whole.add(line)
            else:
                _drop(path)
    if whole != known:
        with contextlib.suppress(UserError), replacing(file) as scratch:
            scratch.write_text("\n".join(whole), "utf-8")


def _unpacks(entry: bytes) -> bool:
    """JAX packs with Zstandard if it finds that, and else with zlib."""
    names = ("compression.zstd", "zstandard") if entry.startswith(_ZSTD_START) else ("zlib",)
    for name in names:
        try:
            importlib.import_module(name).decompress(entry)
        except ImportError:
            continue
        except Exception:  # Each has an error type of its own.
            return False
        break
    return True


def _listed(folder: Path, pattern: str) -> dict[Path, os.stat_result]:
    found = {}
    with contextlib.suppress(OSError):
        for path in folder.glob(pattern):
            with contextlib.suppress(OSError):  # Another process may have dropped it.
                found[path] = path.stat()
    return found


def _drop(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


@functools.cache
def _code_digest() -> str:
    source = Path(__file__).parents[1]
    files = sorted(file for part in _SOURCES for file in (source / part).rglob("*.py"))
    # These decide what an entry holds.
    files += [Path(__file__).with_name(name) for name in ("preparation.py", "wearer.py")]
    files += [source / "recognition" / "fitting.py"]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
