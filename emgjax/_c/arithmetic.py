"""Primitives that work element by element, with JAX's results for NaN, overflow and zero."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from emgjax._c.code import DTYPES, TYPES, Code, Unsupported, Value, kind_of

_OF_LIBM = (
    *("exp", "exp2", "expm1", "log", "log1p", "sqrt", "floor", "ceil", "erf", "erfc"),
    *("sin", "cos", "tanh", "atan", "atanh"),
)
_COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_UNDEFINED = "b == 0 || (a == INT32_MIN && b == -1)"


def _wrapping(operator: str) -> dict[str, str]:
    """A signed overflow would be undefined."""
    return {"fu": f"a {operator} b", "i": f"(int32_t)((uint32_t)a {operator} (uint32_t)b)"}


# operation -> the kinds of its last operand -> its result for the operands a, b and c
_BODIES: dict[str, dict[str, str]] = {
    **{name: {"f": f"{name}f(a)"} for name in _OF_LIBM},
    **{name: {"fiub": f"a {operator} b"} for name, operator in _COMPARISONS.items()},
    "add": _wrapping("+") | {"b": "a | b"},
    "sub": _wrapping("-"),
    "mul": _wrapping("*") | {"b": "a & b"},
    "div": {"f": "a / b", "i": f"{_UNDEFINED} ? (b ? a : -1) : a / b"},
    "rem": {"f": "fmodf(a, b)", "i": f"{_UNDEFINED} ? (b ? 0 : a) : a % b"},
    "neg": {"f": "-a", "i": "(int32_t)(0u - (uint32_t)a)"},
    "abs": {"f": "fabsf(a)", "i": "a < 0 ? (int32_t)(0u - (uint32_t)a) : a"},
    "sign": {"fi": "a > 0 ? 1 : a < 0 ? -1 : a"},
    # C's own fmaxf would drop a NaN.
    "max": {"f": "((a > b) | (a != a)) ? a : b", "iub": "a > b ? a : b"},
    "min": {"f": "((a < b) | (a != a)) ? a : b", "iub": "a < b ? a : b"},
    "square": {"f": "a * a", "i": "(int32_t)((uint32_t)a * (uint32_t)a)"},
    "pow": {"f": "powf(a, b)", "i": "powf(a, (float)b)"},
    "atan2": {"f": "atan2f(a, b)"},
    "rsqrt": {"f": "1 / sqrtf(a)"},
    "logistic": {"f": "1 / (1 + expf(-a))"},
    "is_finite": {"f": "isfinite(a) != 0"},
    "and": {"iub": "a & b"},
    "or": {"iub": "a | b"},
    "xor": {"iub": "a ^ b"},
    "not": {"i": "~a", "b": "!a"},
    "shift_right_arithmetic": {"i": "a >> (b < 0 || b > 31 ? 31 : b)"},
    "choose": {"fiub": "a ? c : b"},
    "to_f": {"ib": "(float)a"},
    "to_i": {
        "f": "a != a ? 0 : a >= 0x1p31f ? INT32_MAX : a < -0x1p31f ? INT32_MIN : (int32_t)a",
        "b": "a",
    },
    "to_b": {"fi": "a != 0"},
    "bits_to_f": {"iu": "((union { uint32_t from; float to; }){(uint32_t)a}).to"},
    "bits_to_u": {"f": "((union { float from; uint32_t to; }){a}).to"},
    "bits_to_i": {"f": "((union { float from; int32_t to; }){a}).to"},
    # The order of sorting, in which NaN comes last.
    "before": {"f": "a < b || (a == a && b != b)", "iub": "a < b"},
}
_GIVE_TRUTH = (*_COMPARISONS, "is_finite", "before")
_OWN = ("choose", "to_", "bits_to_", "before")


def helper(code: Code, operation: str, kinds: str) -> Callable[..., str]:
    """Gives the expression for an operation on elements, which has one of `kinds` for each."""
    body = next((text for on, text in _BODIES[operation].items() if kinds[-1] in on), None)
    if body is None:
        raise Unsupported(f"{operation} of {TYPES[kinds[-1]]}")
    name = f"{operation}_{kinds}"
    parameters = ", ".join(f"{TYPES[kind]} {x}" for kind, x in zip(kinds, "abc", strict=False))
    result = TYPES[_result(operation, kinds)]
    code.definitions[name] = f"static inline {result} {name}({parameters}) {{ return {body}; }}"
    return lambda *elements: f"{name}({', '.join(elements)})"


def apply(operation: str, code: Code, *operands: Value, **_: Any) -> Value:
    """An operand may be a scalar, or have axes of one element, which JAX broadcasts."""
    kinds = "".join(operand.kind for operand in operands)
    call = helper(code, operation, kinds)
    rank = max(len(operand.shape) for operand in operands)
    shapes = (operand.shape for operand in operands if len(operand.shape) == rank)
    shape = tuple(max(sizes) * bool(min(sizes)) for sizes in zip(*shapes, strict=True))
    operands = tuple(x if x.shape == shape else code.cheap(x) for x in operands)

    def at(x: Value, index: Any) -> str:
        return x.at([i if size > 1 else "0" for i, size in zip(index, x.shape, strict=False)])

    def flat(place: str) -> str:
        return call(*(x.flat(place) if x.flat and x.size > 1 else at(x, zeros) for x in operands))

    zeros = ["0"] * rank
    in_order = all(x.size == 1 or (x.flat and x.shape == shape) for x in operands)
    return Value(
        shape,
        _result(operation, kinds),
        lambda index: call(*(at(x, index) for x in operands)),
        flat if in_order else None,
        cheap=False,
    )


def convert(code: Code, x: Value, *, new_dtype: Any, **_: Any) -> Value:
    kind = kind_of(new_dtype)
    return x if kind == x.kind else apply(f"to_{kind}", code, x)


def _result(operation: str, kinds: str) -> str:
    if operation in _GIVE_TRUTH:
        return "b"
    if operation.startswith(("to_", "bits_to_")):
        return operation[-1]
    return kinds[-1] if operation == "choose" else kinds[0]


def _bitcast(code: Code, x: Value, *, new_dtype: Any, **_: Any) -> Value:
    kind = kind_of(new_dtype)
    return x if kind == x.kind else apply(f"bits_to_{kind}", code, x)


def _select(code: Code, which: Value, *cases: Value, **_: Any) -> Value:
    if which.kind == "b":
        return apply("choose", code, which, *cases)
    which = code.cheap(which)
    chosen = cases[0]
    for number, case in enumerate(cases[1:], 1):
        chosen = apply(
            "choose", code, apply("ge", code, which, code.constant(number)), chosen, case
        )
    return chosen


def _clamp(code: Code, low: Value, x: Value, high: Value, **_: Any) -> Value:
    return apply("min", code, apply("max", code, x, low), high)


def _integer_power(code: Code, x: Value, *, y: int, **_: Any) -> Value:
    if y < 0:
        return apply("div", code, code.constant(1.0), _integer_power(code, x, y=-y))
    if y <= 1:
        return x if y else code.constant(np.ones(x.shape, DTYPES[x.kind]))
    x = code.cheap(x) if y % 2 else x
    squared = apply("square", code, _integer_power(code, x, y=y // 2))
    return apply("mul", code, squared, x) if y % 2 else squared


RULES: dict[str, Callable[..., Any]] = {
    **{name: functools.partial(apply, name) for name in _BODIES if not name.startswith(_OWN)},
    "convert_element_type": convert,
    "bitcast_convert_type": _bitcast,
    "select_n": _select,
    "clamp": _clamp,
    "integer_pow": _integer_power,
}
