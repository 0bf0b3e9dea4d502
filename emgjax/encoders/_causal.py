"""An encoder that remembers: its batch is a sequence of windows in time order."""

from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
from jax import Array, lax

from emgjax._common.rows import as_inputs
from emgjax._kernels import running_sum
from emgjax.augmentations._changes import DRAWS, armband
from emgjax.encoders._layers import INFERENCE, Dense, Mode

_SLOWEST_GATE = -3.5  # As a logit: at first, the longest memory is about 30 windows.


class CausalNet(nn.Module):
    """Dilated residual convolutions over past windows, then a gated running mean.

    (windows, rows, columns, depth) in time order -> (windows, `width`). A window's embedding
    depends on that window and on those before it, back to the last one in `mode.begins`. The
    running mean is s_t = (1 - z_t) s_(t-1) + z_t c_t, the minimal GRU of Feng et al. (2024). What
    later windows need is kept in the collection "memory".

    In training, each piece of signal is perturbed by `augmentations.armband`. The sizes are in
    units of the normalised inputs, and a sweep over them compiles once.

    Attributes:
        dilations: how many windows back each layer looks.
        shift: the largest turn round the arm, in electrodes.
        gain, channel_gain: the standard deviation of an offset to the first `levels` values of
            every electrode, or of each. For log amplitudes, that is a change of gain.
        noise: the same for each value on its own.

    >>> import jax
    >>> import jax.numpy as jnp
    >>> from emgjax import encoders
    >>> x, encoder = jnp.ones((5, 8, 4)), encoders.CausalNet(width=16)
    >>> z, variables = jax.eval_shape(encoder.init_with_output, jax.random.key(0), x)
    >>> z.shape, sorted(variables)
    ((5, 16), ['memory', 'params'])
    """

    width: int = 64
    dilations: tuple[int, ...] = (1, 2, 4, 8)
    dropout: float = 0.15
    shift: float = 0.3
    gain: float = 0.2
    channel_gain: float = 0.1
    noise: float = 0.1
    levels: int = 2

    causal: ClassVar[bool] = True
    _traced: ClassVar[tuple[str, ...]] = ("shift", "gain", "channel_gain", "noise")

    @nn.compact
    def __call__(self, x: Array, mode: Mode = INFERENCE) -> Array:
        x = as_inputs(x)
        begins = jnp.ones(len(x), bool) if mode.begins is None else jnp.asarray(mode.begins)
        present = jnp.ones(len(x), bool) if mode.mask is None else jnp.asarray(mode.mask)
        x = self._perturbed(x, begins) if mode.train else x
        draw = begins.cumsum() % DRAWS
        begins = begins & present
        h = Dense(self.width)(x.reshape(len(x), -1))
        for layer, dilation in enumerate(self.dilations):
            earlier = self._delayed(f"past_{layer}", h, dilation, begins, present.sum())
            change = mode.rectify(Dense(self.width)(jnp.hstack([h, earlier])), 0.0)
            kept = nn.Dropout(self.dropout)(jnp.ones((DRAWS, self.width)), not mode.train)
            h = mode.tap((h + change * kept[draw] if mode.train else h + change)[None, :, None])
            h = h[0, :, 0]
        return h + self._running_mean(h, begins, present)

    def _delayed(self, name: str, h: Array, by: int, begins: Array, count: Array) -> Array:
        """`h` from `by` windows earlier, and 0 where that lies before a beginning."""
        past = self.variable("memory", name, jnp.zeros, (by, self.width))
        joined = jnp.vstack([past.value, h])
        place = jnp.arange(by + len(h))
        beginning = lax.cummax(jnp.where(begins, place[by:], 0))
        if self.is_mutable_collection("memory"):
            since = jnp.where((place >= beginning[-1])[:, None], joined, 0)
            past.value = lax.dynamic_slice_in_dim(since, count, by)
        return jnp.where((place[:-by] >= beginning)[:, None], joined[:-by], 0)

    def _running_mean(self, h: Array, begins: Array, present: Array) -> Array:
        last = self.variable("memory", "mean", jnp.zeros, self.width)
        paces = jnp.linspace(_SLOWEST_GATE, 0, self.width)
        value, gate = jnp.split(Dense(2 * self.width)(h), 2, axis=1)
        gate = nn.sigmoid(gate + paces) * present[:, None]
        means = running_sum((1 - gate) * ~begins[:, None], gate * value, last.value)
        if self.is_mutable_collection("memory"):
            last.value = means[-1]
        return means

    def _perturbed(self, x: Array, begins: Array) -> Array:
        return armband(
            self.make_rng("dropout"),
            x,
            begins,
            electrodes=self.shift,
            offset=self.gain,
            channel_offset=self.channel_gain,
            value_offset=self.noise,
            levels=self.levels,
        )
