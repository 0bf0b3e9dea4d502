"""ADANN's adversary (Côté-Allard et al., 2.3.2), which any loss can be played against."""

import dataclasses

import flax.linen as nn
import jax
from jax import Array

from emgjax.encoders._layers import Mode
from emgjax.losses._adversarial import Game, Player, Turn
from emgjax.losses._base import Outputs, masked_mean


@jax.custom_vjp
def reverse_gradient(x: Array) -> Array:
    """The identity, with its gradient multiplied by -1.

    Between an encoder and a domain classifier, it makes the encoder hide the domain (Côté-Allard et
    al., 2.3.2 and Fig. 4, after Ganin et al.). `x` has any shape.

    >>> import jax
    >>> from emgjax import losses
    >>> value, gradient = jax.value_and_grad(lambda x: 3 * losses.reverse_gradient(x))(2.0)
    >>> float(value), float(gradient)
    (6.0, -3.0)
    """
    return x


reverse_gradient.defvjp(lambda x: (x, None), lambda _, cotangent: (-cotangent,))


class DomainHead(nn.Module):
    """Log-probabilities that an embedding is of the source (0) or of the target (1)."""

    @nn.compact
    def __call__(self, embedding: Array, mode: Mode) -> Array:
        return nn.log_softmax(nn.Dense(2)(embedding))


def domain_loss(turn: Turn, source: Outputs) -> Array:
    """L_d: the mean of the domain head's cross-entropy on the source and on the target batch.

    The target goes through its own subject's batch norm, and leaves the running statistics alone.
    """
    inputs, present, domain = turn.target[:3]
    target = turn("model", inputs, track=False, mask=present, domain=domain)
    on_source = turn("domain_head", reverse_gradient(source.embedding))[:, 0]
    on_target = turn("domain_head", reverse_gradient(target.embedding))[:, 1]
    return -(masked_mean(on_source, turn.source.present) + masked_mean(on_target, present)) / 2


def with_domain_adversary(game: Game, weight: Array | float) -> Game:
    """The same game with L_y + weight * L_d as its supervised loss."""
    moves = tuple(
        move._replace(players=(*move.players, "domain_head")) if "model" in move.players else move
        for move in game.moves
    )
    return dataclasses.replace(
        game,
        moves=moves,
        players={**game.players, "domain_head": Player(DomainHead())},
        extra_cost=lambda turn, outputs: weight * domain_loss(turn, outputs),
    )
