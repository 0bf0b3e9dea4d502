"""Guided Grad-CAM (Côté-Allard et al., 2.3.3) for any encoder that says what it convolves."""

import functools
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from emgjax.losses import Outputs
from emgjax.training._models import Network, Variables


class Attribution(NamedTuple):
    """All have the inputs' shape, (batch, rows, columns, depth).

    Attributes:
        guided: the guided gradient of the score, per unit of the normalised input.
        paper_cam: ReLU(sum_i w_i F_i) over the last block's maps F, where w_i is the score's mean
            gradient on the whole of map i. It is stretched to the input's size and summed over
            branches.
        cam: the same with a w_i for each electrode. Heads weigh each electrode differently, so the
            paper's mean over them can cancel all evidence.
    """

    guided: Array
    paper_cam: Array
    cam: Array

    @property
    def importance(self) -> Array:
        """The size of their product. Its sign follows the signal's, which means nothing in EMG."""
        return abs(self.guided) * self.cam

    @property
    def paper_importance(self) -> Array:
        return abs(self.guided) * self.paper_cam


@jax.jit
def guided_grad_cam(
    model: Network,
    variables: Variables,
    x: Array,
    asked: Array,
    subject: int,
    centroids: Array | None,
) -> Attribution:
    """What in each input speaks for the class that is asked about.

    Args:
        model: its encoder has `convolves`, and taps its blocks.
        variables: its weights.
        x: (batch, rows, columns, depth), not yet normalised.
        asked: (batch,) class indices.
        subject: whose batch norm to use.
        centroids: (classes, width) mean embeddings. Only a model without logits uses them.
    """

    def score(x: Array, **mode: object) -> Array:
        scores = class_scores(model.apply(variables, x, subject, **mode), centroids)
        return jnp.take_along_axis(scores, asked[:, None], axis=1).sum()

    def nudged(nudges: list[Array]) -> Array:
        remaining = iter(nudges)
        return score(x, tap=lambda block: block + next(remaining))

    blocks = block_outputs(model, variables, x, subject)
    gradients = jax.grad(nudged)([jnp.zeros_like(block) for block in blocks])
    depth, convolves = len(blocks) // model.branches, model.encoder.convolves

    def cam(averaged: tuple[int, ...]) -> Array:
        total = jnp.zeros(x.shape)
        for last in range(depth - 1, len(blocks), depth):
            weights = gradients[last].mean(averaged, keepdims=True)
            total += _over_input(nn.relu((weights * blocks[last]).sum(-1)), x.shape, convolves)
        return total

    gain = variables["normaliser"]["gain"]
    guided = jax.grad(score)(x, rectify=guided_rectify) / jnp.where(gain > 0, gain, 1)
    return Attribution(guided, cam((0, 2)), cam((0,) if convolves == "depth" else ()))


def block_outputs(model: Network, variables: Variables, x: Array, subject: int) -> list[Array]:
    """Each block's (width, batch, rows, maps), one branch after the other."""
    blocks: list[Array] = []

    def record(block: Array) -> Array:
        blocks.append(block)
        return block

    model.apply(variables, x, subject, tap=record)
    return blocks


def class_scores(outputs: Outputs, centroids: Array | None) -> Array:
    """The logits, or else how much nearer each centroid is than the average one.

    That is (mean_j |z - c_j|² - |z - c_k|²) / 2 without its constant. The plain distance would not
    do: at the centroid, where typical windows lie, its gradient points anywhere.
    """
    if outputs.logits is not None:
        return outputs.logits
    assert centroids is not None
    return outputs.embedding @ (centroids - centroids.mean(0)).T


@functools.partial(jax.custom_vjp, nondiff_argnums=(1,))
def guided_rectify(x: Array, slope: float) -> Array:
    """A leaky ReLU that passes back only positive gradients, and only through active units."""
    return nn.leaky_relu(x, slope)


guided_rectify.defvjp(
    lambda x, slope: (nn.leaky_relu(x, slope), x > 0),
    lambda slope, active, gradient: (active * nn.relu(gradient),),
)


def _over_input(coarse: Array, shape: tuple[int, ...], convolves: str) -> Array:
    """(width, batch, rows) -> an array that broadcasts to the inputs' `shape`."""
    batch, rows, columns, depth = shape
    if convolves == "depth":
        stretched = jax.image.resize(
            coarse.transpose(1, 2, 0), (batch, rows * columns, depth), "linear"
        )
        return stretched.reshape(shape)
    upright = coarse.transpose(1, 2, 0) if columns >= rows else coarse.transpose(1, 0, 2)
    return jax.image.resize(upright, (batch, rows, columns), "linear")[..., None]
