"""Random changes to a batch of inputs, made afresh in every training step.

An augmentation is `function(key, inputs, *, settings) -> inputs`, in JAX. The inputs are (batch,
rows, columns, depth) and already normalised, so their size is about 1. Float settings are traced,
and a sweep over them compiles once. For several changes, call these from a function of your own.
"""

from emgjax.augmentations._changes import armband, drop_channels, mask, noise, none, scale, turn

__all__ = ["armband", "drop_channels", "mask", "noise", "scale", "turn"]
