"""Reading the checkpoints of formats 1 to 3, which have a folder for each member.

In it are `final` and `epoch_N`: flat arrays with their `sha256`. Format 3 wrote them as msgpack
files, and the two before it as Orbax folders.
"""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
from flax import serialization, traverse_util

from emgjax._common import files
from emgjax.experiment.folder import orbax_folders


def has_final(folder: Path) -> bool:
    return files.is_there(_final(folder))


def restore_final(folder: Path) -> dict[str, Any] | None:
    arrays = _read(_final(folder))
    return arrays and traverse_util.unflatten_dict(arrays, sep=".")


def unfinished(folder: Path) -> list[Path]:
    """Newest first."""
    paths = [p for p in files.listed(folder) if re.fullmatch(r"epoch_\d+(\.msgpack)?", p.name)]
    return sorted(paths, key=lambda path: -int(path.stem[6:]))


def restore(path: Path) -> tuple[Any, Any]:
    """An unfinished member's leaves and the fields of its history, or None twice if damaged."""
    arrays = _read(path)
    return (arrays, json.loads(arrays.pop("progress").tobytes())) if arrays else (None, None)


def _final(folder: Path) -> Path:
    older = not files.is_there(folder / "final.msgpack") and files.is_there(folder / "final")
    return folder / ("final" if older else "final.msgpack")


def _read(path: Path) -> dict[str, np.ndarray] | None:
    """None if it is missing or shown to be damaged. Any other failure that lasts stops the run."""
    stored: Any = files.read_bytes(path) if path.suffix else orbax_folders.restore(path)
    try:
        arrays = serialization.msgpack_restore(stored) if isinstance(stored, bytes) else stored
        return arrays if np.array_equal(arrays.pop("sha256"), _digest(arrays)) else None
    except MemoryError:
        raise
    except Exception:  # The bytes are in memory, so whatever is raised shows damage.
        return None


def _digest(arrays: dict[str, np.ndarray]) -> np.ndarray:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(name.encode() + np.asarray(arrays[name]).tobytes())
    return np.frombuffer(digest.digest(), np.uint8)
