"""The two kinds of model. Both are fitted to some rows and applied to others."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax.core import FrozenDict
from jax import Array

from emgjax import classifiers, losses
from emgjax._common.errors import UserError, look_up
from emgjax._common.parts import ability
from emgjax._common.settings import refuse_others, taken_by
from emgjax.encoders import Mode
from emgjax.losses import Outputs
from emgjax.losses._adversarial import Game, Player
from emgjax.losses._domain import with_domain_adversary
from emgjax.signal import normalise

_PRECISIONS = ("float32", "tensorfloat32", "bfloat16")
_MOST_MINED = 128

Variables = dict[str, Any]
"""`params`, and where there are any, `normaliser` and `batch_stats`."""


class _Branches(nn.Module):
    """Encoders side by side, then a head. Given embeddings (batch, width), only the head runs."""

    encoder: Callable[..., nn.Module]
    head: Callable[..., nn.Module] | None
    branches: int
    precision: str

    @nn.compact
    def __call__(self, x: Array, mode: Mode) -> Outputs:
        if x.ndim > 2:
            encoders = (self.encoder(name=f"branch_{i}") for i in range(self.branches))
            with jax.default_matmul_precision(self.precision if mode.train else "float32"):
                embeddings = [encoder(x, mode) for encoder in encoders]
            if not embeddings or embeddings[0].ndim != 2:
                raise UserError("A model needs at least one branch, which returns (batch, width).")
            x = jnp.concatenate(embeddings, axis=1)
        with jax.default_matmul_precision("float32"):
            return self.head(name="head")(x) if self.head else Outputs(x)


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False)
class Network:
    """An encoder, the loss that trains it with that loss's head, and an optimiser.

    It is a pytree whose leaves are its float settings, so it passes through `jax.jit` and
    `jax.vmap`, and networks that differ only in those share one compilation.

    Attributes:
        encoder: a Linen module, called as `encoder(x, mode)`. For an NNX class, give
            `encoders.get(Module)(**settings)`.
        loss: its name, its function, or a `Loss`.
        optimiser: any Optax optimiser, or a function that makes one from `optimiser_settings`.
        loss_settings: the loss's keyword arguments, and its head's fields.
        optimiser_settings: numbers for that function, with a `learning_rate`, by default 1e-3. For
            an optimiser that is already made, `learning_rate` scales its steps, by default by 1.
        classes: how many the head has. `fit` and `Task` fill it in.
        subject_norm: give each subject a batch norm of their own.
        subjects: how many then have one. `fit` and `Task` fill it in.
        adversary_weight: of ADANN's domain loss (Côté-Allard et al., 2.3.2).
        norm_momentum: the share of the old value that batch norm's running statistics keep.
        precision: of the encoder's matrix products in training: "float32", or the quicker
            "tensorfloat32" (on recent GPUs) or "bfloat16". Weights, batch norm, heads, losses and
            all use of the trained model are float32, whatever the device's default.
        augment, augment_settings: a function like those of `augmentations`, which changes each
            training batch, and its keyword arguments.

    >>> import jax, optax
    >>> from emgjax import encoders, losses, training
    >>> model = training.Network(encoders.MLP(), losses.triplet, optax.adam, {"margin": 5.0})
    >>> jax.tree.leaves(model)
    [5.0, 0.001, 0.9]
    """

    encoder: nn.Module
    loss: Any = "cross_entropy"
    optimiser: Any = optax.adam
    loss_settings: Mapping[str, Any] = field(default_factory=dict)
    optimiser_settings: Mapping[str, Any] = field(default_factory=dict)
    classes: int | None = None
    subject_norm: bool = False
    subjects: int = 1
    adversary_weight: Any = 0.0
    norm_momentum: Any = 0.9
    precision: str = "float32"
    augment: Callable[..., Array] | None = None
    augment_settings: Mapping[str, Any] = field(default_factory=dict)
    adversary: bool = field(init=False, repr=False)
    _traced: tuple[tuple[str, ...], ...] = field(init=False, repr=False)

    cross_fit: ClassVar[int] = 0
    stacks: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not isinstance(self.encoder, nn.Module):
            raise UserError(
                f"The encoder must be a Flax module, as in `encoders.MLP()`, not {self.encoder!r}. "
                "For an NNX class, give `encoders.get(Module)()`."
            )
        if not (callable(self.optimiser) or hasattr(self.optimiser, "update")):
            raise UserError(f"The optimiser must be from Optax, not {self.optimiser!r}.")
        look_up("precision", self.precision, dict.fromkeys(_PRECISIONS))
        given = self.loss_settings
        weight = self.adversary_weight
        loss = losses.get(self.loss, given)
        refuse_others("the loss", given, loss.objective, loss.head, loss.game)
        refuse_others("the augmentation", self.augment_settings, self.augment)
        numbers = taken_by(loss.objective, given) | taken_by(loss.game, given)
        rate = {"learning_rate": 1e-3 if callable(self.optimiser) else 1.0}
        vars(self).update(
            loss=loss,
            optimiser_settings=rate | dict(self.optimiser_settings),
            adversary=not (isinstance(weight, int | float) and weight == 0),
            _traced=(_floats(numbers), _floats(self.augment_settings)),
        )

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        fixed = dict(vars(self))
        of_loss = dict(fixed.pop("loss_settings"))
        of_augment = dict(fixed.pop("augment_settings"))
        of_encoder = {n: getattr(self.encoder, n) for n in getattr(self.encoder, "_traced", ())}
        if of_encoder:
            fixed["encoder"] = fixed["encoder"].clone(**dict.fromkeys(of_encoder))
        weight = fixed.pop("adversary_weight")
        leaves = (
            {name: of_loss.pop(name) for name in self._traced[0]},
            fixed.pop("optimiser_settings"),
            weight if self.adversary else None,
            fixed.pop("norm_momentum"),
            {name: of_augment.pop(name) for name in self._traced[1]},
            of_encoder,
        )
        return leaves, tuple(tuple(sorted(each.items())) for each in (fixed, of_loss, of_augment))

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], leaves: tuple[Any, ...]) -> "Network":
        network = object.__new__(cls)
        fixed, fixed_of_loss, fixed_of_augment = map(dict, static)
        (of_loss, optimiser_settings, weight, momentum, of_augment, of_encoder) = leaves
        if of_encoder:
            fixed["encoder"] = fixed["encoder"].clone(**of_encoder)
        vars(network).update(
            fixed,
            loss_settings=fixed_of_loss | of_loss,
            augment_settings=fixed_of_augment | of_augment,
            optimiser_settings=optimiser_settings,
            adversary_weight=0.0 if weight is None else weight,
            norm_momentum=momentum,
        )
        return network

    @property
    def scorers(self) -> tuple[str, ...]:
        """The names of those that suit it."""
        return self.loss.scorers

    @property
    def causal(self) -> bool:
        """Whether its encoder remembers earlier windows."""
        return getattr(self.encoder, "causal", False)

    @property
    def branches(self) -> int:
        """How many copies of the encoder feed the head."""
        return self.loss_settings.get("branches", getattr(self.loss.head, "branches", 1))

    def apply(
        self, variables: Variables, x: Array, subject: Array | int = 0, **mode: Any
    ) -> Outputs:
        """The outputs for inputs (batch, rows, columns, depth) that are not yet normalised.

        It is a pure function. `subject` picks a batch norm, and `mode` sets fields of `Mode`.
        """
        return self.advance(variables, {}, x, subject, **mode)[1]

    def advance(
        self, variables: Variables, memory: Any, x: Array, subject: Array | int = 0, **mode: Any
    ) -> tuple[Any, Outputs]:
        """`apply` for a causal encoder that goes on from `memory`. It gives the next memory too."""
        x = normalise(variables.get("normaliser", {}), x)
        given = {**variables, "memory": memory}, x, self._mode(x.shape[1:], subject, **mode)
        outputs, changed = self._module.apply(*given, mutable=["memory"])
        return changed.get("memory", {}), outputs

    def start_memory(self, shape: tuple[int, ...]) -> Any:
        """The memory before the first input, which has that shape."""
        shapes = _memory.eval_shape(self, jax.ShapeDtypeStruct((1, *shape), np.float32))
        return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)

    def scores_every(self, batch_size: int) -> int:
        """Mining triplets takes cubic time, so a long sequence has only every n-th window mined."""
        mines = self.causal and ability(self.loss.objective, "mine")
        return -(-batch_size // _MOST_MINED) if mines else 1

    def sized(self, classes: int, subjects: int = 1) -> "Network":
        """The same for so many classes and people."""
        return dataclasses.replace(
            self, classes=classes, subjects=subjects if self.subject_norm else 1
        )

    @property
    def _module(self) -> _Branches:
        head = self.loss.head
        if head and not self.classes:
            raise UserError("This loss has a head, so the network needs `classes`.")
        settings = taken_by(head, self.loss_settings)
        head = head and functools.partial(head, classes=self.classes, **settings)
        return _Branches(self.encoder.copy, head, self.branches, self.precision)

    def _game(self, shape: tuple[int, ...]) -> Game:
        make = self.loss.game
        game = make(self._module, shape, **taken_by(make, self.loss_settings)) if make else Game()
        game = dataclasses.replace(game, players={**game.players, "model": Player(self._module)})
        return with_domain_adversary(game, self.adversary_weight) if self.adversary else game

    def _mode(self, shape: tuple[int, ...], subject: Array | int = 0, **fields: Any) -> Mode:
        """The mode that selects a subject's batch norm."""
        sets = self._game(shape).norm_sets
        domain = subject * sets if self.subjects > 1 else 0
        return Mode(domain=domain, domains=self.subjects * sets, **fields)

    def _make_optimiser(self, rate: Array | None = None) -> optax.GradientTransformation:
        settings = {**self.optimiser_settings, **({} if rate is None else {"learning_rate": rate})}
        if callable(self.optimiser):
            return self.optimiser(**settings)
        return optax.chain(self.optimiser, optax.scale(settings["learning_rate"]))

    def _augmented(self, key: Array, x: Array, begins: Array | None) -> Array:
        if self.augment is None:
            return x
        pieces = (
            {"begins": begins} if "begins" in inspect.signature(self.augment).parameters else {}
        )
        changed = self.augment(key, x, **pieces, **self.augment_settings)
        if (shape := getattr(changed, "shape", None)) != x.shape:
            raise UserError(f"An augmentation must return inputs of shape {x.shape}, not {shape}.")
        return changed


