"""Each operation as one would write it, left to the compiler to make fast."""

import os

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from emgjax._common.errors import look_up

EPSILON = 1e-3

Padding = tuple[tuple[int, int], tuple[int, int]]
"""Zeros before and after the rows, then before and after the width."""


def convolve(x: Array, kernel: Array, *, padding: Padding, stride: int) -> Array:
    """Cross-correlates (width, batch, rows, channels) with (rows, width, channels, maps).

    `stride` is along the width. The result is (new width, batch, new rows, maps).
    """
    (width, batch, rows, _) = x.shape
    maps = kernel.shape[-1]
    layout = ("WNHC", "HWIO", "WNHC")
    if 1 < rows <= len(kernel) + 1 and len(kernel) > 1:
        # A kernel that spans the rows joins them to the channels, which then fill a matrix unit.
        outputs = rows + sum(padding[0]) - len(kernel) + 1
        taps = np.subtract.outer(np.arange(rows), np.arange(outputs)) + padding[0][0]
        choose = (taps[..., None] == np.arange(len(kernel))).astype(np.float32)
        blocks = jnp.einsum("iot,twcd->wicod", choose, kernel, precision="highest")
        folded = blocks.reshape(1, len(blocks), -1, outputs * maps)
        y = convolve(
            x.reshape(width, batch, 1, -1), folded, padding=((0, 0), padding[1]), stride=stride
        )
        return y.reshape(len(y), batch, outputs, maps)
    if rows > 1 and len(kernel) == 1:
        # A kernel of one row treats rows alike, so they join the batch.
        x = jnp.pad(x.reshape(width, batch * rows, 1, -1), (padding[1], (0, 0), (0, 0), (0, 0)))
        if x.shape[-1] == 1:  # Its taps then stand in for channels, which a matrix unit needs.
            ends = range(len(x) - kernel.shape[1] + 1, len(x) + 1)
            y = jnp.concatenate([x[tap:end:stride] for tap, end in enumerate(ends)], -1)
            y = y @ kernel[0, :, 0]
        else:
            y = convolve(x, kernel, padding=((0, 0), (0, 0)), stride=stride)
        return y.reshape(len(y), batch, rows, maps)
    if way_to_convolve() == "products":
        return _by_products(x, kernel, padding, stride)
    return lax.conv_general_dilated(x, kernel, (1, stride), padding, dimension_numbers=layout)


def way_to_convolve() -> str:
    """ "grouped" or "products", by `$EMGJAX_CONVOLVE`. benchmarks/accelerator.py times both."""
    way = os.environ.get("EMGJAX_CONVOLVE") or "grouped"
    return look_up("EMGJAX_CONVOLVE", way, {name: name for name in ("grouped", "products")})


def _by_products(x: Array, kernel: Array, padding: Padding, stride: int) -> Array:
    """Under `vmap` this is a batched matrix product, where a convolution becomes a grouped one."""
    x = jnp.pad(x, (padding[1], (0, 0), padding[0], (0, 0)))
    rows, width, _, maps = kernel.shape
    taps = [
        x[column : len(x) - width + column + 1 : stride, :, row : x.shape[2] - rows + row + 1]
        for row in range(rows)
        for column in range(width)
    ]
    return jnp.concatenate(taps, axis=-1) @ kernel.reshape(-1, maps)


def normalise(
    x: Array, mask: Array, scale: Array, shift: Array, *, slope: float
) -> tuple[Array, ...]:
    """Batch norm of (width, batch, rows, maps), and the (maps,) mean and variance of the unmasked.

    Values below 0 are then multiplied by `slope`. The two statistics take no gradient.
    """
    weights = (mask / (jnp.maximum(mask.sum(), 1) * len(x) * x.shape[2]))[:, None, None]
    mean = (weights * x).sum((0, 1, 2))
    variance = (weights * jnp.square(x - mean)).sum((0, 1, 2))
    y = (x - mean) * (scale * lax.rsqrt(variance + EPSILON)) + shift
    return jnp.where(y >= 0, y, slope * y), *lax.stop_gradient((mean, variance))


def product(a: Array, b: Array) -> Array:
    """`a @ b`, in the precision that `jax.default_matmul_precision` allows."""
    return a @ b


def lstm_cell(cell: Array, gates: Array) -> tuple[Array, Array]:
    """The next cell and hidden state. The forget gate has a bias of 1."""

    def sigmoid(x: Array) -> Array:
        return 0.5 * jnp.tanh(0.5 * x) + 0.5

    admit, keep, candidate, emit = jnp.split(gates, 4, axis=-1)
    cell = sigmoid(keep + 1) * cell + sigmoid(admit) * jnp.tanh(candidate)
    return cell, sigmoid(emit) * jnp.tanh(cell)


def through_time(drive: Array, recurrent: Array) -> Array:
    """An LSTM's (time, batch, width) hidden states, from a (time, batch, 4 width) drive."""

    def step(before: tuple[Array, Array], drive: Array) -> tuple[tuple[Array, Array], Array]:
        after = lstm_cell(before[0], drive + before[1] @ recurrent)
        return after, after[1]

    zeros = jnp.zeros((drive.shape[1], len(recurrent)))
    return lax.scan(step, (zeros, zeros), drive)[1]


def running_sum(kept: Array, added: Array, first: Array) -> Array:
    """s_t = kept_t s_(t-1) + added_t, for (time, width) arrays, in log(time) parallel steps."""

    def after(earlier: tuple[Array, Array], later: tuple[Array, Array]) -> tuple[Array, Array]:
        return earlier[0] * later[0], earlier[1] * later[0] + later[1]

    kept_of_first, sums = lax.associative_scan(after, (kept, added))
    return kept_of_first * first + sums


def time_average(x: Array) -> Array:
    """(time, batch, 1, maps) -> (batch, maps)."""
    return x.mean((0, 2))


def to_negatives(distance: Array, negative: Array) -> Array:
    """(anchors, positives) each anchor's distance to the nearest negative beyond that positive.

    Where no negative lies beyond, it is that to the farthest. `negative` is (anchors, examples).
    """
    candidates = jnp.where(negative, distance, -1)
    beyond = candidates[:, None] > distance[..., None]
    nearest = jnp.where(beyond, candidates[:, None], jnp.inf).min(2)
    farthest = jnp.where(negative, distance, 0).max(1, keepdims=True)
    return jnp.where(nearest < jnp.inf, nearest, farthest)
