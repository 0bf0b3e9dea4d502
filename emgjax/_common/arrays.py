"""Writing a computation once, for NumPy arrays and for those that JAX is tracing.

NumPy runs at once, with nothing to compile for each new shape. Traced, the same lines become one
program that `jit`, `vmap` and `jax.export` take. JAX is imported only by whoever traces.
"""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from emgjax._common.errors import UserError

_CONCRETE = (np.ndarray, np.generic, int, float)


def is_traced(*values: Any) -> bool:
    for value in values:
        if isinstance(value, _CONCRETE) or "jax" not in sys.modules:
            continue
        if isinstance(value, sys.modules["jax"].core.Tracer):
            return True
    return False


def namespace(*values: Any) -> Any:
    """`jax.numpy` if any of the values is traced, and else `numpy`."""
    return sys.modules["jax"].numpy if is_traced(*values) else np


def select(condition: Any, if_true: Any, if_false: Any) -> Any:
    """One of two values or pytrees, by a scalar condition."""
    if condition is True or condition is False or not is_traced(condition):
        return if_true if condition else if_false
    import jax

    return jax.tree.map(lambda a, b: jax.numpy.where(condition, a, b), if_true, if_false)


def when(condition: Any, compute: Callable[[], Any], otherwise: Any) -> Any:
    """As `select`, but `compute` runs only if it is needed."""
    if not is_traced(condition):
        return compute() if condition else otherwise
    import jax

    return jax.lax.cond(condition, lambda: like(otherwise, compute()), lambda: otherwise)


def scan(function: Callable[..., Any], state: Any, *columns: Any) -> tuple[Any, list[Any]]:
    """`state, results = function(state, *row)` for each row in turn. Stacks each result."""
    if is_traced(*columns):
        import jax

        def advance(state: Any, row: Any) -> Any:
            following, results = function(state, *row)
            return like(state, following), list(results)

        return jax.lax.scan(advance, state, columns)
    rows = []
    # Python's own numbers are several times as quick as NumPy's scalars.
    for row in zip(*(c.tolist() if c.ndim == 1 else c for c in columns), strict=True):
        state, results = function(state, *row)
        rows.append(results)
    return state, [None if c[0] is None else np.array(c) for c in zip(*rows, strict=True)]


def like(model: Any, tree: Any) -> Any:
    """`tree` as arrays of the types in `model`, which a loop's state must keep."""
    import jax

    xp = namespace(*jax.tree.leaves((model, tree)))

    def cast(old: Any, new: Any) -> Any:
        if not isinstance(new, (*_CONCRETE, tuple, jax.Array)):
            return new
        return xp.asarray(new, xp.result_type(old))

    return jax.tree.map(cast, model, tree)


def plain(value: Any) -> Any:
    """A NumPy scalar or vector as Python's numbers. A traced one stays as it is."""
    if not isinstance(value, np.ndarray | np.generic):
        return value
    return tuple(value.tolist()) if value.ndim else value.item()


def running_max(values: Any) -> Any:
    """Along the last axis."""
    if is_traced(values):
        return sys.modules["jax"].lax.cummax(values, values.ndim - 1)
    return np.maximum.accumulate(values, axis=-1)


def sort(values: Any) -> Any:
    """Float32 values in order along the last axis. XLA sorts integers seven times as quickly."""
    if not is_traced(values):
        return np.sort(values)
    from jax import lax

    def flip_negatives(bits: Any) -> Any:
        return bits ^ ((bits >> 31) & 0x7FFFFFFF)

    keys = lax.sort(flip_negatives(values.view(np.int32)), is_stable=False)
    return flip_negatives(keys).view(np.float32)


def kth_largest(values: Any, k: Any) -> Any:
    """Of each row of a matrix, counted from 1. Traced, it steps down from the largest."""
    if not is_traced(values, k):
        return np.partition(values, -k, axis=1)[:, -k]
    xp = namespace(values, k)

    def lower(_: Any, level: Any) -> Any:
        reached = (values >= level[:, None]).sum(1) >= k
        next_lower = xp.where(values < level[:, None], values, -np.inf).max(1)
        return xp.where(reached, level, next_lower)

    return sys.modules["jax"].lax.fori_loop(1, k, lower, values.max(1))


