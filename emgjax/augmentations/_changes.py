"""The shipped augmentations. Each window gets a draw of its own."""

import jax
import jax.numpy as jnp
from jax import Array

DRAWS = 32  # Of each random change to a batch of sequences. Further pieces share them.


def none(key: Array, inputs: Array) -> Array:
    return inputs


def noise(key: Array, inputs: Array, *, size: float = 0.1) -> Array:
    """Adds Gaussian noise, with a standard deviation of `size`, to every value.

    >>> import jax, jax.numpy as jnp
    >>> from emgjax import augmentations
    >>> x = augmentations.noise(jax.random.key(0), jnp.zeros((500, 1, 8, 4)), size=2.0)
    >>> round(float(x.std()), 1)
    2.0
    """
    return inputs + size * jax.random.normal(key, inputs.shape)


def scale(key: Array, inputs: Array, *, size: float = 0.2, per_channel: float = 0.1) -> Array:
    """Multiplies each window by a random gain, as a change of effort or of skin contact does.

    `size` is the standard deviation of the log gain that all electrodes share, and `per_channel`
    that of each one's own. It suits inputs that grow with the signal: `raw`, `mav` and `spectrum`.

    >>> import jax, jax.numpy as jnp
    >>> from emgjax import augmentations
    >>> x = augmentations.scale(jax.random.key(0), jnp.ones((2000, 1, 8, 4)), per_channel=0.0)
    >>> round(float(jnp.log(x).std()), 1)
    0.2
    """
    shared_key, channel_key = jax.random.split(key)
    shared = size * jax.random.normal(shared_key, (len(inputs), 1, 1, 1))
    by_channel = per_channel * jax.random.normal(channel_key, (*inputs.shape[:3], 1))
    return inputs * jnp.exp(shared + by_channel)


def turn(key: Array, inputs: Array, *, electrodes: float = 0.5) -> Array:
    """Turns each window round the arm by up to so many electrodes either way, by interpolation.

    The columns must be a ring of electrodes.

    >>> import jax, jax.numpy as jnp
    >>> from emgjax import augmentations
    >>> x = augmentations.turn(jax.random.key(0), jnp.eye(8)[None, :1, :, None], electrodes=3.0)
    >>> round(float(x.sum()), 3), int((x > 0).sum())
    (1.0, 2)
    """
    columns = inputs.shape[2]
    by = electrodes * jax.random.uniform(key, (len(inputs), 1, 1), minval=-1)
    apart = jnp.arange(columns)[:, None] - jnp.arange(columns) - by
    distance = jnp.abs((apart + columns / 2) % columns - columns / 2)
    return jnp.einsum("bto,brod->brtd", jnp.maximum(1 - distance, 0), inputs)


def drop_channels(key: Array, inputs: Array, *, chance: float = 0.1) -> Array:
    """Sets each electrode of each window to 0 with this chance.

    >>> import jax, jax.numpy as jnp
    >>> from emgjax import augmentations
    >>> x = augmentations.drop_channels(jax.random.key(0), jnp.ones((500, 1, 8, 4)))
    >>> round(float(x.mean()), 1)
    0.9
    """
    return inputs * (jax.random.uniform(key, (*inputs.shape[:3], 1)) >= chance)


def mask(key: Array, inputs: Array, *, share: float = 0.2) -> Array:
    """Sets one random run of the last axis to 0: a span of time in `raw`, or a band in `spectrum`.

    The run covers this `share` of the axis.

    >>> import jax, jax.numpy as jnp
    >>> from emgjax import augmentations
    >>> x = augmentations.mask(jax.random.key(0), jnp.ones((1, 1, 8, 50)))
    >>> round(float(x.mean()), 1)
    0.8
    """
    start = (1 - share) * jax.random.uniform(key, (len(inputs), 1, 1, 1))
    place = (jnp.arange(inputs.shape[3]) + 0.5) / inputs.shape[3]
    return inputs * ((place < start) | (place >= start + share))


def armband(
    key: Array,
    inputs: Array,
    begins: Array | None = None,
    *,
    electrodes: float = 0.3,
    offset: float = 0.2,
    channel_offset: float = 0.1,
    value_offset: float = 0.1,
    levels: int = 2,
) -> Array:
    """Changes log amplitudes as if the armband sat a little differently, as `CausalNet` does.

    Args:
        begins: (batch,) True where a piece of uncut signal starts. A piece's windows all change
            alike. By default each window is a piece.
        electrodes: the largest turn round the arm, up to 1.
        offset, channel_offset: the standard deviation of what is added to the first `levels` values
            of every electrode, or of each. For log amplitudes, that is a change of gain.
        value_offset: the same for each value on its own.

    >>> import jax, jax.numpy as jnp
    >>> from emgjax import augmentations
    >>> x = augmentations.armband(jax.random.key(0), jnp.ones((3, 1, 8, 4)), jnp.array([1, 0, 1]))
    >>> bool((x[0] == x[1]).all()), bool((x[1] == x[2]).all())
    (True, False)
    """
    (count, rows, columns, depth) = inputs.shape
    draw = (jnp.arange(count) if begins is None else begins.cumsum()) % DRAWS
    keys = jax.random.split(key, 4)
    gains = offset * jax.random.normal(keys[0], (DRAWS, 1, 1, 1))
    gains += channel_offset * jax.random.normal(keys[1], (DRAWS, rows, columns, 1))
    offsets = value_offset * jax.random.normal(keys[2], (DRAWS, rows, columns, depth))
    x = inputs + (offsets + gains * (jnp.arange(depth) < levels))[draw]
    by = electrodes * jax.random.uniform(keys[3], (DRAWS, 1, 1, 1), minval=-1)[draw]
    neighbour = jnp.where(by > 0, jnp.roll(x, 1, axis=2), jnp.roll(x, -1, axis=2))
    return x + abs(by) * (neighbour - x)
