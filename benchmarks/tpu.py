"""What the real TPU compiler makes of a run's programs, with no TPU. Nothing is run.

    unshare -n python benchmarks/tpu.py twins | configs DATA [NAME ...] | replay | scoring

It needs the `tpu` extra. `twins` compares a fleet's epoch with the same in plain Flax and Optax.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from unittest import mock

os.environ.update(
    JAX_PLATFORMS="cpu",
    JAX_ENABLE_COMPILATION_CACHE="false",
    TPU_SKIP_MDS_QUERY="1",
    TPU_ACCELERATOR_TYPE="v5litepod-4",
    TPU_WORKER_HOSTNAMES="localhost",
    TPU_WORKER_ID="0",
    TPU_LOG_DIR="disabled",
)

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, SingleDeviceSharding
from jax.sharding import PartitionSpec as P

import emgjax
from emgjax import encoders, protocols, recognition, training
from emgjax._common import members

WINDOWS, BATCH, STEPS, CHECKS = 3072, 128, 16, 4
NETWORKS = (
    *("sdcnn", "dcnn", "cnnsc", "ecnn", "cnnsc_ae", "confscore", "faem_opl"),
    *("adann", "adann_small", "pooled", "pooled_small", "stream"),
)


class PlainCNN(nn.Module):
    @nn.compact
    def __call__(self, x, train):
        # Kernels are cut to the rows that they can touch, as ours are.
        for maps, size in zip((32, 32, 32, 32, 8), (13, 9, 5, 3, 3), strict=True):
            padding = "SAME" if maps == 32 else "VALID"
            x = nn.Conv(maps, (min(size, 7), size), padding=padding, use_bias=False)(x)
            x = nn.leaky_relu(nn.BatchNorm(not train)(x))
        return x.reshape(len(x), -1)


class PlainMLP(nn.Module):
    @nn.compact
    def __call__(self, x, train):
        x = x.reshape(len(x), -1)
        for width in (256, 128):
            x = nn.relu(nn.BatchNorm(not train)(nn.Dense(width, use_bias=False)(x)))
            x = nn.Dropout(0.2)(x, deterministic=not train)
        return nn.Dense(64)(x)


def semi_hard(z, labels, margin=20.0):
    lengths = jnp.square(z).sum(1)
    distance = jnp.sqrt(jnp.maximum(lengths[:, None] + lengths - 2 * z @ z.T, 1e-12))
    same = labels[:, None] == labels
    beyond = ~same[:, None] & (distance[:, None] > distance[..., None])
    nearest = jnp.where(beyond, distance[:, None], jnp.inf).min(2)
    farthest = jnp.where(same, 0, distance).max(1, keepdims=True)
    negative = jnp.where(beyond.any(2), nearest, farthest)
    return nn.relu(distance - negative + margin).mean(where=same & ~jnp.eye(len(z), dtype=bool))


def twin(model, per_device, devices):
    """An epoch and its validation for a stack of members, keeping each one's best weights."""
    optimiser, x = optax.adam(1e-3), jnp.zeros((WINDOWS, 4, 16, 1))

    def start(key):
        variables = model.init(key, x[:2], False)
        return variables, optimiser.init(variables["params"]), variables, jax.random.key_data(key)

    def epoch(x, labels, carry, bar, train, validation):
        def step(carry, rows):
            variables, state, key = carry
            key, dropout = jax.random.split(key)

            def loss(params):
                given = variables | {"params": params}, x[rows], True
                z, stats = model.apply(*given, rngs={"dropout": dropout}, mutable=["batch_stats"])
                return semi_hard(z, labels[rows]), stats

            (value, stats), gradients = jax.value_and_grad(loss, has_aux=True)(variables["params"])
            updates, state = optimiser.update(gradients, state)
            params = optax.apply_updates(variables["params"], updates)
            return (stats | {"params": params}, state, key), value

        def check(rows):
            return semi_hard(model.apply(variables, x[rows], False), labels[rows])

        first = *carry[:2], jax.random.wrap_key_data(carry[3])
        (variables, state, key), losses = jax.lax.scan(step, first, train)
        held_out = jax.lax.map(check, validation).mean()
        best = jax.tree.map(lambda a, b: jnp.where(held_out < bar, a, b), variables, carry[2])
        return (variables, state, best, jax.random.key_data(key)), (losses.mean(), held_out)

    mesh, specs = Mesh(np.array(devices), ("members",)), (P(), P(), *[P("members")] * 4)
    rows = [jnp.zeros((steps, BATCH), int) for steps in (STEPS, CHECKS)]
    given = (
        x,
        jnp.zeros(WINDOWS, int),
        jax.eval_shape(start, jax.random.key(0)),
        jnp.zeros(()),
        *rows,
    )

    def described(tree, spec):
        lead, sharding = (mesh.size * per_device,) * len(spec), NamedSharding(mesh, spec)
        return jax.tree.map(
            lambda a: jax.ShapeDtypeStruct((*lead, *a.shape), a.dtype, sharding=sharding), tree
        )

    mapped = jax.vmap(epoch, (None, None, 0, 0, 0, 0))
    spread = jax.shard_map(mapped, mesh=mesh, in_specs=specs, out_specs=specs[2], check_vma=False)
    with jax.default_matmul_precision("float32"):
        return jax.jit(spread, donate_argnums=2).lower(*map(described, given, specs))


