"""A stack: the same arrays of several members, as one Orbax checkpoint with a digest for each."""

import contextlib
import hashlib
import json
import shutil
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from emgjax._common import files
from emgjax._common.errors import UserError
from emgjax.experiment.folder import orbax_folders

_MEMBERS = "members.json"
_ABANDONED_SECONDS = 3600


def save(folder: Path, kind: str, members: dict[str, Any], trees: Sequence[Any]) -> Path:
    """Writes a new stack whole or not at all. `members` has any facts about each, by its name."""
    name = f"{kind}-{files.unique_name()}"
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *trees)
    # Orbax refuses an array with no values, so only its shape is kept.
    empty = {jax.tree_util.keystr(k): a.shape[1:] for k, a in _leaves(stacked) if not a.size}
    stacked = jax.tree.map(lambda a: a if a.size else np.zeros(len(a), a.dtype), stacked)
    described = [
        {"name": member, "facts": facts, "sha256": _digest(tree, member, facts)}
        for (member, facts), tree in zip(members.items(), trees, strict=True)
    ]
    scratch = folder / f".{name}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        orbax_folders.save(scratch, stacked)
        files.write_durably(scratch / _MEMBERS, json.dumps({"members": described, "empty": empty}))
        return scratch.rename(folder / name)
    except Exception as error:  # Orbax wraps what the system says in errors of several types.
        for partial in folder.glob(f"{scratch.name}*"):
            shutil.rmtree(partial, ignore_errors=True)
        raise UserError(
            f"Cannot write a checkpoint to {folder}: {orbax_folders.reason(error)}. What was "
            "finished is kept, and the same command goes on from there."
        ) from error


def names(stack: Path) -> list[str] | None:
    """Its members' names, or None if it is missing or damaged."""
    described = _described(stack)
    return described and [_key(stack, member) for member in described["members"]]


def restore(stack: Path) -> dict[str, tuple[Any, Any]]:
    """The arrays and the facts of each member that is sound. A read that keeps failing raises."""
    described = _described(stack)
    stacked = described and orbax_folders.restore(stack)
    sound = {}
    for index, member in enumerate(described["members"] if stacked else ()):

        def row(path: Any, array: np.ndarray, index: int = index) -> np.ndarray:
            shape = described["empty"].get(jax.tree_util.keystr(path))
            return np.zeros(shape, array.dtype) if shape else np.array(array[index])

        with contextlib.suppress(LookupError, TypeError, ValueError, AttributeError):
            tree = jax.tree.map_with_path(row, stacked)
            if member["sha256"] == _digest(tree, member["name"], member["facts"]):
                sound[_key(stack, member)] = tree, member["facts"]
    return sound


def remove(stack: Path) -> None:
    """Nobody sees it half deleted."""
    with contextlib.suppress(OSError):
        shutil.rmtree(stack.rename(stack.with_name(f".{stack.name}")))


def remove_abandoned(folder: Path) -> None:
    """What a killed process left half written. Another shard may still be writing a recent one."""
    for scratch in folder.glob(".*"):
        with contextlib.suppress(OSError):
            if time.time() - scratch.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(scratch)


def _described(stack: Path) -> Any:
    content = files.read_bytes(stack / _MEMBERS)
    with contextlib.suppress(LookupError, TypeError, ValueError):
        described = json.loads(content or b"")
        if all(isinstance(member["name"], str) for member in described["members"]):
            return described


def _key(stack: Path, member: dict[str, Any]) -> str:
    """Format 4 kept each model's stacks in a folder, and left the model out of the names."""
    return member["name"] if "/" in member["name"] else f"{stack.parent.name}/{member['name']}"


def _leaves(tree: Any) -> list[tuple[Any, np.ndarray]]:
    return jax.tree.leaves_with_path(tree)


def _digest(tree: Any, *facts: Any) -> str:
    """Orbax itself restores a flipped bit without a word."""
    digest = hashlib.sha256(json.dumps(facts).encode())
    for path, leaf in _leaves(tree):
        array = np.asarray(leaf)
        digest.update(f"{[key.key for key in path]}{array.shape}{array.dtype.str}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()
