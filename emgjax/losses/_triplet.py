"""The semi-hard triplet loss, mined within the batch."""

import functools

import flax.linen as nn
import jax.numpy as jnp
from jax import Array, lax

from emgjax.losses._base import Batch, Outputs, masked_mean, require, safe_sqrt, similarities

_SLICES = 8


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
    positive, negative = both & same & ~jnp.eye(len(z), dtype=bool), both & ~same
    positive &= negative.any(1, keepdims=True)
    chosen = _mine(lax.stop_gradient(distance), negative)
    to_negative = jnp.take_along_axis(jnp.where(negative, distance, 0), chosen, axis=1)
    return masked_mean(nn.relu(distance - to_negative + margin), positive)


def _mine(distance: Array, negative: Array) -> Array:
    """(anchors, positives) -> the index of each pair's negative."""
    size = len(distance)
    candidates = jnp.where(negative, distance, -1)
    # Non-negative floats sort as their bits do. With the index in the lowest bits, a plain minimum
    # does the work of an argmin, which is several times slower on a CPU.
    low_bits, none = (1 << size.bit_length()) - 1, jnp.iinfo(jnp.int32).max
    codes = lax.bitcast_convert_type(distance.astype(jnp.float32), jnp.int32)
    codes = codes & ~low_bits | jnp.arange(size, dtype=jnp.int32)
    # Taking the minimum over slices first keeps all size^3 comparisons from being written out.
    spare = ((0, -size % _SLICES), (0, 0))
    farther, coded = (
        jnp.split(jnp.pad(a.T, spare)[..., None], _SLICES) for a in (candidates, codes)
    )
    slices = (jnp.where(d > distance, code, none) for d, code in zip(farther, coded, strict=True))
    nearest = functools.reduce(jnp.minimum, slices).min(0)
    return jnp.where(nearest == none, candidates.argmax(1)[:, None], nearest & low_bits)
