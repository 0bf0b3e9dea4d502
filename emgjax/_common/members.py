"""One member's function on a whole stack of members, whose arrays share a first axis."""

import contextlib
import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from emgjax._common.errors import UserError, log_warning
from emgjax._common.xla import inline_cpu

# Threads that meet a new program together would each compile it.
_compiling = threading.Lock()
_compiled = set[Any]()


def stack(trees: Sequence[Any], width: int) -> Any:
    """The trees' arrays along a new first axis. The first tree fills any places up to `width`."""
    spare = [trees[0]] * (width - len(trees))
    return jax.tree.map(lambda *leaves: np.array(leaves), *trees, *spare)


def unstack(tree: Any, count: int) -> list[Any]:
    """The first `count` members' trees, from one transfer to the host."""
    leaves, structure = jax.tree.flatten(jax.device_get(tree))
    return [
        jax.tree.unflatten(structure, [leaf[index] for leaf in leaves]) for index in range(count)
    ]


def padded(columns: Sequence[np.ndarray], width: int, length: int) -> np.ndarray:
    """(width, length, ...) from each member's rows, with zeros after them."""
    table = np.zeros((width, length, *columns[0].shape[1:]), columns[0].dtype)
    for index, column in enumerate(columns):
        table[index, : len(column)] = column
    return table


def over_members(function: Callable[..., Any], *stacked: Any, vmap: bool, **static: Any) -> Any:
    """`function(*arrays, **static)` for every member, in one call to the device.

    Without `vmap` the members take turns within that call, which suits a CPU's cache.
    """
    leaves, structure = jax.tree.flatten(stacked)
    settings = tuple(static.items())
    program = function, settings, vmap, structure, tuple(map(np.shape, leaves))
    with where_quickest(), contextlib.nullcontext() if program in _compiled else _compiling:
        results = mapped(function, settings, vmap, *stacked)
        _compiled.add(program)
    return results


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
@jax.default_matmul_precision("float32")
def mapped(function: Callable[..., Any], settings: tuple, vmap: bool, *stacked: Any) -> Any:
    """The program of `over_members`."""
    bound = functools.partial(function, **dict(settings))
    return jax.vmap(bound)(*stacked) if vmap else jax.lax.map(lambda row: bound(*row), stacked)


def where_quickest() -> contextlib.AbstractContextManager[Any]:
    """Each of JAX's CPU devices would compile for itself, and first finish a fleet's epoch."""
    on_cpu = jax.default_backend() == "cpu"
    return jax.default_device(inline_cpu()) if on_cpu else contextlib.nullcontext()


def halved(width: int, error: Exception, work: str) -> int:
    """The width to go on with, if `error` is a device's lack of memory. Any other is raised."""
    if "RESOURCE_EXHAUSTED" not in str(error):
        raise error
    if width == 1:
        raise UserError(
            f"The device ran out of memory while {work} a single member. Take fewer subjects or a "
            "smaller train.batch_size, or stop other programs that use the device."
        ) from error
    log_warning(
        f"The device ran out of memory while {work} {width} members at once. Going on with "
        f"{width // 2}. A lower compute.memory_gb avoids this."
    )
    return width // 2
