"""For a recogniser that is worn all day: a causal network, trained on uncut signal and daily life.

emgjax run --config=stream --config.data.name=myo_readings --config.data.path=DIR

One base network learns from everyone in the run, and each wearer's is tuned from it.
"""

from ml_collections import ConfigDict

import emgjax


def get_config() -> ConfigDict:
    config = emgjax.get_config()
    config.signal.window_ms = 150
    config.inputs.name = "levels"
    config.encoder.name = "causal"
    config.labels.name = "follow_muscle"
    config.train.piece_windows = 60
    config.train.batch_size = 24 * 60
    config.train.background_share = 0.5
    config.train.made_up_minutes = 20.0
    config.train.steps_per_epoch = 50
    config.train.base_epochs = 50
    config.train.max_epochs = 7
    config.train.patience = None
    config.train.learning_rate = 2e-3
    config.train.decay_at = (0.55, 0.85)
    config.train.decay_factor = 0.3
    config.threshold.rule = "fixed"
    config.threshold.target = 0.9
    config.decision.name = "latch"
    config.adapt.name = "unlabelled"
    return config
