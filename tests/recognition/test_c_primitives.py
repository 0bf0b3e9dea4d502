"""Each primitive in C against JAX, with NaN, infinities, overflow and indices out of range."""

import shutil
import subprocess

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.core import ClosedJaxpr

from emgjax._c.code import DTYPES, TYPES, Code, contiguous
from emgjax._c.memory import placed
from emgjax._c.translating import RULES, translate

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

RNG = np.random.default_rng(0)
LEAST, MOST = -(2**31), 2**31 - 1
ODD = {
    "f": [np.nan, np.inf, -np.inf, 0.0, -0.0, 1.0, -1.0, 0.5, 3e9, -3e9],
    "i": [0, 1, -1, 2, 31, 32, -7, 100, LEAST, MOST],
    "u": [0, 1, 2, 7, 2**31, 2**32 - 1, 3, 4, 5, 6],
    "b": [False, True] * 5,
}
# Every odd value against every other, and as many ordinary ones.
A, B = (
    {
        kind: np.array([*arrange(odd, 10), *RNG.normal(2, 3, 20) ** (1 + (kind == "u"))]).astype(
            DTYPES[kind]
        )
        for kind, odd in ODD.items()
    }
    for arrange in (np.repeat, np.tile)
)
X = RNG.normal(size=(3, 4, 5)).astype("f4")
SPOILT = np.where(RNG.random(X.shape) < 0.2, RNG.choice(ODD["f"][:5], X.shape), X).astype("f4")
WHOLE = RNG.integers(-3, 4, X.shape).astype("i4")
PLACES = np.array([0, 2, -1, -9, 7, LEAST, MOST, 2], "i4")

UNARY = "exp exp2 expm1 log log1p sqrt floor ceil erf erfc sin cos tanh atan atanh rsqrt logistic"
CASES = {
    name: (getattr(lax, name), np.where(abs(A["f"]) == 3e9, 9, A["f"]).astype("f4"))
    for name in UNARY.split()
}
for kinds, names in {"f": "is_finite", "fi": "neg abs sign square", "ib": "bitwise_not"}.items():
    CASES |= {f"{n} {k}": (getattr(lax, n), A[k]) for n in names.split() for k in kinds}
for kinds, names in {
    "fiub": "eq ne lt le gt ge max min",
    "fiu": "add sub mul",
    "fi": "div rem",
    "f": "pow atan2",
    "iub": "bitwise_and bitwise_or bitwise_xor",
    "i": "shift_right_arithmetic",
}.items():
    CASES |= {f"{n} {k}": (getattr(lax, n), A[k], B[k]) for n in names.split() for k in kinds}
for old, new in ("fi", "fb", "if", "ib", "bf", "bi"):
    CASES[f"{old} to {new}"] = lambda x, new=new: x.astype(DTYPES[new]), A[old]
for old, new in ("fi", "fu", "if", "uf"):
    CASES[f"bits of {old} as {new}"] = lambda x, new=new: x.view(DTYPES[new]), A[old]
for name in ("sum", "prod", "max", "min", "argmax", "argmin", "cumsum", "sort", "argsort"):
    for kind, x in (("f", SPOILT), ("i", WHOLE)):
        CASES[f"{name} along {kind}"] = lambda x, name=name: getattr(jnp, name)(x, axis=1), x
for mode in ("clip", "fill"):
    CASES[f"gather {mode}"] = lambda x, i, mode=mode: x.at[:, i].get(mode=mode), SPOILT, PLACES
    CASES[f"gather of known places {mode}"] = lambda x, m=mode: x.at[PLACES].get(mode=m), WHOLE
    CASES[f"scatter {mode}"] = lambda x, i, m=mode: x.at[:, i].set(np.nan, mode=m), X, PLACES
    CASES[f"scatter-add {mode}"] = lambda x, i, m=mode: x.at[i].add(x[0], mode=m), X, PLACES


def scanned(x, reverse):
    def step(carry, row):
        first, second = carry
        return (second * 0.5 + x[0], first + row), (first.sum(0), row.T)

    return lax.scan(step, (x[0], x[1]), x, reverse=reverse)


def convolved(x, **settings):
    kernel = np.random.default_rng(1).normal(size=(6, 3, 2, 3)).astype("f4")
    return lax.conv_general_dilated(x[None], kernel, **settings)


