"""Wu et al.'s watchdogs: an autoencoder per class, all trained together on the embeddings."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from emgjax._common.arrays import by_class
from emgjax._common.errors import UserError
from emgjax._common.parts import can
from emgjax.scoring._base import Labelled, Scores, State
from emgjax.scoring._distance import centroids, predicted_class

if TYPE_CHECKING:
    from emgjax.losses import Outputs

Layers = list[tuple[Any, Any]]
"""Each layer's kernel and bias."""

_STEPS_PER_CALL = 64


def bray_curtis(x: np.ndarray, rebuilt: np.ndarray) -> np.ndarray:
    """sum |x - x'| / sum (|x| + |x'|), in [0, 1]. For non-negative vectors this is Wu's eq. 4."""
    return abs(x - rebuilt).sum(-1) / ((abs(x) + abs(rebuilt)).sum(-1) + 1e-30)


def fit_autoencoders(
    train: Labelled,
    tune: Labelled,
    rng: np.random.Generator,
    *,
    hidden: tuple[int, ...] = (256, 64, 256),
    epochs: int = 900,
    batch_size: int = 16,
    learning_rate: float = 0.1,
) -> State:
    """SGD on the mean squared error, with a tenth of the rate for the last third of the epochs.

    An epoch has as many steps as the median class needs. Embeddings are scaled to a mean square
    of 1, so that one learning rate suits every encoder.
    """
    import jax

    if min(epochs, batch_size, *hidden) < 1 or learning_rate <= 0:
        raise UserError("The settings under scoring.autoencoder must be positive.")
    scale = np.sqrt(np.square(train.outputs.embedding).mean()) + 1e-30
    z = (train.outputs.embedding / scale).astype(np.float32)
    rows = [np.flatnonzero(train.labels == label) for label in range(train.labels.max() + 1)]
    steps = epochs * math.ceil(np.median([len(own) for own in rows]) / batch_size)
    order = np.stack([_passes(own, steps * batch_size, rng) for own in rows])
    order = order.reshape(len(rows), steps, batch_size)
    rates = np.where(np.arange(steps) < steps * 2 / 3, learning_rate, learning_rate / 10)

    layers: Layers = []
    for fan in itertools.pairwise((z.shape[1], *hidden, z.shape[1])):
        kernel = np.sqrt(6 / sum(fan)) * (2 * rng.random((len(rows), *fan), np.float32) - 1)
        layers.append((kernel.astype(np.float32), np.zeros((len(rows), fan[1]), np.float32)))
    centres = centroids(train)
    rectified = bool(z.min() >= 0)
    # Starting from the class mean, no output unit is dead before it has learned anything.
    layers[-1][1][:] = centres / scale
    take_steps = jax.jit(_take_steps, static_argnames="rectified")
    for start in range(0, steps, _STEPS_PER_CALL):
        chunk = np.arange(start, start + _STEPS_PER_CALL)
        batches = z[order.take(chunk, 1, mode="wrap")]
        rate = rates.take(chunk, mode="wrap")
        layers = take_steps(layers, batches, rate * (chunk < steps), rectified)
        layers[0][0].block_until_ready()

    state = {"centroids": centres, "scale": scale, "rectified": np.array(rectified)}
    for depth, (kernel, bias) in enumerate(layers):
        state |= {f"kernel_{depth}": np.asarray(kernel), f"bias_{depth}": np.asarray(bias)}
    return state


@can(trace=True)
def autoencoder(state: State, outputs: "Outputs") -> Scores:
    """1 - the Bray-Curtis error of the predicted class's autoencoder.

    Wu et al., 3.3, Fig. 6 and eq. 4. Needs `embedding` (windows, width). Fitting trains an
    autoencoder per class in JAX, with the settings `hidden` (256, 64, 256), `epochs` (900),
    `batch_size` (16) and `learning_rate` (0.1).

    >>> import numpy as np
    >>> from emgjax import losses, scoring
    >>> z, labels = np.eye(3)[[0, 0, 1, 1]], np.array([0, 0, 1, 1])
    >>> train, held_out = (scoring.Labelled(losses.Outputs(x), labels) for x in (z, z + 0.1))
    >>> state, _ = scoring.calibrate("autoencoder", train, held_out, {"hidden": (4,), "epochs": 60})
    >>> _, (familiar, novel) = scoring.decide("autoencoder", state, losses.Outputs(np.eye(3)[::2]))
    >>> bool(familiar > 0.8 > novel)
    True
    """

    def error(z: Any, *arrays: Any) -> Any:
        layers = list(zip(arrays[::2], arrays[1::2], strict=True))
        return bray_curtis(z, _rebuild(layers, z, state["rectified"]))

    depths = range(sum(name.startswith("kernel") for name in state))
    arrays = (state[f"{kind}_{depth}"] for depth in depths for kind in ("kernel", "bias"))
    prediction = predicted_class(outputs, state["centroids"])
    return prediction, 1 - by_class(error, outputs.embedding / state["scale"], prediction, *arrays)


def _rebuild(layers: Layers, x: Any, rectified: Any) -> Any:
    """The last layer has a ReLU only if `rectified`."""
    for kernel, bias in layers[:-1]:
        x = x @ kernel + bias
        x = x * (x > 0)
    x = x @ layers[-1][0] + layers[-1][1]
    return x - x * (rectified & (x <= 0))


def _take_steps(layers: Layers, batches: Any, rates: Any, rectified: bool) -> Layers:
    """A step per entry of `rates`, on batches (classes, steps, batch, width)."""
    import jax

    from emgjax._common.xla import by_platform

    def error(layers: Layers, x: Any) -> Any:
        return ((_rebuild(layers, x, rectified) - x) ** 2).mean()

    def step(layers: Layers, batch_and_rate: tuple[Any, Any]) -> tuple[Layers, None]:
        x, rate = batch_and_rate
        return jax.tree.map(lambda p, g: p - rate * g, layers, jax.grad(error)(layers, x)), None

    def train_class(of_class: tuple[Layers, Any]) -> Layers:
        return jax.lax.scan(step, of_class[0], (of_class[1], rates))[0]

    # One class's weights fit in a CPU's cache, so there the classes take turns.
    return by_platform(
        (layers, batches),
        cpu=lambda every: jax.lax.map(train_class, every),
        plain=jax.vmap(train_class),
    )


def _passes(rows: np.ndarray, length: int, rng: np.random.Generator) -> np.ndarray:
    """`length` entries from shuffled passes over `rows`."""
    return rng.permuted(np.tile(rows, (length // len(rows) + 1, 1)), axis=1).ravel()[:length]
