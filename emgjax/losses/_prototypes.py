"""Losses on learned points in the embedding's space: FAEM + OPL, ARPL and AKPF."""

import itertools

import flax.linen as nn
import jax.numpy as jnp
from jax import Array, lax

from emgjax.losses._base import Batch, Outputs, masked_mean, require, similarities
from emgjax.losses._softmax import cross_entropy


def smooth_l1(u: Array) -> Array:
    """(..., width) -> |u|_2^2 / 2 where |u|_1 < 1, else |u|_1 - 1/2 (Liu, eq. 6, squared)."""
    l1 = jnp.abs(u).sum(-1)
    return jnp.where(l1 < 1, jnp.square(u).sum(-1) / 2, l1 - 0.5)


def faem_opl(
    outputs: Outputs,
    batch: Batch,
    *,
    feature_weight: float = 1.0,
    background_weight: float = 1.0,
    orthogonal_weight: float = 0.1,
    penalty_weight: float = 0.01,
    pull_prototypes: bool = False,
) -> Array:
    """Feature activation enhancement and orthogonal prototype learning (Liu et al., III-C and D).

    The weights are the paper's lambda, gamma, alpha and beta, in that order, and default to its
    values. The first two can then drown the class term, so config `faem_opl` has 0.1 for both.
    Eqs. 5 and 7 move only the features unless `pull_prototypes` is set, as in the paper: with it,
    the prototypes can merge into one point before the encoder has learned to reach them.

    It is eq. 8 on each branch, plus eq. 11 on each pair of branches. Needs `embedding`
    (batch, width) and `prototypes` (classes, width), as from `PrototypeHead`, with the branches
    side by side in the width. Eqs. 7 and 10 use the examples in `batch.background`.

    >>> import jax.numpy as jnp
    >>> from emgjax import losses
    >>> outputs = losses.Outputs(embedding=jnp.eye(2), prototypes=jnp.eye(2))  # One branch.
    >>> round(float(losses.faem_opl(outputs, losses.Batch([0, 1]))), 3)  # log(1 + 1 / e)
    0.313
    """
    require(outputs, batch, "faem_opl", "prototypes")
    embeddings = jnp.split(outputs.embedding, outputs.branches, axis=-1)
    branches = list(
        zip(embeddings, jnp.split(outputs.prototypes, outputs.branches, -1), strict=True)
    )
    total = jnp.zeros(())
    for z, prototypes in branches:
        goals = prototypes if pull_prototypes else lax.stop_gradient(prototypes)
        dce = cross_entropy(Outputs(z, similarities(z, prototypes)), batch)  # eqs. 2-4
        feature = masked_mean(smooth_l1(z - goals[batch.labels]), batch.mask)  # eq. 5
        background = masked_mean(smooth_l1(z - goals.mean(0)), batch.background)  # eq. 7
        total += dce + feature_weight * feature + background_weight * background
    for (z_a, p_a), (z_b, p_b) in itertools.combinations(branches, 2):
        orthogonal = jnp.square((p_a * p_b).sum(-1)).mean()  # eq. 9
        similarity = similarities(z_a, p_a)
        agree = similarity.argmax(-1) == similarities(z_b, p_b).argmax(-1)
        penalty = masked_mean(similarity.max(-1), batch.background & agree)  # eq. 10
        total += orthogonal_weight * orthogonal + penalty_weight * penalty
    return total


def mean_square_distance(z: Array, points: Array) -> Array:
    """e(z, P) = |z - P|^2 / width: (batch, width) and (points, width) -> (batch, points)."""
    squared = jnp.square(z).sum(-1)[:, None] + jnp.square(points).sum(-1)
    return (squared - 2 * similarities(z, points)) / z.shape[-1]


def arpl(outputs: Outputs, batch: Batch, *, weight: float = 0.1) -> Array:
    """Chen et al.: cross-entropy + weight * mean max(0, e(z, P_label) - R + 1).

    e is the squared distance over the width. Needs `embedding` z (batch, width), `logits`
    (batch, classes), `reciprocals` P (classes, width) and `radius` R, as from `ReciprocalHead`. It
    follows the authors' code, and is a baseline in Liu et al.

    >>> import jax.numpy as jnp
    >>> from emgjax import losses
    >>> outputs = losses.Outputs(jnp.eye(2), jnp.zeros((2, 2)), reciprocals=jnp.eye(2), radius=0.0)
    >>> round(float(losses.arpl(outputs, losses.Batch([0, 1]))), 3)  # log 2 + 0.1
    0.793
    """
    require(outputs, batch, "arpl", "logits", "reciprocals", "radius")
    overshoot = _overshoot(outputs, outputs.reciprocals, outputs.radius - 1, batch)
    return cross_entropy(outputs, batch) + weight * overshoot


