import functools
import itertools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from emgjax._kernels import cpu, plain
from emgjax._kernels.cpu import convolution, schemes
from emgjax.encoders import BatchNorm, Mode
from emgjax.encoders._layers import LSTM, Conv

CASES = {
    "grid": ((16, 3, 4, 5), (7, 9, 5, 6), ((3, 3), (4, 4)), 1),
    "unpadded": ((15, 3, 4, 5), (3, 3, 5, 2), ((0, 0), (0, 0)), 1),
    "ring": ((10, 2, 1, 3), (1, 13, 3, 4), ((0, 0), (6, 6)), 1),
    "electrodes apart": ((51, 2, 3, 4), (1, 26, 4, 4), ((0, 0), (0, 0)), 1),
    "one channel": ((31, 2, 3, 1), (1, 8, 1, 4), ((0, 0), (1, 0)), 2),
    "strided, even kernel": ((21, 2, 1, 3), (1, 4, 3, 5), ((0, 0), (1, 2)), 2),
    "long, in tiles": ((53, 2, 1, 16), (1, 3, 16, 20), ((0, 0), (1, 1)), 1),
    "strided tiles": ((50, 2, 2, 16), (1, 3, 16, 16), ((0, 0), (1, 1)), 2),
    "grid in tiles": ((16, 2, 4, 32), (3, 3, 32, 32), ((1, 1), (1, 1)), 1),
    "too large to transpose": ((9, 140, 1, 64), (1, 3, 64, 4), ((0, 0), (1, 1)), 1),
    "tall": ((7, 2, 12, 3), (9, 2, 3, 2), ((4, 4), (0, 1)), 1),
    "stride past the kernel": ((20, 2, 1, 17), (1, 2, 17, 16), ((0, 0), (0, 1)), 3),
    "one tap": ((9, 2, 3, 4), (3, 1, 4, 2), ((1, 1), (0, 0)), 2),
    "one column": ((1, 2, 1, 3), (1, 1, 3, 2), ((0, 0), (0, 0)), 1),
}


def by_lax(x, kernel, *, padding, stride):
    layout = ("WNHC", "HWIO", "WNHC")
    return jax.lax.conv_general_dilated(x, kernel, (1, stride), padding, dimension_numbers=layout)


@pytest.mark.parametrize("form", ["_by_schemes", "_by_shifting"])
@pytest.mark.parametrize("case", CASES)
def test_values_and_gradients_match_lax(case, form, monkeypatch):
    for either in ("_by_schemes", "_by_shifting"):
        monkeypatch.setattr(convolution, either, getattr(convolution, form))
    x_shape, kernel_shape, padding, stride = CASES[case]
    rng = np.random.default_rng(0)
    x, kernel = (rng.normal(size=shape).astype(np.float32) for shape in (x_shape, kernel_shape))

    @jax.jit
    def both(x, kernel):
        results = []
        for convolve in (cpu.convolve, plain.convolve, by_lax):
            y, pull = jax.vjp(
                functools.partial(convolve, padding=padding, stride=stride), x, kernel
            )
            results.append((y, *pull(np.cos(np.arange(y.size, dtype="f4")).reshape(y.shape))))
        return results

    for tuned, usual, reference in zip(*both(x, kernel), strict=True):
        for ours in (tuned, usual):
            np.testing.assert_allclose(ours, reference, atol=1e-5 * np.abs(reference).max())


@pytest.mark.parametrize("name", sorted({*cpu.__all__} - {"convolve"}))
def test_the_cpus_code_has_the_values_and_gradients_of_the_plain_code(name):
    rng, labels = np.random.default_rng(0), np.arange(37) % 3

    def normal(*shape):
        return rng.normal(size=shape).astype(np.float32)

    arrays, call = {
        "normalise": (
            (normal(60, 20, 2, 16), normal(16), normal(16)),
            lambda f, x, *affine: f(x, np.float32(np.arange(20) < 17), *affine, slope=0.1),
        ),
        "product": ((normal(5, 7), normal(7, 3)), lambda f, *a: f(*a)),
        "running_sum": ((normal(37, 3) / 2, normal(37, 3), normal(3)), lambda f, *a: f(*a)),
        "through_time": ((normal(4, 128, 256), normal(64, 256) / 8), lambda f, *a: f(*a)),
        "time_average": ((normal(9, 4, 1, 3),), lambda f, *a: f(*a)),
        "to_negatives": ((abs(normal(37, 37)),), lambda f, d: f(d, labels[:, None] != labels)),
    }[name]

    def result(kind):
        def total(*arrays):
            values = call(getattr(kind, name), *arrays)
            return jnp.sin(jax.tree.leaves(values)[0]).sum(), values

        return jax.jit(jax.grad(total, range(len(arrays)), has_aux=True))(*arrays)

    close = functools.partial(np.testing.assert_allclose, rtol=1e-3, atol=1e-3)
    jax.tree.map(close, result(cpu), result(plain))


