"""Recognise hand gestures from surface EMG, and know when not to act."""

import importlib as _importlib
import typing as _typing

__version__ = "0.4.0"

_LIBRARY = (
    *("signal", "features", "protocols", "augmentations", "encoders", "losses", "classifiers"),
    *("training", "scoring", "adaptation", "decisions", "recognition", "metrics"),
)
# Names are imported when first used, so that the command starts without waiting for JAX.
_HOMES = {
    "_api.datasets": ("load_dataset",),
    "_api.estimator": ("GestureClassifier",),
    "_api.run": ("Run", "load", "run"),
    "_common.errors": ("UserError",),
    "_common.recording": ("Dataset", "Recording"),
    "data.arrays": ("dataset_from_recordings", "recording_from_arrays"),
    "encoders": ("BatchNorm", "Mode"),
    "config.loading": ("get_config", "variant"),
    "experiment.folder.predictions": ("Predictions",),
    "experiment.tensorboard": ("TensorBoard",),
    "live.classified": ("Classified",),
    "live.decision": ("Decision",),
    "live.recogniser": ("Recogniser",),
    "losses": ("Batch", "Loss", "Outputs", "masked_mean"),
    "scoring": ("Scorer",),
}
__all__ = sorted([*_LIBRARY, *(name for names in _HOMES.values() for name in names)])


def __getattr__(name: str) -> _typing.Any:
    if name in _LIBRARY:
        return _importlib.import_module(f"emgjax.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(_importlib.import_module(f"emgjax.{module}"), name)
    raise AttributeError(f"module 'emgjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