@jax.tree_util.register_static
@dataclass(frozen=True)
class Direct:
    """A classifier that is fitted in one go, on the flattened inputs.

    Attributes:
        classifier: "lda", "svm", or a `Classifier`.
        settings: the keyword arguments of its `fit`.
        cross_fit: unless it is 0, the validation windows are trained on too. Thresholds then come
            from cutting the repetitions into this many consecutive blocks, and scoring each with
            a model fitted to the others. By default, the classifier's own.

    >>> from emgjax import training
    >>> training.Direct("lda", {"shrinkage": 0.15}).cross_fit
    2
    """

    classifier: Any = "lda"
    settings: Mapping[str, Any] = field(default_factory=dict)
    cross_fit: int = None  # type: ignore[assignment]

    subject_norm: ClassVar[bool] = False
    adversary: ClassVar[bool] = False
    causal: ClassVar[bool] = False
    stacks: ClassVar[bool] = False  # Each is fitted on the host, and may have shapes of its own.

    def __post_init__(self) -> None:
        classifier = classifiers.get(self.classifier)
        refuse_others("the classifier", self.settings, classifier.fit)
        blocks = classifier.cross_fit if self.cross_fit is None else self.cross_fit
        if blocks < 0 or blocks == 1:
            raise UserError("loss.cross_fit must be 0, or a number of blocks from 2 up.")
        vars(self).update(
            classifier=classifier, settings=FrozenDict(self.settings), cross_fit=blocks
        )

    @property
    def scorers(self) -> tuple[str, ...]:
        """The names of those that suit it."""
        return self.classifier.scorers

    def apply(
        self, variables: Variables, x: Array, subject: Array | int = 0, **mode: Any
    ) -> Outputs:
        """As `Network.apply`. `subject` and `mode` change nothing."""
        x = normalise(variables.get("normaliser", {}), x)
        return self.classifier.apply(variables["params"], x.reshape(len(x), -1))

    def sized(self, classes: int, subjects: int = 1) -> "Direct":
        """Itself: it finds its classes when it is fitted."""
        return self


Model = Network | Direct


@jax.jit
def _memory(model: Network, x: Array) -> Any:
    return model._module.init(jax.random.key(0), x, model._mode(x.shape[1:])).get("memory", {})


def _floats(settings: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(sorted(name for name, value in settings.items() if _is_float(value)))


def _is_float(value: Any) -> bool:
    if isinstance(value, Array | np.ndarray | np.generic):
        return jnp.issubdtype(value.dtype, jnp.floating)
    return isinstance(value, float)
