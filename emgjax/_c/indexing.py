"""Primitives that read or write at computed places. As in JAX, no index leads out of an array."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from jax.lax import GatherScatterMode

from emgjax._c.arithmetic import helper
from emgjax._c.code import DTYPES, Code, Index, Shape, Value, literal, nest, plus
from emgjax._c.shaping import window


def _clamped(code: Code, start: str, last: int) -> str:
    return helper(code, "min", "ii")(helper(code, "max", "ii")(start, "0"), str(last))


def _part(code: Code, x: Value, starts: Sequence[Value], shape: Shape) -> Value:
    """A slice that would stick out is moved back in."""
    firsts = [
        _clamped(code, code.cheap(start).at(()), whole - size) if whole > size else "0"
        for start, whole, size in zip(starts, x.shape, shape, strict=True)
    ]
    return window(x, firsts, shape)


def _dynamic_slice(code: Code, x: Value, *starts: Value, slice_sizes: Shape, **_: Any) -> Value:
    return _part(code, x, starts, tuple(slice_sizes))


def _dynamic_update(code: Code, x: Value, update: Value, *starts: Value, **_: Any) -> Value:
    changed = code.copy(x)
    code.assign(_part(code, changed, starts, update.shape), update)
    return changed


class _Slices:
    """Where the slices of a gather or a scatter lie in its operand.

    `numbers` are JAX's dimension numbers, whose fields come in the same order for both.
    """

    def __init__(self, code: Code, x: Value, starts: Value, numbers: Any, sizes: Shape) -> None:
        self._code = code
        self._room = [whole - size for whole, size in zip(x.shape, sizes, strict=True)]
        self._starts = code.cheap(starts)
        self._within, dropped, self._started, self._batched, self._batches = numbers
        self._kept = [a for a in range(len(x.shape)) if a not in (*dropped, *self._batched)]

    def locate(self, index: Index) -> tuple[Index, str]:
        """For an element of the slices: its index in the operand, and whether its slice fits."""
        which = [i for axis, i in enumerate(index) if axis not in self._within]
        place = ["0"] * len(self._room)
        for axis, within in zip(self._kept, self._within, strict=True):
            place[axis] = index[within]
        for axis, batch in zip(self._batched, self._batches, strict=True):
            place[axis] = which[batch]
        fits = []
        for number, axis in enumerate(self._started):
            start = self._starts.at([*which, str(number)])
            if not self._surely_fits(number, self._room[axis]):
                clamped = _clamped(self._code, start, self._room[axis])
                fits.append(helper(self._code, "eq", "ii")(start, clamped))
                start = clamped
            place[axis] = plus(start, place[axis])
        return place, " && ".join(fits) or "1"

    def _surely_fits(self, number: int, room: int) -> bool:
        known = self._starts.known
        return (
            known is not None and 0 <= known[..., number].min() <= known[..., number].max() <= room
        )


def _gather(
    code: Code,
    x: Value,
    starts: Value,
    *,
    dimension_numbers: Any,
    slice_sizes: Shape,
    mode: GatherScatterMode,
    fill_value: Any,
    result: Shape,
    **_: Any,
) -> Value:
    x = code.cheap(x)
    slices = _Slices(code, x, starts, dimension_numbers, slice_sizes)

    def at(index: Index) -> str:
        place, fits = slices.locate(index)
        if mode != GatherScatterMode.FILL_OR_DROP or fits == "1":
            return x.at(place)
        return f"({fits} ? {x.at(place)} : {literal(DTYPES[x.kind].type(fill_value))})"

    return Value(result, x.kind, at, cheap=False)


def _scatter(
    operation: str | None,
    code: Code,
    x: Value,
    starts: Value,
    updates: Value,
    *,
    dimension_numbers: Any,
    mode: GatherScatterMode,
    **_: Any,
) -> Value:
    within, dropped, _started, batched, _batches = dimension_numbers
    lengths = (updates.shape[axis] for axis in within)
    sizes = tuple(1 if a in (*dropped, *batched) else next(lengths) for a in range(len(x.shape)))
    changed = code.copy(x)
    if updates.size:
        loops, index = nest("i", updates.shape)
        place, fits = _Slices(code, x, starts, dimension_numbers, sizes).locate(index)
        old = changed.at(place)
        new = updates.at(index)
        new = helper(code, operation, x.kind * 2)(old, new) if operation else new
        condition = f"if ({fits}) " * (mode != GatherScatterMode.CLIP)
        code.say(f"{loops}{condition}{old} = {new};")
    return changed


RULES: dict[str, Callable[..., Any]] = {
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "gather": _gather,
    "scatter": functools.partial(_scatter, None),
    "scatter-add": functools.partial(_scatter, "add"),
}