CASES |= {
    "integer_pow": (lambda x: [x**n for n in (0, 1, 2, 3, 5, -2)], SPOILT),
    "select_n": (lambda i, x: lax.select_n(i, x, 2 * x, -x), abs(WHOLE) % 3, SPOILT),
    "where": (lambda x: jnp.where(x > 0, x, x[:1, :, :1]), SPOILT),
    "clamp": (lambda x, y: lax.clamp(y, x, y + 1), A["f"], B["f"]),
    "all and any": (lambda x: ((x > 0).all((0, 2)), (x > 2).any(), (x < 9).all()), X),
    "a sum of nothing": (lambda x: x[:, :0].sum(1), X),
    "unsigned least": (lambda x: x.reshape(12, 10).min(1), B["u"]),
    "running": (lambda x: (lax.cummax(x, 2), lax.cummin(x, 0, reverse=True)), SPOILT),
    "views": (lambda x: x[::-1, 1::2].transpose(2, 0, 1).reshape(6, 5)[2:, None].squeeze(1), X),
    "barriers": (lambda x: lax.optimization_barrier(lax.stop_gradient(jnp.copy(x))), X),
    "iota": (lambda x: x + lax.broadcasted_iota(np.float32, x.shape, 1), X),
    "joins": (lambda x: (jnp.concatenate([x, -x[:, :1]], 1), jnp.stack(jnp.split(x, 2, 1), 2)), X),
    "tile": (lambda x: jnp.tile(x, (2, 1, 3)), WHOLE),
    "pad": (lambda x: lax.pad(x, np.float32(np.inf), [(1, 0, 0), (0, 2, 1), (0, 0, 0)]), X),
    "dynamic_slice": (
        lambda x, i: [lax.dynamic_slice(x, (n, 1, n), (2, 2, 2)) for n in i],
        X,
        PLACES,
    ),
    "dynamic_update_slice": (
        lambda x, i: [lax.dynamic_update_slice(x, -x[:2, :1], (n, n, n)) for n in i],
        X,
        PLACES,
    ),
    "batched gather": (jax.vmap(lambda row, i: row[i]), X, PLACES[2:5]),
    "take_along_axis": (lambda x, i: jnp.take_along_axis(x, 2 * i, 2), X, WHOLE),
    "dot": (lambda x, y: (jnp.einsum("bij,bkj->bik", x, y), jnp.vdot(y, y), y @ X[0].T), SPOILT, X),
    "wide dot": (lambda x: x @ np.linspace(0, 1, 5 * 48, dtype="f4").reshape(5, 48), X),
    "convolution": (lambda x: convolved(x, window_strides=(1, 1), padding="SAME"), SPOILT),
    "dilated convolution": (
        lambda x: convolved(
            x,
            window_strides=(2, 1),
            padding=[(1, 0), (2, 2)],
            lhs_dilation=(1, 2),
            rhs_dilation=(2, 1),
        ),
        X,
    ),
    "switch": (
        lambda x, i: [lax.switch(n, [jnp.sin, jnp.negative, jnp.exp], x) for n in i],
        X,
        PLACES,
    ),
    "scan": (lambda x: (scanned(x, False), scanned(x, True)), X),
    "while": (
        lambda x: lax.while_loop(
            lambda c: c[0].sum() < 1e3, lambda c: (c[1], c[0] + c[1]), (x * x, x * x)
        ),
        X,
    ),
    "folded": (lambda x: x + jnp.exp(jnp.arange(5.0)), X),
}


def primitives(jaxpr):
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        for value in jax.tree.leaves(list(equation.params.values())):
            if isinstance(value, ClosedJaxpr):
                yield from primitives(value.jaxpr)


@pytest.fixture(scope="module")
def programs():
    return {name: jax.make_jaxpr(function)(*given) for name, (function, *given) in CASES.items()}


@pytest.fixture(scope="module")
def in_c(programs, tmp_path_factory):
    """All cases as one program, which writes each result as doubles."""
    code = Code()
    results = {}
    for name, (_, *arguments) in CASES.items():
        tables = map(code.constant, arguments)
        unknown = [contiguous(table.shape, table.kind, table.flat) for table in tables]
        results[name] = translate(code, programs[name], unknown)
        for value in results[name]:
            element = code.copy(value).flat("n")
            code.say(f"for (int n = 0; n < {value.size}; n++) put({element});")
    statements, room = placed(code, lasting=())
    fields = " ".join(f"{TYPES[kind]} {kind}[{size}];" for kind, size in room.items())
    lines = [f"#include <{header}.h>" for header in ("math", "stdint", "stdio")]
    lines += [code.defined(statements), f"static struct {{ {fields} }} memory, *s = &memory;"]
    lines += ["static void put(double x) { fwrite(&x, sizeof x, 1, stdout); }"]
    folder = tmp_path_factory.mktemp("c")
    (folder / "cases.c").write_text("\n".join([*lines, "int main(void) {", *statements, "}\n"]))
    strict = "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"
    checks = "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"
    subprocess.run(["cc", *strict, *checks, "cases.c", "-lm"], cwd=folder, check=True)
    numbers = iter(np.frombuffer(subprocess.check_output(folder / "a.out")))
    return {
        name: [np.fromiter(numbers, float, value.size).reshape(value.shape) for value in values]
        for name, values in results.items()
    }


@pytest.mark.parametrize("name", CASES)
def test_c_gives_what_jax_does(name, in_c):
    function, *arguments = CASES[name]
    expected = jax.tree.leaves(jax.jit(function)(*arguments))
    for found, wanted in zip(in_c[name], expected, strict=True):
        assert found.shape == wanted.shape
        if wanted.dtype.kind == "f":
            np.testing.assert_allclose(found, wanted, rtol=2e-5, atol=2e-6)
        else:
            np.testing.assert_array_equal(found, wanted)


def test_every_rule_has_a_case(programs):
    used = {name for program in programs.values() for name in primitives(program.jaxpr)}
    assert not {*RULES, "cond", "scan", "while"} - used
