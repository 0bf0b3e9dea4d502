"""An LSTM whose loops over time hold nothing that could be done for all steps at once."""

import functools
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array, lax

from emgjax.encoders._products import contract, precision_now, product, unfused, weight_gradient


class LSTM(nn.Module):
    """(time, batch, features) -> (time, batch, width). The forget gate has a bias of 1."""

    width: int

    @nn.compact
    def __call__(self, x: Array) -> Array:
        shape = self.width, 4 * self.width
        recurrent = self.param("recurrent", nn.initializers.lecun_uniform(), shape)
        dense = nn.Dense(4 * self.width, dot_general=lambda a, b, *_, **__: product(a, b))
        drive = dense(x.reshape(-1, x.shape[-1])).reshape(*x.shape[:2], -1)
        return _through_time(drive, recurrent, precision_now())


def _cell(cell: Array, gates: Array) -> tuple[Array, Array]:
    admit, keep, candidate, emit = jnp.split(gates, 4, axis=-1)
    cell = _sigmoid(keep + 1) * cell + _sigmoid(admit) * jnp.tanh(candidate)
    return cell, _sigmoid(emit) * jnp.tanh(cell)


def _sigmoid(x: Array) -> Array:
    return 0.5 * jnp.tanh(0.5 * x) + 0.5


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def _through_time(drive: Array, recurrent: Array, precision: str | None) -> Array:
    return _forward(drive, recurrent, precision)[0]


def _forward(drive: Array, recurrent: Array, precision: str | None) -> tuple[Array, Any]:
    def step(before: tuple[Array, Array], drive: Array) -> tuple[Any, Any]:
        gates = drive + contract("bi,ij->bj", before[1], recurrent, precision)
        after = unfused(lambda gates, cell: _cell(cell, gates), gates, before[0])
        return after, (after[1], gates, *before)

    zeros = jnp.zeros((drive.shape[1], len(recurrent)))
    hiddens, *saved = lax.scan(step, (zeros, zeros), drive)[1]
    return hiddens, (recurrent, *saved)


def _backward(precision: str | None, saved: Any, d_hiddens: Array) -> tuple[Array, Array]:
    recurrent, gates, cells, hiddens = saved

    def step(d_after: tuple[Array, Array], given: tuple[Array, ...]) -> tuple[Any, Array]:
        cell, gates, d_hidden = given
        d_cell, d_gates = jax.vjp(_cell, cell, gates)[1]((d_after[0], d_after[1] + d_hidden))
        return (d_cell, contract("bj,ij->bi", d_gates, recurrent, precision)), d_gates

    zeros = jnp.zeros_like(cells[0])
    d_gates = lax.scan(step, (zeros, zeros), (cells, gates, d_hiddens), reverse=True)[1]
    before, d_after = (own.reshape(-1, own.shape[-1]) for own in (hiddens, d_gates))
    return d_gates, weight_gradient(before, d_after, precision)


_through_time.defvjp(_forward, _backward)