def akpf(outputs: Outputs, batch: Batch, *, weight: float = 0.1) -> Array:
    """Xia et al.: cross-entropy + weight * mean max(0, e(z, O_label) - R).

    e is the squared distance over the width. Needs `embedding` z (batch, width), `logits`
    (batch, classes), `prototypes` O (classes, width) and `radius` R, as from `KineticHead`. It
    follows the first level of the authors' code, and is a baseline in Liu et al.

    >>> import jax.numpy as jnp
    >>> from emgjax import losses
    >>> outputs = losses.Outputs(jnp.eye(2), jnp.zeros((2, 2)), prototypes=-jnp.eye(2), radius=1.0)
    >>> round(float(losses.akpf(outputs, losses.Batch([0, 1]))), 3)  # log 2 + 0.1 * (2 - 1)
    0.793
    """
    require(outputs, batch, "akpf", "logits", "prototypes", "radius")
    overshoot = _overshoot(outputs, outputs.prototypes, outputs.radius, batch)
    return cross_entropy(outputs, batch) + weight * overshoot


def _overshoot(outputs: Outputs, points: Array, bound: Array, batch: Batch) -> Array:
    distance = jnp.square(outputs.embedding - points[batch.labels]).mean(-1)
    return masked_mean(nn.relu(distance - bound), batch.mask)


class PrototypeHead(nn.Module):
    """Standard-normal prototypes. Logits are dot products (Liu, eq. 4), summed over branches.

    (batch, width) -> `logits` (batch, `classes`) and `prototypes` (`classes`, width). It goes with
    `faem_opl`. The width holds the embeddings of `branches` encoders side by side: with one
    encoder, set `branches=1`.

    >>> import jax
    >>> import jax.numpy as jnp
    >>> from emgjax import losses
    >>> head, z = losses.PrototypeHead(classes=3), jnp.ones((5, 8))
    >>> outputs = head.apply(head.init(jax.random.key(0), z), z)
    >>> outputs.prototypes.shape, outputs.branches
    ((3, 8), 2)
    """

    classes: int
    branches: int = 2

    @nn.compact
    def __call__(self, embedding: Array) -> Outputs:
        shape = self.classes, embedding.shape[-1]
        points = self.param("prototypes", nn.initializers.normal(1.0), shape)
        return Outputs(
            embedding, similarities(embedding, points), prototypes=points, branches=self.branches
        )


class KineticHead(nn.Module):
    """AKPF's prototypes O and radius R, with logits z.O - e(z, O).

    (batch, width) -> `logits` (batch, `classes`), `prototypes` (`classes`, width) and `radius`. It
    goes with `akpf`.

    >>> import jax
    >>> import jax.numpy as jnp
    >>> from emgjax import losses
    >>> head, z = losses.KineticHead(classes=3), jnp.ones((5, 8))
    >>> outputs = head.apply(head.init(jax.random.key(0), z), z)
    >>> outputs.prototypes.shape, float(outputs.radius)
    ((3, 8), 0.0)
    """

    classes: int

    @nn.compact
    def __call__(self, embedding: Array) -> Outputs:
        shape = self.classes, embedding.shape[-1]
        points = self.param("prototypes", nn.initializers.normal(0.1), shape)
        radius = self.param("radius", nn.initializers.zeros, ())
        logits = similarities(embedding, points) - mean_square_distance(embedding, points)
        return Outputs(embedding, logits, prototypes=points, radius=radius)


class ReciprocalHead(KineticHead):
    """ARPL's points P stand for what a class is not, so its logits are e(z, P) - z.P.

    (batch, width) -> `logits` (batch, `classes`), `reciprocals` (`classes`, width) and `radius`. It
    goes with `arpl`.

    >>> import jax
    >>> import jax.numpy as jnp
    >>> from emgjax import losses
    >>> head, z = losses.ReciprocalHead(classes=3), jnp.ones((5, 8))
    >>> outputs = head.apply(head.init(jax.random.key(0), z), z)
    >>> outputs.reciprocals.shape, float(outputs.radius)
    ((3, 8), 0.0)
    """

    def __call__(self, embedding: Array) -> Outputs:
        outputs = super().__call__(embedding)
        return Outputs(
            embedding, -outputs.logits, reciprocals=outputs.prototypes, radius=outputs.radius
        )