@pytest.mark.parametrize("scheme", [schemes.fourier, schemes.toom_cook])
def test_every_scheme_is_the_correlation(scheme):
    rng = np.random.default_rng(0)
    for size, taps, stride in itertools.product(range(1, 8), range(1, 6), (1, 2, 3)):
        for before, after in {((taps - 1) // 2, taps // 2), (0, max(taps - size, 0))}:
            x, kernel = rng.normal(size=size), rng.normal(size=taps)
            into, of_kernel, back = scheme(schemes.Axis(size, taps, before, after, stride))
            expected = np.correlate(np.pad(x, (before, after)), kernel)[::stride]
            np.testing.assert_allclose(
                back @ (into @ x * (of_kernel @ kernel)), expected, atol=1e-4
            )


def test_the_lstm_has_the_values_and_gradients_of_flaxs_cell():
    x = np.random.default_rng(0).normal(size=(4, 128, 3)).astype(np.float32)
    params = jax.jit(LSTM(64).init)(jax.random.key(0), x)

    def theirs(params, x):
        own = params["params"]
        drive, recurrent = own["Dense_0"], own["recurrent"]
        gates = {}
        for gate, columns in zip("ifgo", np.split(np.arange(256), 4), strict=True):
            gates[f"i{gate}"] = {"kernel": drive["kernel"][:, columns]}
            bias = drive["bias"][columns] + (gate == "f")
            gates[f"h{gate}"] = {"kernel": recurrent[:, columns], "bias": bias}
        step = functools.partial(nn.LSTMCell(64).apply, {"params": gates})
        return jax.lax.scan(step, (jnp.zeros((128, 64)),) * 2, x)[1]

    def result(function):
        return jax.jit(jax.value_and_grad(lambda *a: jnp.sin(function(*a)).sum(), (0, 1)))(
            params, x
        )

    close = functools.partial(np.testing.assert_allclose, rtol=1e-3, atol=1e-3)
    jax.tree.map(close, result(LSTM(64).apply), result(theirs))


def test_a_shrunk_kernel_computes_what_the_whole_one_would():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2, 4, 16, 3)).astype(np.float32)
    kernel = rng.normal(size=(13, 13, 3, 2)).astype(np.float32)
    whole = nn.Conv(2, (13, 13), use_bias=False).apply({"params": {"kernel": kernel}}, x)
    ours = Conv(2, (13, 13)).apply({"params": {"kernel": kernel[3:10]}}, x.transpose(2, 0, 1, 3))
    np.testing.assert_allclose(ours.transpose(1, 2, 0, 3), whole, atol=2e-4)


@pytest.mark.parametrize(("width", "slope"), [(5, None), (1000, 0.1)])
def test_batch_norm_ignores_padding_in_values_gradients_and_statistics(width, slope):
    rng = np.random.default_rng(0)
    x, weights = rng.normal(2, 3, size=(2, width, 6, 2, 3)).astype(np.float32)
    mode = Mode(train=True, mask=jnp.arange(6) < 4, domain=1, domains=2, momentum=0.5)
    variables = BatchNorm().init(jax.random.key(0), x, mode)

    def ours(x):
        y, updated = BatchNorm().apply(variables, x, mode, slope, mutable=["batch_stats"])
        return (y * weights)[:, :4].sum(), updated["batch_stats"]

    def plain(x):
        real = x[:, :4]
        y = (real - real.mean((0, 1, 2))) / jnp.sqrt(real.var((0, 1, 2)) + 1e-3)
        return (nn.leaky_relu(y, slope or 1) * weights[:, :4]).sum()

    (value, statistics), gradient = jax.jit(jax.value_and_grad(ours, has_aux=True))(x)
    expected, expected_gradient = jax.jit(jax.value_and_grad(plain))(x)
    np.testing.assert_allclose(value, expected, rtol=1e-4)
    np.testing.assert_allclose(gradient, expected_gradient, atol=1e-5)
    means = [np.zeros(3), x[:, :4].mean((0, 1, 2)) / 2]
    np.testing.assert_allclose(statistics["domain_mean"], means, rtol=1e-4)


def test_batch_norm_goes_on_training_from_statistics_in_numpy():
    x = np.array([[1.0], [3.0]], np.float32)
    stored = jax.device_get(BatchNorm().init(jax.random.key(0), x))
    _, new = BatchNorm().apply(stored, x, Mode(train=True, momentum=0.5), mutable=["batch_stats"])
    np.testing.assert_allclose(new["batch_stats"]["domain_mean"], [[1.0]])


@pytest.mark.parametrize("stride", [1, 2])
def test_both_ways_to_convolve_on_an_accelerator_agree(stride, monkeypatch):
    rng = np.random.default_rng(0)
    x, kernel = (rng.normal(size=shape).astype("f4") for shape in ((9, 2, 6, 3), (3, 5, 3, 4)))
    results = []
    for way in ("grouped", "products"):
        monkeypatch.setenv("EMGJAX_CONVOLVE", way)
        results.append(plain.convolve(x, kernel, padding=((1, 1), (2, 1)), stride=stride))
    np.testing.assert_allclose(*results, atol=1e-4)
