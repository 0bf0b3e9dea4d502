"""Tam et al.'s whole comparison: five methods in three experiments.

emgjax run --config=tam --config.data.name=flexemg --config.data.path=DIR

On recordings without transitions it runs the other two experiments, and says so.
"""

from ml_collections import ConfigDict

import emgjax


def get_config() -> ConfigDict:
    config = emgjax.get_config("sdcnn")
    config.signal.sequence_stride_ms = 1
    config.sweep.variants = {
        name: emgjax.variant(config, name) for name in ("sdcnn", "dcnn", "svm", "cnnsc", "ecnn")
    }
    config.sweep.grid = {"protocol.name": ("loocv", "transitions", "leave_class_out")}
    return config
