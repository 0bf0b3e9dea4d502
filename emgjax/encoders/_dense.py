"""Encoders that treat their inputs as one vector."""

import flax.linen as nn
from jax import Array

from emgjax.encoders._layers import INFERENCE, BatchNorm, Dense, Mode


class MLP(nn.Module):
    """Hidden layers with batch norm, then a linear map to the embedding.

    (batch, ...) -> (batch, `embedding`). `hidden` holds the layers' widths, and `dropout` follows
    each. It is from no paper.

    >>> import jax
    >>> import jax.numpy as jnp
    >>> from emgjax import encoders
    >>> x, encoder = jnp.ones((5, 8, 4)), encoders.MLP(hidden=(16,), embedding=3)
    >>> z, variables = jax.eval_shape(encoder.init_with_output, jax.random.key(0), x)
    >>> z.shape
    (5, 3)
    """

    hidden: tuple[int, ...] = (256, 128)
    embedding: int = 64
    dropout: float = 0.2

    @nn.compact
    def __call__(self, x: Array, mode: Mode = INFERENCE) -> Array:
        x = x.reshape(len(x), -1)
        for width in self.hidden:
            x = BatchNorm()(Dense(width, use_bias=False)(x), mode, 0.0)
            x = mode.tap(x[None, :, None])[0, :, 0]
            x = nn.Dropout(self.dropout)(x, deterministic=not mode.train)
        return Dense(self.embedding)(x)


class Flat(nn.Module):
    """No encoder: the inputs are the embedding.

    (batch, ...) -> (batch, the product of the rest). It has no parameters.

    >>> import numpy as np
    >>> from emgjax import encoders
    >>> encoders.Flat().apply({}, np.ones((5, 8, 4))).shape
    (5, 32)
    """

    def __call__(self, x: Array, mode: Mode = INFERENCE) -> Array:
        return x.reshape(len(x), -1)
