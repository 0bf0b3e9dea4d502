"""The semi-hard triplet loss, mined within the batch."""

import flax.linen as nn
import jax.numpy as jnp
from jax import Array, lax

from emgjax._common.parts import can
from emgjax._kernels import to_negatives
from emgjax.losses._base import Batch, Outputs, masked_mean, require, safe_sqrt, similarities


@can(mine=True)
def triplet(outputs: Outputs, batch: Batch, *, margin: float = 20.0) -> Array:
    """The mean of max(0, d(a, p) - d(a, n) + margin) over ordered positive pairs (Tam, III-B).

    d is the plain Euclidean distance between unnormalised embeddings. As in TensorFlow Addons,
    which the paper used, n is the nearest negative farther than p, or else the farthest one.
    Unlike there, a batch of one class has no triplet, and so a loss of 0.

    Needs only `embedding` (batch, width), so it has no head. `margin` is in the embedding's unit.

    >>> import jax.numpy as jnp
    >>> from emgjax import losses
    >>> outputs, batch = losses.Outputs(jnp.array([[0.0], [1.0], [3.0]])), losses.Batch([0, 0, 1])
    >>> round(float(losses.triplet(outputs, batch, margin=2.0)), 3)  # (0 + (1 - 2 + 2)) / 2
    0.5
    """
    require(outputs, batch, "triplet")
    z = jnp.where(batch.mask[:, None], outputs.embedding, 0)
    # Centring changes no distance, and spares the expansion below from cancellation.
    z -= lax.stop_gradient(z.sum(0) / jnp.maximum(batch.mask.sum(), 1))
    lengths = jnp.square(z).sum(-1)
    distance = safe_sqrt(lengths[:, None] + lengths - 2 * similarities(z, z))

    both = batch.mask[:, None] & batch.mask
    same = batch.labels[:, None] == batch.labels
    positive = both & same & ~jnp.eye(len(z), dtype=bool)
    negative = both & ~same
    positive &= negative.any(1, keepdims=True)
    return masked_mean(nn.relu(distance - to_negatives(distance, negative) + margin), positive)