def ours(encoder, per_device, devices):
    rows, x = np.arange(WINDOWS), np.zeros((WINDOWS, 4, 16, 1), np.float32)
    fold = protocols.Fold("fold", *np.split(rows, [STEPS * BATCH, (STEPS + CHECKS) * BATCH]))
    model, windows = training.Network(encoder, "triplet"), protocols.Windows.from_arrays(rows % 6)
    tasks = [training.Task(model, x, windows, fold)] * per_device * len(devices)
    ((_, layout),) = training.plan(tasks, training.Resources(memory_gb=16), devices)
    print(f"  our estimate: {layout.memory / layout.devices / 1e6:.0f} MB")
    return training.lower(tasks, layout, devices)["epoch"]


def report(name, lowered):
    began = time.perf_counter()
    program = lowered.compile()
    seconds, use = time.perf_counter() - began, program.memory_analysis()
    cycles = sum(map(int, re.findall(r'"estimated_cycles":"?(\d+)', program.as_text())))
    size = use.argument_size_in_bytes + use.output_size_in_bytes - use.alias_size_in_bytes
    megabytes = (size + use.temp_size_in_bytes) / 1e6
    print(f"  {name}: {seconds:.0f} s, {cycles / 1e6:.2f}M cycles, {megabytes:.0f} MB", flush=True)


def twins(*which):
    devices = topologies.get_topology_desc("v5e:2x2", "tpu").devices
    pairs = {
        "sdcnn": (encoders.GridCNN(), PlainCNN(), 16),
        "mlp": (encoders.MLP(), PlainMLP(), 200),
    }
    for name in which or pairs:
        encoder, plain, per_device = pairs[name]
        print(f"{name}, {per_device} members a device")
        report("emgjax", ours(encoder, per_device, devices))
        report("plain twin", twin(plain, per_device, devices))


def configs(folder, *names):
    """On simulated data, but for the networks whose windows of 64 channels would not fit."""
    for name in names or NETWORKS:
        flags = "--dry-run", "--compile-for=v5e:2x2", "--config.protocol.test_repetitions=6"
        flags += ("--config.seed=0,1,2,3",)
        if name.startswith(("adann", "pooled")):
            flags += "--config.data.name=3dc", f"--config.data.path={folder}/3dc"
            flags += ("--config.data.subjects=1,2,3,4",)
        command = sys.executable, "-m", "emgjax", "run", f"--config={name}", *flags
        subprocess.run(command, check=True, stderr=subprocess.STDOUT)


def replay():
    """A minute of signal, through each of the three recognisers that export whole."""
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("everyday", "stream", "sdcnn"):
            short = {"data.subjects": 1, "protocol.name": "holdout", "train.max_epochs": 1}
            config = emgjax.get_config(name, short | {"train.base_epochs": 0})
            pipeline = emgjax.run(config, f"{scratch}/{name}", report=False).recogniser().pipeline
            device = SingleDeviceSharding(topologies.get_topology_desc("v5e:2x2", "tpu").devices[0])
            signal = jax.ShapeDtypeStruct((60_000, pipeline.channels), np.float32, sharding=device)
            report(name, jax.jit(recognition.replay).lower(pipeline, signal))


def scoring():
    """Each program that a run calls after training, for a stack of 16 members under `vmap`."""
    device = SingleDeviceSharding(topologies.get_topology_desc("v5e:2x2", "tpu").devices[0])
    programs = {}
    mapped = members.mapped

    def described(leaf):
        kind = jax.dtypes.canonicalize_dtype(jnp.result_type(leaf))
        return jax.ShapeDtypeStruct(np.shape(leaf), kind, sharding=device)

    def noted(function, settings, vmap, *stacked):
        given = dict(settings)
        scorer = given.get("scorer") or getattr(given.get("parts"), "fields", {}).get("scorer")
        name = function.__name__.strip("_") + (f" by {scorer.score.__name__}" if scorer else "")
        programs[name] = function, settings, vmap, *jax.tree.map(described, stacked)
        return mapped(function, settings, vmap, *stacked)

    settings = {
        "data.subjects": 1,
        "protocol.name": "holdout",
        "seed": tuple(range(16)),
        "scorers": ("nearest_centroid", "mahalanobis", "knn", "max_probability"),
        "train": {"max_epochs": 1, "steps_per_epoch": 1},
        "compute": {"devices": 1, "members_per_device": 16},
    }
    with tempfile.TemporaryDirectory() as scratch, mock.patch.object(members, "mapped", noted):
        emgjax.run(emgjax.get_config("dcnn", settings), scratch, report=False)
    for name, arguments in programs.items():
        report(name, mapped.lower(*arguments))


if __name__ == "__main__":
    cases = {case.__name__: case for case in (twins, configs, replay, scoring)}
    cases[sys.argv[1]](*sys.argv[2:])
