"""Cross-entropy, and the losses that add a term to it."""

import flax.linen as nn
import jax.numpy as jnp
import optax
from jax import Array, lax

from emgjax.losses._adversarial import Game, Turn
from emgjax.losses._base import Batch, Outputs, masked_mean, require, safe_sqrt

_CENTER_RATE = 0.5


def cross_entropy(outputs: Outputs, batch: Batch) -> Array:
    """The mean of -log softmax(logits)[label] (Wu, eq. 1; Liu, eq. 3).

    Needs `logits` (batch, classes).

    >>> import jax.numpy as jnp
    >>> from emgjax import losses
    >>> outputs = losses.Outputs(embedding=jnp.ones((2, 8)), logits=jnp.zeros((2, 4)))
    >>> round(float(losses.cross_entropy(outputs, losses.Batch([0, 3]))), 3)  # log 4
    1.386
    """
    require(outputs, batch, "cross_entropy", "logits")
    losses = optax.softmax_cross_entropy_with_integer_labels(outputs.logits, batch.labels)
    return masked_mean(losses, batch.mask)


def uniform_cross_entropy(logits: Array) -> Array:
    """(batch,) cross-entropy against the uniform distribution: -mean_k log p_k."""
    return -nn.log_softmax(logits).mean(-1)


def center(outputs: Outputs, batch: Batch, *, weight: float = 5e-5) -> Array:
    """Cross-entropy + weight / 2 * mean |z - c_label|^2 (Wu, eq. 3).

    Needs `embedding` z (batch, width), `logits` (batch, classes) and `prototypes` c
    (classes, width), as from `CenterHead`. `weight` is the paper's lambda.

    The gradient to c carries the weight too, so an optimiser hardly moves it. `training` therefore
    moves each center towards its class's embeddings on every batch, unless the setting
    `follow_classes` is False. In a loop of your own, give the centers a rate of their own.

    >>> import jax.numpy as jnp
    >>> from emgjax import losses
    >>> outputs = losses.Outputs(jnp.array([[3.0, 0.0]]), jnp.zeros((1, 2)), prototypes=jnp.eye(2))
    >>> round(float(losses.center(outputs, losses.Batch([0]), weight=1.0)), 3)  # log 2 + 4 / 2
    2.693
    """
    require(outputs, batch, "center", "logits", "prototypes")
    squared = jnp.square(outputs.embedding - outputs.prototypes[batch.labels]).sum(-1)
    return cross_entropy(outputs, batch) + weight / 2 * masked_mean(squared, batch.mask)


def followed_centers(outputs: Outputs, batch: Batch) -> Array:
    """(classes, width) c_k + rate * sum (z - c_k) / (1 + n_k), over the n_k examples of class k.

    It is the update of Wen et al., from whom Wu takes the loss.
    """
    centers = outputs.prototypes
    members = nn.one_hot(batch.labels, len(centers)).T * batch.mask
    counts = members.sum(1, keepdims=True)
    totals = jnp.matmul(members, outputs.embedding, precision="highest")
    return centers + _CENTER_RATE * (totals - counts * centers) / (1 + counts)


def center_game(model: nn.Module, shape: tuple[int, ...], *, follow_classes: bool = True) -> Game:
    """Ordinary training, with the centers kept as running statistics of the model's head."""

    def follow(turn: Turn, outputs: Outputs) -> None:
        centers = lax.stop_gradient(followed_centers(outputs, turn.batch))
        turn.stats["model"] = turn.stats["model"] | {"head": {"centers": centers}}

    return Game(observe=follow if follow_classes else None)


def objectosphere(
    outputs: Outputs, batch: Batch, *, magnitude: float = 50.0, weight: float = 1e-4
) -> Array:
    """Dhamija et al.: known examples get long embeddings, background short and undecided ones.

    Known: cross-entropy + weight * max(0, magnitude - |z|)^2.
    Background: -mean_k log p_k + weight * |z|^2.

    Needs `embedding` z (batch, width) and `logits` (batch, classes), as from `UnbiasedHead`. It
    follows the authors' code, and is a baseline in Liu et al.

    >>> import jax.numpy as jnp
    >>> from emgjax import losses
    >>> outputs = losses.Outputs(jnp.array([[3.0, 4.0], [0.0, 0.0]]), jnp.zeros((2, 2)))
    >>> batch = losses.Batch([0, -1], background=jnp.array([False, True]))
    >>> round(float(losses.objectosphere(outputs, batch, magnitude=5.0)), 3)  # log 2
    0.693
    """
    require(outputs, batch, "objectosphere", "logits")
    squared = jnp.square(outputs.embedding).sum(-1)
    known = optax.softmax_cross_entropy_with_integer_labels(outputs.logits, batch.labels)
    known += weight * jnp.square(nn.relu(magnitude - safe_sqrt(squared)))
    background = uniform_cross_entropy(outputs.logits) + weight * squared
    return masked_mean(jnp.where(batch.mask, known, background), batch.mask | batch.background)


class CenterHead(nn.Module):
    """A linear classifier, and a center per class.

    (batch, width) -> `logits` (batch, `classes`) and `prototypes` (`classes`, width). It goes with
    `center` (Wu et al., eq. 2). The centers are a parameter, until training keeps running ones in
    "batch_stats".

    >>> import jax
    >>> import jax.numpy as jnp
    >>> from emgjax import losses
    >>> head, z = losses.CenterHead(classes=3), jnp.ones((5, 8))
    >>> outputs = head.apply(head.init(jax.random.key(0), z), z)
    >>> outputs.logits.shape, outputs.prototypes.shape
    ((5, 3), (3, 8))
    """

    classes: int

    @nn.compact
    def __call__(self, embedding: Array) -> Outputs:
        shape = self.classes, embedding.shape[-1]
        centers = self.param("centers", nn.initializers.uniform(0.05), shape)
        centers = self.get_variable("batch_stats", "centers", centers)
        return Outputs(embedding, nn.Dense(self.classes)(embedding), prototypes=centers)


class UnbiasedHead(nn.Module):
    """Logits without a bias, so that a zero embedding means equal probabilities.

    (batch, width) -> `logits` (batch, `classes`). It goes with `objectosphere`.

    >>> import jax
    >>> import jax.numpy as jnp
    >>> from emgjax import losses
    >>> head, z = losses.UnbiasedHead(classes=3), jnp.ones((5, 8))
    >>> outputs = head.apply(head.init(jax.random.key(0), z), z)
    >>> outputs.logits.shape
    (5, 3)
    """

    classes: int

    @nn.compact
    def __call__(self, embedding: Array) -> Outputs:
        return Outputs(embedding, nn.Dense(self.classes, use_bias=False)(embedding))
