"""Wu et al.'s whole comparison, at recall 0.8 and 0.9.

emgjax run --config=wu --config.data.name=flexemg --config.data.path=DIR
"""

from ml_collections import ConfigDict

import emgjax


def get_config() -> ConfigDict:
    config = emgjax.get_config("cnnsc_ae")
    config.sweep.variants = {
        "cnnsc": {"scorers": ("autoencoder", "lda_mahalanobis", "cosine")},
        "cnns": {"loss.weight": 0.0, "scorers": ("autoencoder", "lda_mahalanobis")},
        "td_lda": {
            "loss.name": "lda",
            "loss.cross_fit": 0,
            "scorers": ("lda_mahalanobis",),
        },
    }
    config.sweep.grid = {"threshold.target": (0.8, 0.9)}
    return config
