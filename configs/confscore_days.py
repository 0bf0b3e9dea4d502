"""Bao's split across days: train on the first, tune on the second, test on the rest.

emgjax run --config=confscore_days --config.data.name=ninapro_db6 --config.data.path=DIR
"""

from ml_collections import ConfigDict

import emgjax


def get_config() -> ConfigDict:
    config = emgjax.get_config("confscore")
    config.signal.window_ms = 150
    config.encoder.dropout = 0.5
    config.train.learning_rate = 5e-4  # The paper's. A closer fit did worse on the tuning day.
    config.train.max_epochs = 20
    config.train.decay_at = (0.5,)
    config.protocol.name = "cross_session"
    config.protocol.validation_sessions = 1
    return config
