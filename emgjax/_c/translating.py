"""Walking a jaxpr: calls are inlined, constants are folded, and loops and branches stay such."""

import contextlib
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal
from jax.interpreters.partial_eval import dce_jaxpr

from emgjax._c import arithmetic, indexing, reducing, shaping
from emgjax._c.code import Code, Unsupported, Value, kind_of

_CALLS = ("jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint")
_MOST_GROWTH = 64  # Of a folded constant over its operands, in elements.


def translate(code: Code, program: Any, arguments: Sequence[Value]) -> list[Value]:
    """Adds the statements of a jaxpr to `code`, and gives its results."""
    closed = program if isinstance(program, ClosedJaxpr) else ClosedJaxpr(program, ())
    jaxpr, _ = dce_jaxpr(closed.jaxpr, [True] * len(closed.jaxpr.outvars), instantiate=True)
    read = [*(atom for equation in jaxpr.eqns for atom in equation.invars), *jaxpr.outvars]
    uses = Counter(atom for atom in read if not isinstance(atom, Literal))
    values: dict[Any, Value] = {}

    def bind(variables: Sequence[Any], given: Sequence[Value]) -> None:
        for variable, value in zip(variables, given, strict=True):
            values[variable] = code.cheap(value) if uses[variable] > 1 else value

    def value_of(atom: Any) -> Value:
        if isinstance(atom, Literal):
            kind: Any = atom.aval
            return code.constant(np.asarray(atom.val, kind.dtype))
        return values[atom]

    constants = zip(jaxpr.constvars, closed.consts, strict=True)
    values |= {name: code.constant(array) for name, array in constants if uses[name]}
    bind(jaxpr.invars, arguments)
    for equation in jaxpr.eqns:
        bind(equation.outvars, _results(code, equation, list(map(value_of, equation.invars))))
    return list(map(value_of, jaxpr.outvars))


def assign_together(code: Code, targets: Sequence[Value], sources: Sequence[Value]) -> None:
    """A source may read any target, so all are worked out before one is changed."""
    pairs = [(t, code.copy(s)) for t, s in zip(targets, sources, strict=True) if s is not t]
    for target, source in pairs:
        code.assign(target, source)


def _results(code: Code, equation: Any, operands: list[Value]) -> list[Value]:
    name = equation.primitive.name
    settings = equation.params
    results = [variable.aval for variable in equation.outvars]
    if name in _CALLS:
        return translate(code, settings.get("jaxpr") or settings["call_jaxpr"], operands)
    if name == "platform_index":  # The plain way, and not the one that is tuned for XLA on a CPU.
        return [code.constant(settings["platforms"].index(None))]
    if name in _CONTROL:
        return _CONTROL[name](code, operands, results, **settings)
    if not any(result.size for result in results):
        return [code.constant(np.zeros(result.shape, result.dtype)) for result in results]
    small = sum(r.size for r in results) <= sum(x.size for x in operands) + _MOST_GROWTH
    if small and all(x.known is not None for x in operands) and "callback" not in name:
        folded = equation.primitive.bind(*(x.known for x in operands), **settings)
        return [code.constant(array) for array in jax.tree.leaves(folded)]
    if name not in RULES:
        raise Unsupported(f"the JAX operation {name!r}")
    described = {"result": results[0].shape, "dtype": results[0].dtype}
    values = RULES[name](code, *operands, **described | settings)
    return values if equation.primitive.multiple_results else [values]


def _cond(code: Code, operands: list[Value], results: Any, *, branches: Any, **_: Any) -> Any:
    which, *operands = operands
    if which.known is not None:
        return translate(code, branches[int(which.known)], operands)
    chosen = code.copy(which).at(())
    outputs = [code.new(result.shape, kind_of(result.dtype)) for result in results]
    for number, branch in enumerate(branches):
        condition = f"if ({chosen} == {number})" * (number < len(branches) - 1)
        with code.block(f"{'else ' * bool(number)}{condition}".strip()):
            for output, value in zip(outputs, translate(code, branch, operands), strict=True):
                code.assign(output, value)
    return outputs


def _scan(code: Code, operands: list[Value], results: Any, **settings: Any) -> list[Value]:
    fixed = settings["num_consts"]
    carried = settings["num_carry"]
    length = settings["length"]
    shared = [code.cheap(x) for x in operands[:fixed]]
    carry = [code.copy(x) for x in operands[fixed:][:carried]]
    stacks = [code.new(result.shape, kind_of(result.dtype)) for result in results[carried:]]
    turn = f"t{len(code.statements)}" if length > 1 else "0"

    def row(x: Value) -> Value:
        place = f"{length - 1} - {turn}" if settings["reverse"] else turn
        slab = shaping.window(x, [place, *[0] * len(x.shape[1:])], (1, *x.shape[1:]))
        return shaping.reshape(code, slab, x.shape[1:])

    loop = code.block(f"for (int {turn} = 0; {turn} < {length}; {turn}++)", repeats=True)
    with loop if length > 1 else contextlib.nullcontext():
        if length:
            rows = map(row, operands[fixed + carried :])
            outputs = translate(code, settings["jaxpr"], [*shared, *carry, *rows])
            for stack, value in zip(stacks, outputs[carried:], strict=True):
                code.assign(row(stack), value)
            assign_together(code, carry, outputs[:carried])
    return [*carry, *stacks]


def _while(code: Code, operands: list[Value], results: Any, **settings: Any) -> list[Value]:
    fixed = settings["cond_nconsts"] + settings["body_nconsts"]
    shared = [code.cheap(x) for x in operands[:fixed]]
    carry = [code.copy(x) for x in operands[fixed:]]
    of_condition = shared[: settings["cond_nconsts"]]
    of_body = shared[settings["cond_nconsts"] :]
    with code.block("for (;;)", repeats=True):
        (goes_on,) = translate(code, settings["cond_jaxpr"], [*of_condition, *carry])
        code.say(f"if (!{goes_on.at(())}) {{ break; }}")
        assign_together(code, carry, translate(code, settings["body_jaxpr"], [*of_body, *carry]))
    return carry


_CONTROL: dict[str, Callable[..., list[Value]]] = {"cond": _cond, "scan": _scan, "while": _while}
RULES = arithmetic.RULES | shaping.RULES | indexing.RULES | reducing.RULES
