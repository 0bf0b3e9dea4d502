"""`step` as one program: compiled for a live stream, or exported for a program with only JAX."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.export
import numpy as np

from emgjax._common.arrays import namespace, select
from emgjax._common.errors import UserError
from emgjax._common.xla import if_known, inline_cpu, least_memory, quick_to_compile
from emgjax.recognition.classes import Classes, can_move
from emgjax.recognition.judging import Output, apply_rule, start_judging
from emgjax.recognition.pipeline import Pipeline, pipeline_of
from emgjax.recognition.stepping import start, step
from emgjax.recognition.stream import State, as_samples, lead_in

_SCALARS = {"b": bool, "i": int, "f": float}


def export(pipeline: Pipeline, platforms: Sequence[str] | None = None) -> jax.export.Exported:
    """The whole recogniser with its weights, as `call(state, chunk) -> (state, out)`.

    Whoever runs it needs only JAX. `state` is a float32 vector that begins as zeros, and `out` is
    a dict of the fields of `Output`. `platforms` is as for `jax.export`, by default this one.
    A pipeline that has `callbacks` cannot be exported.

    >>> import numpy as np
    >>> from emgjax import classifiers, recognition, signal, training
    >>> lda = classifiers.fit_lda(np.array([[1.0], [1.2], [3.0], [3.2]]), np.array([0, 0, 1, 1]))
    >>> parts = training.Direct("lda"), {"params": lda}, "distance_ratio", {}, [0.5, 0.5]
    >>> setup = signal.Setup("mine", 200, (1, 1), prefiltered=True)
    >>> pipeline = recognition.Pipeline(setup, *parts, inputs="mav")
    >>> strong = 4 * np.random.default_rng(0).normal(size=(50, 1))
    >>> exported = recognition.export(pipeline)
    >>> state = np.zeros(exported.in_avals[0].shape, np.float32)
    >>> for chunk in np.split(strong.astype(np.float32), 5):
    ...     state, out = exported.call(state, chunk)
    >>> int(out["gesture"])
    1
    """
    pipeline = pipeline_of(pipeline)
    refuse_callbacks(pipeline)
    first = start(pipeline)
    layout = Packing(first)

    def call(state: jax.Array, chunk: jax.Array) -> tuple[jax.Array, dict[str, jax.Array]]:
        unpacked = layout.unpack(select(state[0] > 0, state[1:], layout.pack(first)))
        following, out = step(pipeline, unpacked, chunk)
        fields = {name: value for name, value in out._asdict().items() if value is not None}
        return jax.numpy.append(1.0, layout.pack(following)), fields

    shapes = (1 + layout.size,), (pipeline.stride, pipeline.channels)
    with jax.enable_x64(False):
        exporter = jax.export.export(jax.jit(call), platforms=_listed(platforms))
        return exporter(*(jax.ShapeDtypeStruct(shape, np.float32) for shape in shapes))


def refuse_callbacks(pipeline: Pipeline) -> None:
    if pipeline.callbacks:
        parts = " and ".join(f"the {kind} {name!r}" for kind, name in pipeline.callbacks.items())
        raise UserError(
            f"This recogniser cannot be exported whole, because JAX calls Python for {parts}. "
            "docs/live.md lists the parts that export. `Recogniser.export` gives the model alone."
        )


def export_model(pipeline: Pipeline, platforms: Sequence[str] | None) -> jax.export.Exported:
    """The normaliser and the model alone, for any number of inputs."""

    def one_window(x: jax.Array) -> dict[str, jax.Array]:
        outputs = pipeline.model.apply(pipeline.variables, x[None], pipeline.subject)
        fields = {name: getattr(outputs, name) for name in ("embedding", "logits", "evidence")}
        return {name: array[0] for name, array in fields.items() if array is not None}

    # Under `vmap` no encoder, not even a user's own, meets the symbolic size.
    shape = (*jax.export.symbolic_shape("windows"), *pipeline._input_shape)
    exporter = jax.export.export(jax.jit(jax.vmap(one_window)), platforms=_listed(platforms))
    return exporter(jax.ShapeDtypeStruct(shape, np.float32))


class Packing:
    """A pytree of small arrays as one float32 vector. Each array costs a call into JAX its time."""

    def __init__(self, tree: Any) -> None:
        leaves, self._structure = jax.tree.flatten(tree)
        ends = list(itertools.accumulate(map(np.size, leaves), initial=0))
        kinds = (jax.dtypes.canonicalize_dtype(jax.numpy.result_type(leaf)) for leaf in leaves)
        places = itertools.starmap(slice, itertools.pairwise(ends))
        self._leaves = list(zip(places, map(np.shape, leaves), kinds, strict=True))
        self.size = ends[-1]

    def pack(self, tree: Any) -> Any:
        xp = namespace(*(leaves := jax.tree.leaves(tree)))
        return xp.concatenate([xp.asarray(leaf, np.float32).ravel() for leaf in leaves])

    def unpack(self, vector: Any) -> Any:
        leaves = [vector[at].reshape(shape).astype(kind) for at, shape, kind in self._leaves]
        return jax.tree.unflatten(self._structure, leaves)

    def read(self, vector: np.ndarray) -> Any:
        """`unpack` on the host. Scalars are Python's own, which are far quicker to make and use."""
        values = vector.tolist()
        leaves = [
            vector[at].reshape(shape).astype(kind)
            if shape
            else _SCALARS[kind.kind](values[at.start])
            for at, shape, kind in self._leaves
        ]
        return jax.tree.unflatten(self._structure, leaves)


