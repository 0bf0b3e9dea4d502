"""The layers that encoders share. Activations are (width, batch, rows, maps): see `convolution`."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array, lax

from emgjax._common.rows import as_inputs
from emgjax._kernels import convolve, normalise, product, through_time
from emgjax._kernels.plain import EPSILON


@dataclass(frozen=True)
class Mode:
    """What an encoder needs to know about the pass it is in.

    The default is inference. Training needs a "dropout" key, and "batch_stats" to be mutable.

    Attributes:
        train: use dropout and the batch's own statistics.
        mask: (batch,) False on padding. None means that there is none.
        domain: which batch-norm set the whole batch uses, such as its subject's.
        domains: how many such sets there are.
        momentum: the share of the old value that running statistics keep at each step.
        rectify: the leaky ReLU, as `rectify(x, slope)`. Guided backpropagation swaps it.
        tap: every block's output passes through it, to be recorded or replaced.
        begins: (batch,) for an encoder with `causal = True`, whose batch is in time order: True
            where a window does not follow the one before. None means that each stands alone.

    >>> import jax
    >>> import jax.numpy as jnp
    >>> from emgjax import encoders
    >>> x, key, encoder = jnp.ones((5, 4)), jax.random.key(0), encoders.MLP((16,), 3)
    >>> variables, mode = encoder.init(key, x), encoders.Mode(train=True)
    >>> z, new = encoder.apply(variables, x, mode, rngs={"dropout": key}, mutable=["batch_stats"])
    >>> z.shape, list(new)
    ((5, 3), ['batch_stats'])
    """

    train: bool = False
    mask: Array | None = None
    domain: Array | int = 0
    domains: int = 1
    momentum: Array | float = 0.9
    rectify: Callable[[Array, float], Array] = nn.leaky_relu
    tap: Callable[[Array], Array] = lambda x: x
    begins: Array | None = None


INFERENCE = Mode()


def _dense_product(x: Array, kernel: Array, *_: object, **__: object) -> Array:
    rounded = jax.config.values["jax_default_matmul_precision"] == "bfloat16"
    return product(x, kernel) if rounded else x @ kernel


Dense = functools.partial(nn.Dense, dot_general=_dense_product)
"""Flax's layer, for (batch, width), which then follows the precision on a CPU too."""


