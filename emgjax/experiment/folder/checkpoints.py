"""Members on disk, in `final-*` stacks once trained, and in `unfinished-*` stacks until then."""

import contextlib
import dataclasses
import functools
import json
import math
import re
import shutil
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from emgjax._common import files
from emgjax._common.errors import UserError, log_warning
from emgjax._common.parallel import InBatches
from emgjax.experiment.folder import earlier_checkpoints, orbax_folders, stacks
from emgjax.experiment.folder.reader import RunFolder
from emgjax.training import History, Task, Trained

_FOLDER = "checkpoints"
_FINAL = "final"
_UNFINISHED = "unfinished"
_MOST_STACK_BYTES = 1 << 27  # Reading one member reads its whole stack.
_MOMENT_SECONDS = 1.0
_KEPT = 2  # Of a member's unfinished checkpoints, in case the newest is damaged.
_reading = threading.Lock()


def outcome(folder: RunFolder, key: str, history: dict[str, Any] | None) -> str | None:
    """Either "trained" or "failed", or None if the member still has training to do."""
    if not history:
        return None
    if history["failed"]:
        return "failed"
    root = folder.path / _FOLDER
    if "checkpoint" in history:
        return "trained" if files.is_there(root / history["checkpoint"]["stack"]) else None
    return "trained" if earlier_checkpoints.has_final(root / key) else None


def restore_final(
    folder: RunFolder, method: str, member: str, history: dict[str, Any] | None = None
) -> dict[str, Any]:
    """The weights, as NumPy arrays: they carry no trace of the devices they were trained on."""
    key = folder.key(method, member)
    history = history or folder.histories(method).get(key, {})
    if "checkpoint" in history:
        path = folder.path / _FOLDER / history["checkpoint"]["stack"]
        variables = _from_stack(path, key)[0]
    else:
        path = folder.path / _FOLDER / key
        variables = earlier_checkpoints.restore_final(path)
    if variables is None:
        raise UserError(
            f"The checkpoint {path} is missing or damaged. The stored results still hold. To train "
            "its members again, move it away and repeat the run's command."
        )
    return {"params": {}} | variables


def _from_stack(stack: Path, member: str) -> tuple[Any, Any]:
    written = None
    with contextlib.suppress(OSError):
        written = max((file.stat().st_mtime_ns for file in stack.rglob("*")), default=None)
    with _reading:
        sound = _last_read(stack, written) if written else stacks.restore(stack)
    tree, facts = sound.get(member, (None, None))
    return jax.tree.map(np.copy, tree), facts


@functools.lru_cache(2)
def _last_read(stack: Path, written: int) -> dict[str, tuple[Any, Any]]:
    """A stack's members are asked for one after another."""
    return stacks.restore(stack)


class _Entry(NamedTuple):
    """`facts` are those of the member's history."""

    kind: str
    key: str
    tree: Any
    facts: dict[str, Any]
    then: Callable[[], None] = lambda: None


