"""Primitives that combine many elements into each of their results: sums, products and sorting."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from emgjax._c.arithmetic import convert, helper
from emgjax._c.code import (
    DTYPES,
    TYPES,
    Code,
    Index,
    Shape,
    Unsupported,
    Value,
    literal,
    nest,
    plus,
    times,
)
from emgjax._c.shaping import pad, transpose

_OPERATIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "or": "or", "and": "and"}
_SIDE_BY_SIDE = (16, 12, 8, 4, 7, 6, 5, 3, 2, 1)
_ENDS = {"f": (-np.inf, np.inf), "i": (-(2**31), 2**31 - 1), "u": (0, 2**32 - 1), "b": (0, 1)}


def _neutral(operation: str, kind: str) -> str:
    ends = _ENDS[kind]
    value = {"mul": 1, "and": -1, "max": ends[0], "min": ends[1]}.get(operation, 0)
    return literal(np.array([value]).astype(DTYPES[kind])[0])


def _combined(
    code: Code,
    operation: str,
    kind: str,
    shape: Shape,
    over: Shape,
    term: Callable[[Index, Index], str],
) -> Value:
    """For each index of `shape`, the terms at all indices of `over`, combined.

    Neighbouring results are worked out side by side, each in a variable of its own. They then stay
    in registers, and the compiler can use vector instructions without changing any sum's order.
    """
    result = code.new(shape, kind)
    last = max((axis for axis, size in enumerate(shape) if size > 1), default=0)
    length = math.prod(shape[last:])
    together = next(count for count in _SIDE_BY_SIDE if length % count == 0)
    outer, (*leading, group) = nest("i", (*shape[:last], length // together))
    inner, among = nest("k", over)
    combine = helper(code, operation, kind * 2)
    starts = []
    steps = []
    ends = []
    for lane in range(together):
        index = [*leading, plus(times(group, together), lane), *["0"] * len(shape)][: len(shape)]
        total = f"total{lane}"
        starts.append(f"{TYPES[kind]} {total} = {_neutral(operation, kind)};")
        steps += [f"{total} = {combine(total, term(index, among))};"] * all(over)
        ends.append(f"{result.at(index)} = {total};")
    code.say(f"{outer}{{ {' '.join(starts)} {inner}{{ {' '.join(steps)} }} {' '.join(ends)} }}")
    return result


def _reduce(operation: str, code: Code, x: Value, *, axes: Sequence[int], **_: Any) -> Value:
    kept = [axis for axis in range(len(x.shape)) if axis not in axes]
    x = transpose(code, x, permutation=[*kept, *axes])
    shape = x.shape[: len(kept)]
    over = x.shape[len(kept) :]
    return _combined(code, operation, x.kind, shape, over, lambda i, k: x.at([*i, *k]))


def _dot(
    code: Code, a: Value, b: Value, *, dimension_numbers: Any, dtype: Any, result: Shape, **_: Any
) -> Value:
    (summed_a, summed_b), (batch_a, batch_b) = dimension_numbers

    def arranged(x: Value, batch: Shape, summed: Shape) -> Value:
        """(batch, summed, free), so that a constant's last axis lies along the innermost loop."""
        free = [axis for axis in range(len(x.shape)) if axis not in (*batch, *summed)]
        x = convert(code, x, new_dtype=dtype)
        return code.cheap(transpose(code, x, permutation=[*batch, *summed, *free]))

    a = arranged(a, batch_a, summed_a)
    b = arranged(b, batch_b, summed_b)
    batches = len(batch_a)
    of_a = len(a.shape) - len(summed_a)
    multiply = helper(code, "mul", a.kind * 2)

    def term(i: Index, k: Index) -> str:
        batch = i[:batches]
        return multiply(a.at([*batch, *k, *i[batches:of_a]]), b.at([*batch, *k, *i[of_a:]]))

    return _combined(code, "add", a.kind, result, a.shape[batches:][: len(summed_a)], term)