class Conv(nn.Module):
    """A convolution with an ordinary (rows, width, channels, maps) kernel.

    The kernel shrinks to the part that can touch the input, so a ring works as a grid does.
    """

    maps: int
    kernel: tuple[int, int]
    padded: bool = True
    stride: int = 1
    bias: bool = False

    @nn.compact
    def __call__(self, x: Array) -> Array:
        width, _, rows, channels = x.shape
        reach = (2 * rows - 1, 2 * width - 1) if self.padded else (rows, width)
        size = min(self.kernel[0], reach[0]), min(self.kernel[1], reach[1])
        kernel = self.param(
            "kernel", nn.initializers.glorot_uniform(), (*size, channels, self.maps)
        )
        above, aside = (((side - 1) // 2, side // 2) if self.padded else (0, 0) for side in size)
        y = convolve(x, kernel, padding=(above, aside), stride=self.stride)
        return y + self.param("bias", nn.initializers.zeros, (self.maps,)) if self.bias else y


class BatchNorm(nn.Module):
    """Batch norm that ignores padding and keeps a whole set, scale and shift too, per domain.

    Takes (width, batch, rows, maps) or (batch, maps).

    The result has the same shape, and the running statistics are in "batch_stats". A set per
    subject is ADANN's (Côté-Allard et al., 2.3.2, with scale and shift as in their code). Epsilon
    is 1e-3. With `slope`, `mode.rectify` follows, which is quicker than calling it afterwards.

    >>> import jax
    >>> import jax.numpy as jnp
    >>> from emgjax import encoders
    >>> x, norm = jnp.array([[1.0], [3.0], [99.0]]), encoders.BatchNorm()
    >>> mode = encoders.Mode(train=True, mask=jnp.array([True, True, False]))
    >>> y, _ = norm.apply(norm.init(jax.random.key(0), x), x, mode, mutable=["batch_stats"])
    >>> [round(float(value), 2) for value in y[:2, 0]]
    [-1.0, 1.0]
    """

    @nn.compact
    def __call__(self, x: Array, mode: Mode = INFERENCE, slope: float | None = None) -> Array:
        shape = mode.domains, x.shape[-1]
        scales = self.param("domain_scale", nn.initializers.ones, shape)
        shifts = self.param("domain_shift", nn.initializers.zeros, shape)
        means = self.variable("batch_stats", "domain_mean", jnp.zeros, shape)
        variances = self.variable("batch_stats", "domain_variance", jnp.ones, shape)
        sets = scales, shifts, means.value, variances.value
        if not mode.train:
            scale, shift, mean, variance = (every[mode.domain] for every in sets)
            y = (x - mean) * (scale * lax.rsqrt(variance + EPSILON)) + shift
            return y if slope is None else mode.rectify(y, slope)

        together = slope if mode.rectify is nn.leaky_relu else None
        pace = 1 - mode.momentum
        y, running = _by_the_batch(x, mode.mask, sets, mode.domain, pace, slope=together)
        if not self.is_initializing():
            means.value, variances.value = running
        return y if slope is None or together is not None else mode.rectify(y, slope)


# Under `jit`, layers and passes of the same shapes share one trace.
@functools.partial(jax.jit, static_argnames="slope")
def _by_the_batch(
    x: Array,
    mask: Array | None,
    sets: tuple[Array, ...],
    domain: Array,
    pace: Array,
    *,
    slope: float | None,
) -> tuple[Array, list[Array]]:
    """Normalises by the batch's statistics, and moves the domain's running ones towards them."""
    scales, shifts, *running = sets
    maps = x if x.ndim == 4 else x[None, :, None]
    mask = jnp.ones(maps.shape[1]) if mask is None else mask.astype(x.dtype)
    y, *statistics = normalise(
        maps, mask, scales[domain], shifts[domain], slope=1.0 if slope is None else slope
    )
    pace = pace * mask.max()
    moved = [
        old.at[domain].add(pace * (new - old[domain]))
        for old, new in zip(running, statistics, strict=True)
    ]
    return y.reshape(x.shape), moved


class LSTM(nn.Module):
    """(time, batch, features) -> (time, batch, width). The forget gate has a bias of 1."""

    width: int

    @nn.compact
    def __call__(self, x: Array) -> Array:
        shape = self.width, 4 * self.width
        recurrent = self.param("recurrent", nn.initializers.lecun_uniform(), shape)
        dense = nn.Dense(4 * self.width, dot_general=lambda a, b, *_, **__: product(a, b))
        return through_time(dense(x.reshape(-1, x.shape[-1])).reshape(*x.shape[:2], -1), recurrent)


def flatten(x: Array) -> Array:
    """(width, batch, rows, maps) -> (batch, the rest)."""
    return x.swapaxes(0, 1).reshape(x.shape[1], -1)


def as_grid(x: Array) -> Array:
    """Inputs -> (columns, batch, rows, depth), the longer side of the grid as the width."""
    x = as_inputs(x)
    return x.transpose(2, 0, 1, 3) if x.shape[2] >= x.shape[1] else x.transpose(1, 0, 2, 3)


def as_sequence(x: Array) -> Array:
    """Inputs -> (depth, batch, 1, electrodes): time or frequency as the width."""
    return x.reshape(len(x), 1, -1, x.shape[-1]).transpose(3, 0, 1, 2)


def runs(x: Array, size: int) -> Array:
    """(size, runs, ...): whole runs along the width to pool over, or one run if it is shorter."""
    size = min(size, len(x))
    return x[: len(x) // size * size].reshape(-1, size, *x.shape[1:]).swapaxes(0, 1)
