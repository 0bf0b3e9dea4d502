"""The interchangeable parts by name. Each is imported when used, so that listing is instant."""

import functools
import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from emgjax._common.digests import is_plain, shown, without_addresses
from emgjax._common.errors import UserError, look_up, unknown
from emgjax._common.settings import REQUIRED, coerce, keywords, taken_by
from emgjax.config.own_code import digest, name_of
from emgjax.config.sections import SHARED

# kind -> name -> what it is
PARTS: dict[str, dict[str, str]] = {
    "inputs": {
        "mav": "a map of mean absolute values (Tam)",
        "features": "handcrafted features; Hudgins' four by default",
        "spectrum": "Fourier magnitudes (Bao)",
        "raw": "the filtered samples (Liu, Côté-Allard)",
        "covariance": "channel covariances per frequency band",
        "levels": "log amplitudes and a few correlations, for a causal encoder",
    },
    "encoder": {
        "grid_cnn": "five convolutions over the grid (Tam)",
        "image_cnn": "two convolutions and a dense layer (Wu)",
        "spectrum_cnn": "two 1-D convolutions (Bao)",
        "resnet_lstm": "ResNet, selective kernels, LSTM (Liu)",
        "temporal_cnn": "six blocks along time (Côté-Allard)",
        "causal": "convolutions over past windows, and a running mean",
        "mlp": "dense layers",
        "none": "the inputs themselves, for lda and svm",
    },
    "loss": {
        "triplet": "semi-hard triplets, mined in the batch (Tam)",
        "cross_entropy": "softmax cross-entropy",
        "center": "cross-entropy plus center loss (Wu)",
        "evidential": "Dirichlet evidence (Lin)",
        "faem_opl": "prototypes in orthogonal branches (Liu)",
        "objectosphere": "short embeddings for a background",
        "arpl": "reciprocal points",
        "arpl_cs": "reciprocal points with generated samples",
        "akpf": "kinetic prototypes",
        "akpf_cs": "kinetic prototypes with generated samples",
        "dias": "doubt learned from a generator and a copycat",
        "lda": "linear discriminant analysis, fitted directly",
        "svm": "an RBF support vector machine, fitted directly",
    },
    "optimiser": {
        "adam": "Adam, with any weight decay added to the gradient",
        "adamw": "Adam with decoupled weight decay",
        "sgd": "stochastic gradient descent with momentum",
        "adadelta": "Adadelta; and optax.NAME is any optimiser of Optax",
    },
    "schedule": {
        "constant": "the rate falls only by train.decay_*",
        "cosine": "a warm-up, then half a cosine down to 0",
    },
    "augment": {
        "none": "batches stay as they are",
        "noise": "Gaussian noise on every value",
        "scale": "a random gain for each window and electrode",
        "turn": "a random turn round the arm",
        "drop_channels": "random electrodes set to 0",
        "mask": "a random span of time or frequency set to 0",
        "armband": "offsets and a slight turn, for log amplitudes",
    },
    "labels": {
        "steady_only": "the cue's label, with transitions unscored",
        "follow_muscle": "a gesture starts, and a brief one ends, when the muscle does",
    },
    "scorer": {
        "nearest_centroid": "relative nearness (Tam)",
        "distance_ratio": "nearest prototype against the rest",
        "max_probability": "the largest posterior",
        "scaled_probability": "Bao's MaxProb",
        "entropy": "the inverse entropy of the posteriors",
        "confscore": "learned on sorted posteriors (Bao)",
        "vacuity": "the amount of evidence",
        "dissonance": "the lack of conflict in the evidence",
        "autoencoder": "an autoencoder per class (Wu)",
        "cosine": "cosine similarity to the class centre",
        "mahalanobis": "distance under a shared covariance",
        "lda_mahalanobis": "per class, after LDA (Wu)",
        "knn": "distance to the k-th nearest training window",
        "activation": "similarity times activation (Liu)",
        "max_logit": "the largest logit",
        "energy": "log sum exp of the logits",
        "magnitude": "posterior times embedding length",
        "openmax": "logits revised by Weibull tails",
    },
    "protocol": {
        "holdout": "test on the data set's usual repetitions",
        "loocv": "test on each repetition in turn",
        "transitions": "loocv, tested through the transitions",
        "leave_class_out": "each gesture unknown in turn",
        "open_set": "known, background and unknown gestures",
        "cross_session": "test on later sessions",
        "multi_subject": "one model for all the subjects",
        "leave_subject_out": "test on a new person",
    },
    "adapt": {
        "none": "the model stays as it was trained",
        "unlabelled": "from a little signal of the new wearing, with no labels",
        "one_gesture": "from a few seconds of one named gesture",
        "labelled": "from one repetition of each gesture",
    },
    "decision": {
        "threshold": "each window on its own",
        "vote": "the commonest outcome of the latest windows",
        "accumulate": "evidence adds up until a movement starts, and holds it",
        "latch": "a run of sure windows starts a movement, which holds while it leads",
    },
}

OF_ANY_OPTIMISER = ("learning_rate", "momentum", "weight_decay")
CLASSIFIERS = ("lda", "svm")
"""The losses that are fitted directly."""

