"""An LSTM whose loops over time hold nothing that could be done for all steps at once."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from emgjax._kernels.cpu.products import contract, precision_now, unfused, weight_gradient
from emgjax._kernels.plain import lstm_cell


def through_time(drive: Array, recurrent: Array) -> Array:
    return _through_time(drive, recurrent, precision_now())


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def _through_time(drive: Array, recurrent: Array, precision: str | None) -> Array:
    return _forward(drive, recurrent, precision)[0]


def _forward(drive: Array, recurrent: Array, precision: str | None) -> tuple[Array, Any]:
    def step(before: tuple[Array, Array], drive: Array) -> tuple[Any, Any]:
        gates = drive + contract("bi,ij->bj", before[1], recurrent, precision)
        after = unfused(lambda gates, cell: lstm_cell(cell, gates), gates, before[0])
        return after, (after[1], gates, *before)

    zeros = jnp.zeros((drive.shape[1], len(recurrent)))
    hiddens, *saved = lax.scan(step, (zeros, zeros), drive)[1]
    return hiddens, (recurrent, *saved)


def _backward(precision: str | None, saved: Any, d_hiddens: Array) -> tuple[Array, Array]:
    recurrent, gates, cells, hiddens = saved

    def step(d_after: tuple[Array, Array], given: tuple[Array, ...]) -> tuple[Any, Array]:
        cell, gates, d_hidden = given
        d_cell, d_gates = jax.vjp(lstm_cell, cell, gates)[1]((d_after[0], d_after[1] + d_hidden))
        return (d_cell, contract("bj,ij->bi", d_gates, recurrent, precision)), d_gates

    zeros = jnp.zeros_like(cells[0])
    d_gates = lax.scan(step, (zeros, zeros), (cells, gates, d_hiddens), reverse=True)[1]
    before, d_after = (own.reshape(-1, own.shape[-1]) for own in (hiddens, d_gates))
    return d_gates, weight_gradient(before, d_after, precision)


_through_time.defvjp(_forward, _backward)


def running_sum(kept: Array, added: Array, first: Array) -> Array:
    """One step after another, which is half the arithmetic of a parallel scan."""

    def advance(total: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        total = step[0] * total + step[1]
        return total, total

    return lax.scan(advance, first, (kept, added))[1]