def in_blocks(function: Callable[[Any], Any], rows: Any, size: int) -> Any:
    """`function(rows)`, a block of rows at a time, to bound the memory that it takes."""
    if not is_traced(rows):
        blocks = np.array_split(rows, len(rows) // size + 1)
        return np.concatenate([function(block) for block in blocks])
    return sys.modules["jax"].lax.map(lambda row: function(row[None])[0], rows, batch_size=size)


def by_class(function: Callable[..., Any], rows: Any, classes: Any, *parameters: Any) -> Any:
    """(rows,) `function(rows, *parameters of their class)`. Traced, every class takes all rows."""
    if is_traced(rows, classes, *parameters):
        each = sys.modules["jax"].lax.map(lambda chosen: function(rows, *chosen), parameters)
        return each[classes, np.arange(len(rows))]
    values = np.empty(len(rows))
    for index in np.unique(classes):
        chosen = (parameter[index] for parameter in parameters)
        values[classes == index] = function(rows[classes == index], *chosen)
    return values


def solve(matrix: Any, right: Any) -> Any:
    """matrix^-1 right, for a positive definite (n, n) and an (n, m).

    Traced, it is Gauss-Jordan elimination, so that an exported recogniser needs no LAPACK.
    """
    if not len(matrix):
        return right
    if not is_traced(matrix, right):
        return np.linalg.solve(matrix, right)
    xp = namespace(matrix, right)
    size = len(matrix)

    def eliminate(rows: Any, k: Any) -> Any:
        return rows - xp.outer(rows[:, k] - (xp.arange(size) == k), rows[k] / rows[k, k]), ()

    return scan(eliminate, xp.hstack([matrix, right]), xp.arange(size))[0][:, size:]


def true_places(mask: Any, most: int) -> Any:
    """The indices at which a vector is true. Traced, a false place fills them up to `most`."""
    if not is_traced(mask):
        return np.flatnonzero(mask)
    places = (mask.cumsum() <= np.arange(most)[:, None]).sum(1)
    return namespace(mask).where(places < len(mask), places, mask.argmin())


def by_mask(function: Callable[[Any, Any], Any], rows: Any, masks: Any) -> Any:
    """`function(rows, mask)` on the rows that share each mask. An empty mask changes nothing."""
    if is_traced(rows, masks):

        def change(_: None, row: Any, mask: Any) -> Any:
            return None, [when(mask.any(), lambda: function(row[None], mask)[0], row)]

        return scan(change, None, rows, masks)[1][0]
    left = masks.any(1)
    rows = rows.copy() if left.any() else rows
    while left.any():
        mask = masks[left.argmax()]
        alike = (masks == mask).all(1)
        rows[alike], left[alike] = function(rows[alike], mask), False
    return rows


def on_host(function: Callable[..., Any], results: Sequence[Any], *arguments: Any) -> Any:
    """A NumPy function of pytrees, through a callback if they are traced.

    `results` has the (shape, dtype) of each array that it returns.
    """
    import jax

    leaves, structure = jax.tree.flatten(arguments)
    traced = {place: leaf for place, leaf in enumerate(leaves) if is_traced(leaf)}
    if not traced:
        return function(*arguments)
    listed = getattr(jax.config, "jax_platforms", None)
    if listed and "cpu" not in listed.split(","):
        raise UserError(
            f"A part of this model runs on the host, for which JAX needs the CPU as well. Set "
            f"JAX_PLATFORMS={listed},cpu."
        )
    # What is known already stays on the host, in its own precision.
    known = [None if place in traced else leaf for place, leaf in enumerate(leaves)]

    def call(given: dict[int, Any]) -> list[np.ndarray]:
        filled = [np.asarray(given[n]) if n in given else leaf for n, leaf in enumerate(known)]
        with np.errstate(all="ignore"):
            values = function(*jax.tree.unflatten(structure, filled))
        return [np.asarray(v, dtype) for v, (_, dtype) in zip(values, results, strict=True)]

    shapes = [jax.ShapeDtypeStruct(*result) for result in results]
    return jax.pure_callback(call, shapes, traced, vmap_method="sequential")