class CompiledStep:
    """`step` for the CPU and the calling thread, with its state as one vector on the device.

    Most networks' weights are constants, so XLA does all that depends only on them while compiling,
    such as the convolutions' kernel transforms. What else adapting changes is an argument, so an
    adapted pipeline uses the program of the `earlier` one. The caller puts `lead_in` first.
    """

    _program: Any
    _out: Packing

    def __init__(self, pipeline: Pipeline, earlier: "CompiledStep | None" = None) -> None:
        changing = {name: getattr(pipeline, name) for name in _adaptable(pipeline)}
        self._fixed = pipeline._with(**dict.fromkeys(changing))
        self._arguments = Packing(changing)
        self._shapes = jax.tree.map(np.shape, changing)
        self._changing = jax.device_put(self._arguments.pack(changing), inline_cpu())
        self._first = start(pipeline) | {"waiting": np.empty((0, pipeline.channels), np.float32)}
        self._state = Packing(self._first)
        if earlier and earlier._shapes == self._shapes and _equal(earlier._fixed, self._fixed):
            self._program = earlier._program
            self._out = earlier._out
        else:
            self._program, self._out = self._compile()

    def __call__(self, state: jax.Array, chunk: np.ndarray) -> tuple[jax.Array, Output]:
        """The output has no embedding or logits."""
        state, out = self._program(self._changing, state, chunk)
        return state, self._out.read(np.asarray(out))

    def start(self, drift_from: jax.Array | None = None) -> jax.Array:
        """The first state, or that with the drift of a later one."""
        state: State = self._first
        if drift_from is not None and "drift" in state:
            state = state | {"drift": self._state.unpack(np.asarray(drift_from))["drift"]}
        return jax.device_put(self._state.pack(state), inline_cpu())

    def _compile(self) -> tuple[Any, Packing]:
        layouts = []

        def packed(changing: jax.Array, state: jax.Array, chunk: jax.Array) -> Any:
            pipeline = self._fixed._with(**self._arguments.unpack(changing))
            following, out = step(pipeline, self._state.unpack(state), chunk)
            out = out._replace(embedding=None, logits=None)
            layouts.append(Packing(out))
            return self._state.pack(following), layouts[0].pack(out)

        chunk = np.zeros((self._fixed.stride, self._fixed.channels), np.float32)
        # For so little arithmetic, libraries and their threads cost more than they save.
        plain = if_known(xla_cpu_experimental_ynn_fusion_type="", xla_cpu_multi_thread_eigen=False)
        lowered = jax.jit(packed).lower(self._changing, self.start(), chunk)
        return lowered.compile(plain | least_memory() | quick_to_compile()), layouts[0]


class Stream:
    """One live stream: chunks of any size go to the compiled step a stride at a time.

    It takes the program of an `earlier` stream if it can.
    """

    def __init__(self, pipeline: Pipeline, earlier: "Stream | None" = None) -> None:
        self._pipeline = pipeline
        self._channels = pipeline.channels
        self._span = pipeline.span
        self._stride = pipeline.stride
        # A user's own rule is left out of the program, so that its state can be any Python object.
        self._own_rule = "rule" in pipeline.callbacks
        if self._own_rule:
            pipeline = dataclasses.replace(pipeline, rule="threshold")
        self._step: CompiledStep = CompiledStep(pipeline, earlier._step if earlier else None)
        self._state: Any = None
        self.reset()
        # Caches and lazy imports fill now, so that the first decision is as quick as the others.
        list(self.push(np.random.default_rng(0).random((self._span, self._channels))))
        self.reset()

    def reset(self, *, keep_drift: bool = False) -> None:
        self._state = self._step.start(self._state if keep_drift else None)
        self._rule_state = start_judging(self._pipeline)["rule"] if self._own_rule else None
        self._waiting = lead_in(self._pipeline)
        self._seen = -len(self._waiting)

    def push(self, samples: Any) -> Iterator[tuple[float, Output]]:
        """The end in seconds, and the decision, of each window that `samples` complete."""
        queue = as_samples(samples, self._channels)
        queue = np.concatenate([self._waiting, queue]) if len(self._waiting) else queue
        whole = len(queue) - len(queue) % self._stride
        self._waiting = queue[whole:].copy()
        for first in range(0, whole, self._stride):
            self._state, out = self._step(self._state, queue[first : first + self._stride])
            self._seen += self._stride
            if self._seen >= self._span:
                out = self._by_own_rule(out) if self._own_rule else out
                yield self._seen / self._pipeline.setup.rate, out

    def _by_own_rule(self, out: Output) -> Output:
        window = (np.array([value]) for value in (out.likeliest, out.doubt, out.reason, False))
        self._rule_state, decided = apply_rule(self._pipeline, self._rule_state, *window)
        return Output._make([*(rows[0] for rows in decided), *out[3:]])


def _listed(platforms: Sequence[str] | None) -> Sequence[str] | None:
    return [platforms] if isinstance(platforms, str) else platforms


def _adaptable(pipeline: Pipeline) -> list[str]:
    names = ["thresholds", "doubts", "spread", "turn"]
    if can_move(pipeline.model, pipeline.scorer):
        names += Classes.of(pipeline).moving
    # A causal network is tuned at each wearing, which should not wait for the compiler.
    if pipeline.model.causal:
        names += ["variables"]
    return names


def _equal(first: Any, second: Any) -> bool:
    structures = {jax.tree.structure(first), jax.tree.structure(second)}
    pairs = zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=False)
    return len(structures) == 1 and all(a is b or np.array_equal(a, b) for a, b in pairs)
