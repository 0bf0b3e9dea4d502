"""Bao et al.: a 1-D CNN on spectra, with ConfScore against MaxProb and entropy.

emgjax run --config=confscore --config.data.name=ninapro_db5 --config.data.path=DIR
"""

from ml_collections import ConfigDict

import emgjax


def get_config() -> ConfigDict:
    config = emgjax.get_config()
    # The paper does not say that it scores rest. That is inferred: see docs/methods.md.
    config.protocol.rest = True
    config.data.trim_ninapro_rest = False
    config.signal.window_ms = 300
    config.inputs.name = "spectrum"
    config.encoder.name = "spectrum_cnn"
    config.scorers = ("confscore", "scaled_probability", "entropy")
    config.threshold.rule = "best_fit"
    config.train.optimiser = "sgd"
    config.train.learning_rate = 0.05  # Chosen on validation data. The paper's 5e-4 underfits.
    config.train.weight_decay = 0.01
    config.train.max_epochs = 30
    config.train.decay_at = (1 / 3, 2 / 3)
    config.train.patience = None
    return config