# kind -> its package, and the attributes of a part that take settings, unless the part itself does
_HOMES: dict[str, tuple[str, tuple[str, ...]]] = {
    "inputs": ("signal", ("compute",)),
    "encoder": ("encoders", ()),
    "loss": ("losses", ("objective", "head", "game", "fit")),
    "scorer": ("scoring", ("fit",)),
    "optimiser": ("config.optimisers", ()),
    "schedule": ("training", ()),
    "augment": ("augmentations", ()),
    "labels": ("protocols", ()),
    "protocol": ("protocols", ()),
    "adapt": ("adaptation", ()),
    "decision": ("decisions", ()),
}


@dataclass(frozen=True)
class Part:
    """A chosen part with every one of its settings.

    Attributes:
        made: the part itself: a `Transform`, Flax module class, `Loss`, `Classifier`, `Scorer`, or
            the function of a labelling, a protocol, an adaptation or a decision rule.
        custom: for a user's own part, a digest of its code. Empty for a shipped one.
        given: what the config held for it.
    """

    name: str
    made: Any
    settings: tuple[tuple[str, Any], ...]
    custom: str = ""
    given: Any = field(default=None, compare=False)

    def __getitem__(self, setting: str) -> Any:
        return dict(self.settings)[setting]

    @property
    def function(self) -> Callable[..., Any]:
        """A part that is a function, with the settings that it takes."""
        return functools.partial(self.made, **taken_by(self.made, dict(self.settings)))

    def settings_for(self, *attributes: str) -> dict[str, Any]:
        """The settings that the functions or modules `made.<attribute>` take."""
        owners = [getattr(self.made, name, None) for name in attributes]
        return {k: v for own in owners for k, v in taken_by(own, dict(self.settings)).items()}


def choose(kind: str, choice: Any, prefix: str, given: Mapping[str, Any]) -> Part:
    """Finds a part by name, or takes the user's own, and fills in and checks its settings."""
    choice = _by_name(kind, choice)
    made = _made(kind, choice)
    accepted = settings_of(kind, choice)
    for name in given.keys() - accepted.keys():
        valid = (f"{prefix}.{setting}" for setting in ("name", *accepted))
        raise unknown(f"setting of {kind} {name_of(choice)!r}:", f"{prefix}.{name}", valid)
    settings = []
    for name, (default, annotation) in accepted.items():
        if given.get(name, default) is REQUIRED:
            raise UserError(f"{prefix}.{name} has no default, so the config must set it.")
        value = given.get(name, default)
        # A default that JSON cannot hold comes back from a run folder as its text.
        if isinstance(value, str) and not is_plain(default):
            value = default if without_addresses(value) == shown(default) else value
        settings.append((name, coerce(f"{prefix}.{name}", value, annotation)))
    custom = "" if isinstance(choice, str) else digest(choice, dict(settings))
    return Part(name_of(choice), made, tuple(settings), custom, choice)


def settings_of(kind: str, choice: Any) -> dict[str, tuple[Any, Any]]:
    """name -> (default, type) for every setting that a part takes."""
    made = _made(kind, choice)
    owners = [getattr(made, name, None) for name in _HOMES[kind][1]] or [made]
    accepted = {name: entry for owner in owners for name, entry in keywords(owner).items()}
    if kind == "optimiser":  # Only floats can be traced, and `train.*` has some for all optimisers.
        floats = (name for name, (default, _) in accepted.items() if isinstance(default, float))
        return {name: (accepted[name][0], float) for name in floats if name not in OF_ANY_OPTIMISER}
    # These settings are read by the pipeline, and the part only gives their defaults.
    for name in {"normalise", "cross_fit"} & set(getattr(made, "__dataclass_fields__", ())):
        accepted.setdefault(name, (getattr(made, name), type(getattr(made, name))))
    return accepted | keywords(SHARED.get(kind))


def as_choice(kind: str, made: Any) -> Any:
    """What a config would hold for a part: its name, its bare function, or else the part itself."""
    function = next(iter(vars(made).values()), None) if not callable(made) else None
    choices = [*PARTS[kind], *[function] * callable(function)]
    return next((choice for choice in choices if _made(kind, choice) == made), made)


def _by_name(kind: str, choice: Any) -> Any:
    """A part that was imported from the library goes by its name, so a run needs no code for it."""
    if kind == "optimiser":
        from emgjax.config.optimisers import in_optax

        return next((name for name, function in in_optax().items() if function is choice), choice)
    if not str(getattr(choice, "__module__", "")).startswith("emgjax.") or not callable(choice):
        return choice
    made = _made(kind, choice)
    return next((name for name in PARTS[kind] if _made(kind, name) == made), choice)


def _made(kind: str, choice: Any) -> Any:
    package = importlib.import_module(f"emgjax.{_HOMES[kind][0]}")
    if isinstance(choice, str) and kind != "optimiser":
        look_up(kind, choice, PARTS[kind])
    if kind == "loss":
        from emgjax import classifiers

        if choice in CLASSIFIERS or isinstance(choice, classifiers.Classifier):
            package = classifiers
    if hasattr(package, "get"):
        return package.get(choice)
    if not (isinstance(choice, str) or callable(choice)):
        raise UserError(f"{kind} must be a name or a function, not {choice!r}.")
    return getattr(package, choice) if isinstance(choice, str) else choice
