"""The encoders by the names that configs use."""

import flax.linen as nn

from emgjax._common.errors import UserError, look_up
from emgjax.encoders._causal import CausalNet
from emgjax.encoders._dense import MLP, Flat
from emgjax.encoders._spatial import GridCNN, ImageCNN
from emgjax.encoders._temporal import ResNetLSTM, SpectrumCNN, TemporalCNN

SHIPPED: dict[str, type[nn.Module]] = {
    "grid_cnn": GridCNN,
    "image_cnn": ImageCNN,
    "spectrum_cnn": SpectrumCNN,
    "resnet_lstm": ResNetLSTM,
    "temporal_cnn": TemporalCNN,
    "causal": CausalNet,
    "mlp": MLP,
    "none": Flat,
}


def get(encoder: str | type) -> type[nn.Module]:
    """The module class that a config's `encoder.name` stands for.

    The names are "grid_cnn", "image_cnn", "spectrum_cnn", "resnet_lstm", "temporal_cnn", "causal",
    "mlp" and "none". A Linen module class is returned as it is. An NNX class, which is built as
    `Module(shape, *, rngs, **settings)`, gives a Linen class with those settings for its fields.

    >>> from emgjax import encoders
    >>> encoders.get("grid_cnn") is encoders.GridCNN
    True
    """
    if isinstance(encoder, str):
        return look_up("encoder", encoder, SHIPPED)
    if isinstance(encoder, type) and issubclass(encoder, nn.Module):
        return encoder
    from flax import nnx

    from emgjax.encoders._nnx import as_linen

    if not (isinstance(encoder, type) and issubclass(encoder, nnx.Module)):
        raise UserError(f"An encoder is a name or a Flax module class, not {encoder!r}.")
    return as_linen(encoder)