class Store(contextlib.AbstractContextManager["Store"]):
    """A run's `training.Checkpoints`, and its final weights. It writes in the background.

    Members that come within a moment of each other share a stack. Leaving it waits for the writes.
    """

    def __init__(self, folder: RunFolder, seconds: float) -> None:
        self.seconds = seconds
        self._folder = folder
        self._root = folder.path / _FOLDER
        self._earlier = set(files.listed(self._root))
        self._unfinished = self._listed()
        self._finished = set[str]()
        self._lock = threading.Lock()
        self._writer = InBatches(self._write, orbax_folders.prepare, min(seconds, _MOMENT_SECONDS))

    def __exit__(self, *_: object) -> None:
        self._writer.close()

    def save(self, task: Task, arrays: Sequence[np.ndarray], history: History) -> None:
        tree = {f"leaf_{index}": leaf for index, leaf in enumerate(arrays)}
        entry = _Entry(_UNFINISHED, self._key(task), tree, dataclasses.asdict(history))
        self._writer.put(entry, _bytes(tree))

    def restore(
        self, task: Task, shapes: Sequence[tuple[int, ...]]
    ) -> tuple[list[np.ndarray], History] | None:
        """The newest checkpoint that is whole, if there is one."""
        key = self._key(task)
        with self._lock:
            mine = [path for path, keys in self._unfinished.items() if key in keys]
        own_folder = self._own_folder(key)
        for path in mine[::-1] + (earlier_checkpoints.unfinished(own_folder) if own_folder else []):
            tree, facts = (
                _from_stack(path, key) if path in mine else earlier_checkpoints.restore(path)
            )
            if tree is None:
                log_warning(f"The checkpoint {path} is damaged. Going back to the one before it.")
                continue
            stored = [tree[f"leaf_{index}"] for index in range(len(tree))]
            if [leaf.shape for leaf in stored] != list(shapes):
                raise UserError(
                    f"The checkpoint {path} is sound, but is of another network or optimiser: its "
                    "code or a library has changed. Undo that, or use another workdir."
                )
            return stored, History(**facts)
        return None

    def finish(self, trained: Trained, then: Callable[[], None]) -> None:
        """Stores the weights, then the history, which marks it as finished, then calls `then`."""
        history = dict(vars(trained.history))
        for curve in ("train_loss", "validation_loss"):
            history[curve] = [loss if math.isfinite(loss) else None for loss in history[curve]]
        key = self._key(trained.task)
        if trained.history.failed:
            return self._conclude({key: history})
        entry = _Entry(_FINAL, key, trained.variables, history, then)
        self._writer.put(entry, _bytes(entry.tree))

    def forget(self, task: Task) -> None:
        """Its unfinished checkpoints may go."""
        self._finished.add(self._key(task))

    def tidy(self) -> None:
        """Deletes the unfinished stacks that no member needs. Call it after leaving."""
        self._unfinished = self._listed()  # Other shards may have added some.
        for method in self._folder.methods if self._unfinished else ():
            histories = self._folder.histories(method).items()
            self._finished |= {key for key, past in histories if outcome(self._folder, key, past)}
        self._prune()
        stacks.remove_abandoned(self._root)

    def _key(self, task: Task) -> str:
        return self._folder.key(task.method, task.name)

    def _own_folder(self, key: str) -> Path | None:
        """Where formats 1 to 3 kept a member's checkpoints, if the run began in one of them."""
        path = self._root / key
        return path if path.parent in self._earlier else None

    def _listed(self) -> dict[Path, set[str]]:
        """The unfinished stacks and their members, oldest first. Format 4 has them by model."""
        models = {self._root / method.model for method in self._folder.methods.values()}
        paths = (
            path for each in (*models & self._earlier, self._root) for path in files.listed(each)
        )
        listed = {}
        for path in (
            path for path in paths if re.match(f"{_UNFINISHED}-[0-9a-f]{{14}}", path.name)
        ):
            listed[path] = set(stacks.names(path) or ())
            if not listed[path] and files.is_there(path):
                log_warning(f"The checkpoint {path} is damaged. Going back to the one before it.")
        return listed

    def _write(self, entries: Sequence[_Entry]) -> None:
        groups = defaultdict[Any, dict[str, _Entry]](dict)
        for entry in entries:  # A member's later state takes the place of its earlier one.
            leaves, structure = jax.tree.flatten(entry.tree)
            shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
            groups[entry.kind, structure, shapes][entry.key] = entry
        # A member's last unfinished state comes before its final one.
        for kind in sorted(groups, key=lambda kind: kind[0] == _FINAL):
            waiting = list(groups[kind].values())
            size = max(_MOST_STACK_BYTES // max(_bytes(waiting[0].tree), 1), 1)
            for first in range(0, len(waiting), size):
                self._write_stack(waiting[first : first + size])
        self._prune()

    def _write_stack(self, entries: Sequence[_Entry]) -> None:
        kind = entries[0].kind
        members = {entry.key: None if kind == _FINAL else entry.facts for entry in entries}
        stack = stacks.save(self._root, kind, members, [entry.tree for entry in entries])
        if kind == _UNFINISHED:
            with self._lock:
                self._unfinished[stack] = set(members)
            return
        for index, entry in enumerate(entries):
            entry.facts["checkpoint"] = {"stack": stack.name, "index": index}
        self._conclude({entry.key: entry.facts for entry in entries})
        for entry in entries:
            entry.then()

    def _conclude(self, histories: dict[str, Any]) -> None:
        file = self._folder.path / "trainings" / f"{files.unique_name()}.json"
        with files.replacing(file) as scratch:
            scratch.write_text(json.dumps(histories), "utf-8")
        self._finished.update(histories)
        for folder in filter(None, map(self._own_folder, histories)):
            shutil.rmtree(folder, ignore_errors=True)

    def _prune(self) -> None:
        newer = Counter[str]()
        with self._lock:
            for stack, keys in reversed(list(self._unfinished.items())):
                if all(newer[key] >= _KEPT or key in self._finished for key in keys):
                    stacks.remove(stack)
                    del self._unfinished[stack]
                newer.update(keys)


def _bytes(tree: Any) -> int:
    return sum(leaf.nbytes for leaf in jax.tree.leaves(tree))
