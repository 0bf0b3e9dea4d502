"""Primitives that rearrange elements. Most give a view, which costs no code."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from emgjax._c.code import (
    TYPES,
    Code,
    Index,
    Shape,
    Unsupported,
    Value,
    contiguous,
    kind_of,
    plus,
    times,
)


def view(x: Value, shape: Sequence[int], source: Callable[[Index], Index]) -> Value:
    """`source` gives the index in `x` of each of the view's elements."""
    return Value(tuple(shape), x.kind, lambda index: x.at(source(index)), cheap=x.cheap)


def window(x: Value, starts: Sequence[Any], shape: Shape, strides: Sequence[int] = ()) -> Value:
    """The part of this shape from `starts`, which are numbers or expressions."""
    strides = strides or [1] * len(shape)
    part = view(x, shape, lambda index: list(map(plus, starts, map(times, index, strides))))
    if not (x.flat and shape and shape[1:] == x.shape[1:] and set(strides) == {1}):
        return part
    flat = x.flat
    first = times(str(starts[0]), math.prod(shape[1:]))
    return Value(shape, x.kind, part.at, lambda place: flat(plus(first, place)), x.cheap)


def reshape(code: Code, x: Value, shape: Sequence[int]) -> Value:
    shape = tuple(shape)
    if [size for size in shape if size != 1] != [size for size in x.shape if size != 1]:
        x = x if x.flat else code.copy(x)
    if x.flat:
        return contiguous(shape, x.kind, x.flat, cheap=x.cheap)

    def source(index: Index) -> Index:
        kept = (i for i, size in zip(index, shape, strict=True) if size != 1)
        return ["0" if size == 1 else next(kept) for size in x.shape]

    return view(x, shape, source)


def transpose(code: Code, x: Value, *, permutation: Sequence[int], **_: Any) -> Value:
    shape = [x.shape[axis] for axis in permutation]
    moved = [axis for axis in permutation if x.shape[axis] != 1]
    if moved == sorted(moved):
        return reshape(code, x, shape)
    if x.known is not None:
        return code.constant(x.known.transpose(permutation))
    return view(x, shape, lambda index: [index[place] for place in np.argsort(permutation)])


def broadcast(
    code: Code, x: Value, *, shape: Shape, broadcast_dimensions: Sequence[int], **_: Any
) -> Value:
    if x.size == math.prod(shape):
        return reshape(code, x, shape)
    x = code.cheap(x)
    if x.size == 1:
        return contiguous(shape, x.kind, lambda place: x.at(["0"] * len(x.shape)))
    axes = list(zip(broadcast_dimensions, x.shape, strict=True))
    return view(x, shape, lambda index: [index[axis] if size > 1 else "0" for axis, size in axes])


def _reshape(code: Code, x: Value, *, new_sizes: Shape, dimensions: Any, **_: Any) -> Value:
    return reshape(code, transpose(code, x, permutation=dimensions) if dimensions else x, new_sizes)


def _squeeze(code: Code, x: Value, *, dimensions: Sequence[int], **_: Any) -> Value:
    return reshape(code, x, [size for axis, size in enumerate(x.shape) if axis not in dimensions])


def _slice(
    code: Code, x: Value, *, start_indices: Shape, limit_indices: Shape, strides: Any, **_: Any
) -> Value:
    ranges = list(map(range, start_indices, limit_indices, strides or [1] * len(x.shape)))
    return window(x, start_indices, tuple(map(len, ranges)), strides or ())


def _reverse(code: Code, x: Value, *, dimensions: Sequence[int], **_: Any) -> Value:
    def source(index: Index) -> Index:
        axes = enumerate(zip(index, x.shape, strict=True))
        return [f"{size - 1} - ({i})" if axis in dimensions else i for axis, (i, size) in axes]

    return view(x, x.shape, source)


def _iota(code: Code, *, shape: Shape, dimension: int, dtype: Any, **_: Any) -> Value:
    kind = kind_of(dtype)
    return Value(shape, kind, lambda index: f"({TYPES[kind]})({index[dimension]})")


def _pieces(x: Value, axis: int, sizes: Sequence[int]) -> list[Value]:
    def along(values: Sequence[int], value: int) -> Shape:
        return *values[:axis], value, *values[axis + 1 :]

    starts = itertools.accumulate(sizes, initial=0)
    return [
        window(x, along([0] * len(x.shape), start), along(x.shape, int(size)))
        for start, size in zip(starts, sizes, strict=False)
    ]


def _split(code: Code, x: Value, *, axis: int, sizes: Sequence[int], **_: Any) -> list[Value]:
    return _pieces(x, axis, sizes)


def _concatenate(code: Code, *parts: Value, dimension: int, **_: Any) -> Value:
    sizes = [part.shape[dimension] for part in parts]
    shape = list(parts[0].shape)
    shape[dimension] = sum(sizes)
    whole = code.new(tuple(shape), parts[0].kind)
    for piece, part in zip(_pieces(whole, dimension, sizes), parts, strict=True):
        code.assign(piece, part)
    return whole


def _stack(code: Code, *parts: Value, axis: int, **_: Any) -> Value:
    shape = *parts[0].shape[:axis], 1, *parts[0].shape[axis:]
    return _concatenate(code, *(reshape(code, part, shape) for part in parts), dimension=axis)


def _tile(code: Code, x: Value, *, reps: Sequence[int], **_: Any) -> Value:
    pairs = list(zip(reps, x.shape, strict=True))
    shape = tuple(size for pair in pairs for size in pair)
    repeated = broadcast(code, x, shape=shape, broadcast_dimensions=range(1, len(shape), 2))
    return reshape(code, repeated, [count * size for count, size in pairs])


def pad(code: Code, x: Value, filling: Value, *, padding_config: Any, **_: Any) -> Value:
    if any(min(before, after) < 0 for before, after, _ in padding_config):
        raise Unsupported("negative padding")
    shape = tuple(
        before + size + max(size - 1, 0) * between + after
        for size, (before, after, between) in zip(x.shape, padding_config, strict=True)
    )
    if shape == x.shape:
        return x
    whole = code.copy(broadcast(code, filling, shape=shape, broadcast_dimensions=()))
    starts, _ends, gaps = zip(*padding_config, strict=True)
    code.assign(window(whole, starts, x.shape, [gap + 1 for gap in gaps]), x)
    return whole


RULES: dict[str, Callable[..., Any]] = {
    "copy": lambda code, x, **_: x,
    "stop_gradient": lambda code, x, **_: x,
    "optimization_barrier": lambda code, *values, **_: list(values),
    "broadcast_in_dim": broadcast,
    "reshape": _reshape,
    "squeeze": _squeeze,
    "transpose": transpose,
    "slice": _slice,
    "rev": _reverse,
    "iota": _iota,
    "split": _split,
    "concatenate": _concatenate,
    "stack": _stack,
    "tile": _tile,
    "pad": pad,
}
