"""Values as C expressions, and the statements that store them.

A value is not an array in memory but a way to read one of its elements. Slices, transposes and
chains of arithmetic therefore cost no code of their own, and end up in one loop.
"""

import contextlib
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Index = Sequence[str]
"""A C expression for each axis."""
Shape = tuple[int, ...]

TYPES = {"f": "float", "i": "int32_t", "u": "uint32_t", "b": "unsigned char"}
"""By kind, as NumPy's `dtype.kind` has it."""
DTYPES = {kind: np.dtype(name) for kind, name in zip(TYPES, ("f4", "i4", "u4", "?"), strict=True)}
_PER_LINE = 8


class Unsupported(Exception):
    """Names what has no translation."""


@dataclass(frozen=True)
class Value:
    """An array in the C program.

    Attributes:
        at: the expression for one element.
        flat: the same by the element's place in row-major order, where that is as quick.
        cheap: whether reading an element takes no arithmetic, so that it may be read often.
        known: its elements, if it is a constant.
    """

    shape: Shape
    kind: str
    at: Callable[[Index], str]
    flat: Callable[[str], str] | None = None
    cheap: bool = True
    known: np.ndarray | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass
class Code:
    """A C file in the making. An array's place in memory is written as @NUMBER@ until it is known.

    Attributes:
        statements: each is done with all that it reads before the next begins.
        arrays: the kind and size of each in working memory.
        loops: the first and last statement of each loop that spans several.
        definitions: of constants and helper functions, by name.
    """

    statements: list[str] = field(default_factory=list)
    arrays: list[tuple[str, int]] = field(default_factory=list)
    loops: list[tuple[int, int]] = field(default_factory=list)
    definitions: dict[str, str] = field(default_factory=dict)
    _tables: dict[tuple[str, bytes], str] = field(default_factory=dict)
    _depth: int = 1

    def say(self, statement: str) -> None:
        self.statements.append("  " * self._depth + statement)

    @contextlib.contextmanager
    def block(self, opening: str, *, repeats: bool = False) -> Iterator[None]:
        first = len(self.statements)
        self.say(f"{opening} {{")
        self._depth += 1
        yield
        self._depth -= 1
        self.say("}")
        if repeats:
            self.loops.append((first, len(self.statements) - 1))

    def new(self, shape: Shape, kind: str) -> Value:
        """An array in working memory. Its expressions can be assigned to."""
        number = len(self.arrays)
        self.arrays.append((kind, math.prod(shape)))
        return contiguous(shape, kind, lambda place: f"s->{kind}[{plus(f'@{number}@', place)}]")

    def constant(self, array: Any) -> Value:
        array = np.asarray(array)
        array = array.astype(DTYPES[kind := kind_of(array.dtype)])
        first = array.flat[0] if array.size else array.dtype.type()
        uniform = array.tobytes() == first.tobytes() * array.size

        def flat(place: str) -> str:
            return literal(first) if uniform else f"{self._table(array)}[{place}]"

        return contiguous(array.shape, kind, flat, known=array)

    def assign(self, target: Value, source: Value) -> None:
        if source.size and target.flat and source.flat:
            loops, (place,) = nest("i", (source.size,))
            self.say(f"{loops}{target.flat(place)} = {source.flat(place)};")
        elif source.size:
            loops, index = nest("i", source.shape)
            self.say(f"{loops}{target.at(index)} = {source.at(index)};")

    def copy(self, value: Value) -> Value:
        self.assign(stored := self.new(value.shape, value.kind), value)
        return stored

    def cheap(self, value: Value) -> Value:
        """The same, to be read more than once."""
        return value if value.cheap else self.copy(value)

    def defined(self, statements: Sequence[str]) -> str:
        """The definitions that these use. A compiler would warn of any other."""
        words = set(re.findall(r"\w+", " ".join(statements)))
        return "\n".join(text for name, text in self.definitions.items() if name in words)

    def _table(self, array: np.ndarray) -> str:
        key = array.dtype.kind, array.tobytes()
        if key not in self._tables:
            self._tables[key] = name = f"table_{len(self._tables)}"
            cells = list(map(literal, array.ravel()))
            rows = (", ".join(cells[n : n + _PER_LINE]) for n in range(0, len(cells), _PER_LINE))
            body = ",\n  ".join(rows)
            self.definitions[name] = f"static const {TYPES[key[0]]} {name}[] = {{\n  {body}\n}};"
        return self._tables[key]


def kind_of(dtype: Any) -> str:
    """Under `jax_enable_x64` or not, the C program has 32 bits."""
    if getattr(dtype, "name", "") not in ("float32", "float64", "int32", "int64", "uint32", "bool"):
        raise Unsupported(f"arrays of {dtype}")
    return dtype.kind


def literal(number: np.generic) -> str:
    if number.dtype.kind != "f":
        whole = int(number.item())
        suffix = "u" * (number.dtype.kind == "u")
        return "INT32_MIN" if whole == np.iinfo(np.int32).min else f"{whole}{suffix}"
    text = str(number)
    return {"nan": "NAN", "inf": "INFINITY", "-inf": "-INFINITY"}.get(text, f"{text}f")


def contiguous(shape: Shape, kind: str, flat: Callable[[str], str], **fields: Any) -> Value:
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    return Value(shape, kind, lambda index: flat(plus(*map(times, index, strides))), flat, **fields)


def nest(letter: str, shape: Sequence[int]) -> tuple[str, list[str]]:
    """The heads of loops over a shape, and their index. An axis of one element needs no loop."""
    index = [f"{letter}{axis}" if size > 1 else "0" for axis, size in enumerate(shape)]
    heads = (
        f"for (int {name} = 0; {name} < {size}; {name}++) "
        for name, size in zip(index, shape, strict=True)
        if size > 1
    )
    return "".join(heads), index


def plus(*terms: str | int) -> str:
    return " + ".join(str(term) for term in terms if str(term) != "0") or "0"


def times(term: str, factor: int) -> str:
    if term == "0" or factor == 1:
        return term
    return f"{term} * {factor}" if term.isalnum() else f"({term}) * {factor}"
