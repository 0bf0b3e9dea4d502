"""What a loss sees, and how it states its needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax import Array
from jax.core import Tracer

from emgjax._common.errors import UserError


@struct.dataclass
class Outputs:
    """A model's view of a batch. Scorers get the same fields as float64 NumPy arrays.

    Attributes:
        embedding: (batch, width).
        logits: (batch, classes), if the model has a classifier.
        evidence: (batch, classes), from an evidential head.
        prototypes: (classes, width), learned points in the embedding's space.
        reciprocals: (classes, width), learned points that stand for what each class is not.
        radius: a learned scalar bound on the distance to those points.
        branches: how many encoders' embeddings and prototypes stand side by side in the width.

    >>> import numpy as np
    >>> from emgjax import losses
    >>> outputs = losses.Outputs(np.ones((5, 16)), logits=np.zeros((5, 3)))
    >>> outputs.logits.shape, outputs.prototypes
    ((5, 3), None)
    """

    embedding: Any
    logits: Any = None
    evidence: Any = None
    prototypes: Any = None
    reciprocals: Any = None
    radius: Any = None
    branches: int = struct.field(pytree_node=False, default=1)


def require(outputs: Outputs, batch: "Batch", loss: str, *fields: str) -> None:
    """Refuses outputs that lack what a loss needs, and labels that do not go with them."""
    if not isinstance(outputs, Outputs):
        raise UserError(f"{loss} takes `Outputs(embedding, ...)`, not {type(outputs).__name__}.")
    if missing := [name for name in fields if getattr(outputs, name) is None]:
        raise UserError(
            f"{loss} needs outputs with {' and '.join(missing)}. Give them to `Outputs`, or pass "
            f"the embedding through the loss's head, `losses.get({loss!r}).head(classes)`."
        )
    if not isinstance(batch, Batch):
        raise UserError(f"{loss} takes `Batch(labels)`, not {type(batch).__name__}.")
    rows = getattr(outputs, "logits" if outputs.embedding is None else "embedding")
    if rows is not None and np.shape(batch.labels) != np.shape(rows)[:-1]:
        raise UserError(
            f"{loss} needs one class index for each example, but the labels are "
            f"{np.shape(batch.labels)} for outputs of {np.shape(rows)}."
        )
    # Under `jit` the labels have no values yet, so only a direct call can be checked.
    if fields and not any(isinstance(each, Tracer) for each in (batch.labels, batch.mask)):
        classes = np.shape(getattr(outputs, fields[0]))[0 if fields[0] == "prototypes" else -1]
        if np.any(np.asarray(batch.labels)[np.asarray(batch.mask, bool)] >= classes):
            raise UserError(f"{loss} has outputs for {classes} classes. Count the labels from 0.")


class _Fields(NamedTuple):
    labels: Array
    mask: Array
    background: Array
    epoch: Array


class Batch(_Fields):
    """What is known about the examples, apart from the model's outputs. `Batch(labels)` is enough.

    Attributes:
        labels: (batch,) class indices. They mean nothing where `mask` is False.
        mask: (batch,) True for examples of a known class, False for padding and background. By
            default, True where the label is not negative.
        background: (batch,) True for examples of a background class. By default there are none.
        epoch: counted from 0.

    >>> from emgjax import losses
    >>> losses.Batch([0, 2, -1]).mask.tolist()
    [True, True, False]
    """

    __slots__ = ()

    def __new__(
        cls, labels: Any, mask: Any = None, background: Any = None, epoch: Any = None
    ) -> "Batch":
        labels = np.asarray(labels) if isinstance(labels, list | tuple | range) else labels
        # JAX also builds batches of axis numbers and placeholders, which must stay as they are.
        if isinstance(labels, Array | np.ndarray):
            mask = labels >= 0 if mask is None else mask
            background = np.zeros(labels.shape, bool) if background is None else background
            epoch = np.zeros(labels.shape[:-1], np.int32) if epoch is None else epoch
        return super().__new__(cls, labels, mask, background, epoch)


class LinearHead(nn.Module):
    """Logits as a linear map of the embedding.

    (batch, width) -> `logits` (batch, `classes`). It goes with `cross_entropy`.

    >>> import jax
    >>> import jax.numpy as jnp
    >>> from emgjax import losses
    >>> head, z = losses.LinearHead(classes=3), jnp.ones((5, 8))
    >>> outputs = head.apply(head.init(jax.random.key(0), z), z)
    >>> outputs.logits.shape
    (5, 3)
    """

    classes: int

    @nn.compact
    def __call__(self, embedding: Array) -> Outputs:
        return Outputs(embedding, nn.Dense(self.classes)(embedding))


@dataclass(frozen=True)
class Loss:
    """A loss with all that comes with it. A bare function stands for `Loss(function)`.

    The keyword arguments of `objective` and `game` and the fields of `head` are the `loss.*`
    settings. Floats among the keyword arguments are traced, so a sweep over them compiles once.

    Attributes:
        objective: `objective(outputs, batch, *, settings) -> scalar`. After `batch` it may name
            any of `second_view` (the `Outputs` for another augmentation of the same batch),
            `inputs` (normalised, and not augmented) and `subjects` (a number for each example).
        head: a Flax module with a `classes` field, from embedding to `Outputs`; None for no head.
            If it has a `branches` field, that many encoders feed it.
        scorers: the default scorers.
        background: whether batches include the protocol's background classes.
        game: `game(model, input_shape, *, settings) -> Game`, for training against other networks.

    >>> import jax.numpy as jnp
    >>> from emgjax import losses
    >>> def hinge(outputs, batch, *, margin=1.0):
    ...     own = jnp.take_along_axis(outputs.logits, batch.labels[:, None], 1)[:, 0]
    ...     return losses.masked_mean(jnp.maximum(margin - own, 0), batch.mask)
    >>> losses.Loss(hinge, scorers=("max_logit",)).head is losses.LinearHead
    True
    """

    objective: Callable[..., Array]
    head: type[nn.Module] | None = LinearHead
    scorers: tuple[str, ...] = ("max_probability",)
    background: bool = False
    game: Callable[..., Any] | None = None


def masked_mean(values: Array, mask: Array) -> Array:
    """The mean of `values` where `mask` holds, and 0 if it holds nowhere.

    Both are (batch,), or of any one shape. It keeps padding out of a loss.

    >>> import jax.numpy as jnp
    >>> from emgjax import losses
    >>> float(losses.masked_mean(jnp.array([1.0, 3.0, 99.0]), jnp.array([True, True, False])))
    2.0
    """
    return jnp.where(mask, values, 0).sum() / jnp.maximum(mask.sum(), 1)


def similarities(z: Array, points: Array) -> Array:
    """`z @ points.T` in float32. An accelerator's default would drown small distances in it."""
    return jnp.matmul(z, points.T, precision="highest")


def safe_sqrt(squared: Array) -> Array:
    """A square root whose value and gradient are 0 at and below 0."""
    return jnp.sqrt(jnp.where(squared > 0, squared, 1)) * (squared > 0)
