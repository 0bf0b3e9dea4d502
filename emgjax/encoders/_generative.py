"""A 1-D DCGAN along the depth of the inputs, for the losses that train on generated examples."""

import math

import flax.linen as nn
from jax import Array

from emgjax.encoders._layers import BatchNorm, Conv, Mode, as_sequence


class Generator(nn.Module):
    """Noise (batch, n) -> normalised inputs (batch, *shape), by three doublings of the length."""

    shape: tuple[int, ...]
    maps: int

    @nn.compact
    def __call__(self, noise: Array, mode: Mode) -> Array:
        rows, columns, depth = self.shape
        batch, length = len(noise), math.ceil(depth / 8)
        x = nn.Dense(length * 4 * self.maps)(noise).reshape(batch, length, 1, -1).swapaxes(0, 1)
        for maps in (2 * self.maps, self.maps, rows * columns):
            x = BatchNorm()(x, mode, 0.0)
            # Interleaving two sets of maps is a transposed convolution of stride 2.
            x = Conv(2 * maps, (1, 2))(x).reshape(len(x), batch, 2, maps)
            x = x.swapaxes(1, 2).reshape(-1, batch, 1, maps)
        return x[:depth].reshape(depth, batch, rows, columns).transpose(1, 2, 3, 0)


class Discriminator(nn.Module):
    """Inputs -> (batch,) log-odds of being real."""

    maps: int

    @nn.compact
    def __call__(self, x: Array, mode: Mode) -> Array:
        x = nn.leaky_relu(Conv(self.maps, (1, 4), stride=2, bias=True)(as_sequence(x)), 0.2)
        for maps in (2 * self.maps, 4 * self.maps):
            x = BatchNorm()(Conv(maps, (1, 4), stride=2)(x), mode, 0.2)
        return nn.Dense(1)(x.mean((0, 2)))[:, 0]