def _convolve(code: Code, x: Value, kernel: Value, *, result: Shape, **settings: Any) -> Value:
    if settings["feature_group_count"] * settings["batch_group_count"] > 1:
        raise Unsupported("a grouped convolution")
    of_x, of_kernel, of_result = settings["dimension_numbers"]
    # These put the maps last: (batch, *places, maps), and (*places, maps in, maps out).
    x = transpose(code, x, permutation=[of_x[0], *of_x[2:], of_x[1]])
    kernel = code.cheap(transpose(code, kernel, permutation=[*of_kernel[2:], *of_kernel[1::-1]]))
    order = [of_result[0], *of_result[2:], of_result[1]]
    sides = zip(settings["padding"], settings["lhs_dilation"], strict=True)
    padding = [(0, 0, 0), *((*ends, spread - 1) for ends, spread in sides), (0, 0, 0)]
    x = code.cheap(pad(code, x, code.constant(DTYPES[x.kind].type()), padding_config=padding))
    multiply = helper(code, "mul", x.kind * 2)

    def term(i: Index, k: Index) -> str:
        starts = map(times, i[1:-1], settings["window_strides"])
        places = map(plus, starts, map(times, k[:-1], settings["rhs_dilation"]))
        return multiply(x.at([i[0], *places, k[-1]]), kernel.at([*k, i[-1]]))

    shape = tuple(result[axis] for axis in order)
    convolved = _combined(code, "add", x.kind, shape, kernel.shape[:-1], term)
    return transpose(code, convolved, permutation=np.argsort(order).tolist())


def _along(x: Value, axis: int) -> tuple[str, Callable[[str], Index]]:
    """Loops over the other axes, and the index of a place along this one."""
    loops, others = nest("i", x.shape[:axis] + x.shape[axis + 1 :])
    return loops, lambda place: [*others[:axis], place, *others[axis:]]


def _arg(comparison: str, code: Code, x: Value, *, axes: Shape, result: Shape, **_: Any) -> Value:
    """The first of the extreme elements, or the first NaN."""
    (axis,) = axes
    loops, at = _along(x, axis)
    places = code.new(result, "i")
    beats = helper(code, comparison, x.kind * 2)("next", "best")
    beats += " || (next != next && best == best)" * (x.kind == "f")
    kind = TYPES[x.kind]
    code.say(
        f"{loops}{{ int place = 0; {kind} best = 0; for (int k = 0; k < {x.shape[axis]}; k++) {{ "
        f"{kind} next = {x.at(at('k'))}; if (k == 0 || {beats}) {{ best = next; place = k; }} }} "
        f"{places.at([i for n, i in enumerate(at('k')) if n != axis])} = place; }}"
    )
    return places


def _running(operation: str, code: Code, x: Value, *, axis: int, reverse: bool, **_: Any) -> Value:
    loops, at = _along(x, axis)
    index = at(f"{x.shape[axis] - 1} - k" if reverse else "k")
    totals = code.new(x.shape, x.kind)
    step = helper(code, operation, x.kind * 2)("total", x.at(index))
    code.say(
        f"{loops}{{ {TYPES[x.kind]} total = {_neutral(operation, x.kind)}; "
        f"for (int k = 0; k < {x.shape[axis]}; k++) {totals.at(index)} = total = {step}; }}"
    )
    return totals


def _sort(code: Code, *columns: Value, dimension: int, num_keys: int, **_: Any) -> list[Value]:
    """By insertion, which is stable, and quick for a window's few samples."""
    if num_keys > 1:
        raise Unsupported("a sort by several keys")
    ordered = [code.new(x.shape, x.kind) for x in columns]
    loops, at = _along(columns[0], dimension)
    taken = (f"{TYPES[x.kind]} new{n} = {x.at(at('k'))};" for n, x in enumerate(columns))
    earlier = helper(code, "before", columns[0].kind * 2)("new0", ordered[0].at(at("j - 1")))
    shifted = (f"{x.at(at('j'))} = {x.at(at('j - 1'))};" for x in ordered)
    placed = (f"{x.at(at('j'))} = new{n};" for n, x in enumerate(ordered))
    code.say(
        f"{loops}for (int k = 0; k < {columns[0].shape[dimension]}; k++) {{ {' '.join(taken)} "
        f"int j = k; for (; j > 0 && {earlier}; j--) {{ {' '.join(shifted)} }} "
        f"{' '.join(placed)} }}"
    )
    return ordered


RULES: dict[str, Callable[..., Any]] = {
    **{f"reduce_{name}": functools.partial(_reduce, step) for name, step in _OPERATIONS.items()},
    **{f"cum{n}": functools.partial(_running, _OPERATIONS[n]) for n in ("sum", "max", "min")},
    "argmax": functools.partial(_arg, "gt"),
    "argmin": functools.partial(_arg, "lt"),
    "dot_general": _dot,
    "conv_general_dilated": _convolve,
    "sort": _sort,
}
