"""Encoders that convolve over the electrode grid."""

from typing import ClassVar

import flax.linen as nn
from jax import Array

from emgjax._common.errors import UserError
from emgjax.encoders._layers import INFERENCE, BatchNorm, Conv, Dense, Mode, as_grid, flatten


class GridCNN(nn.Module):
    """The SDCNN's convolutions over the electrode grid (Tam et al., Table I).

    (batch, rows, columns, depth) -> (batch, width), which is 224 for 4x16 maps. Each layer has an
    entry in `maps` and in `kernels`, and the last is unpadded. `dense=128` adds the layer of their
    DCNN, and only then does `dropout` apply.

    >>> import jax
    >>> import jax.numpy as jnp
    >>> from emgjax import encoders
    >>> encoder, x = encoders.GridCNN(), jnp.ones((5, 4, 16, 1))
    >>> z, variables = jax.eval_shape(encoder.init_with_output, jax.random.key(0), x)
    >>> z.shape
    (5, 224)
    """

    maps: tuple[int, ...] = (32, 32, 32, 32, 8)
    kernels: tuple[int, ...] = (13, 9, 5, 3, 3)
    dense: int = 0
    dropout: float = 0.5
    convolves: ClassVar[str] = "grid"

    @nn.compact
    def __call__(self, x: Array, mode: Mode = INFERENCE) -> Array:
        if len(self.maps) != len(self.kernels):
            raise UserError("encoder.maps and encoder.kernels need one entry each per layer.")
        x = as_grid(x)
        for layer, (maps, kernel) in enumerate(zip(self.maps, self.kernels, strict=True), 1):
            x = Conv(maps, (kernel, kernel), padded=layer < len(self.maps))(x)
            x = mode.tap(BatchNorm()(x, mode, 0.01))
        if not self.dense:
            return flatten(x)
        x = mode.rectify(Dense(self.dense)(flatten(x)), 0.01)
        return nn.Dropout(self.dropout)(x, deterministic=not mode.train)


class ImageCNN(nn.Module):
    """Two unpadded 3x3 convolutions, then the dense "deep feature" (Wu et al., Fig. 3).

    (batch, rows, columns, depth) -> (batch, `dense`). There is a convolution per entry of `maps`,
    and `dropout` comes before the dense layer.

    >>> import jax
    >>> import jax.numpy as jnp
    >>> from emgjax import encoders
    >>> encoder, x = encoders.ImageCNN(), jnp.ones((5, 12, 8, 3))
    >>> z, variables = jax.eval_shape(encoder.init_with_output, jax.random.key(0), x)
    >>> z.shape
    (5, 512)
    """

    maps: tuple[int, ...] = (32, 32)
    dense: int = 512
    dropout: float = 0.4
    convolves: ClassVar[str] = "grid"

    @nn.compact
    def __call__(self, x: Array, mode: Mode = INFERENCE) -> Array:
        x = as_grid(x)
        for maps in self.maps:
            x = mode.tap(mode.rectify(Conv(maps, (3, 3), padded=False, bias=True)(x), 0.0))
        x = nn.Dropout(self.dropout)(flatten(x), deterministic=not mode.train)
        return mode.rectify(Dense(self.dense)(x), 0.0)
