"""Which products an accelerator may round, read from the lowered programs."""

import re

import jax
import jax.export
import numpy as np
import pytest
import toy

import emgjax
from emgjax import encoders, losses, training
from emgjax.training._programs import first_carry, programs

# The batch of 24 and the embedding of 7 tell the products apart by their shapes.
SHAPE, ENCODER = (24, 2, 4, 1), encoders.GridCNN((5,), (3,), dense=7)


def products(function, platform, *arguments):
    text = jax.export.export(function, platforms=[platform])(*arguments).mlir_module()
    return re.findall(r"stablehlo\.(?:dot_general|convolution).*", text)


def of_a_fleets_epoch(loss, precision, platform):
    model = training.Network(ENCODER, loss, classes=3, precision=precision)
    model, batches = (
        jax.tree.map(np.float32, model),
        training.make_batches(np.arange(24) % 3, batch_size=24),
    )
    carry = first_carry.eval_shape(
        SHAPE, model, np.zeros(2, np.uint32), {"params": {}, "batch_stats": {}}, {}
    )
    one = carry, model, np.float32(0), np.ones(1, np.float32), batches, batches
    stacked = jax.tree.map(lambda a: jax.ShapeDtypeStruct((2, *a.shape), a.dtype), one)
    mesh = jax.sharding.Mesh(np.array(jax.devices()[:1]), ("members",))
    data = np.zeros(SHAPE, "f4"), None
    return products(programs(mesh, 2, SHAPE).epoch, platform, data, *stacked)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_by_default_every_product_is_float32_and_convolutions_are_the_devices_own(platform):
    found = of_a_fleets_epoch("triplet", "float32", platform)
    assert any("convolution" in line for line in found)
    assert all("HIGHEST" in line for line in found)


@pytest.mark.parametrize("loss", ["triplet", "akpf"])
def test_bfloat16_reaches_the_encoders_layers_and_nothing_else(loss):
    found = of_a_fleets_epoch(loss, "bfloat16", "tpu")
    rounded = [line for line in found if "HIGHEST" not in line]
    # The convolution and its kernel's gradient, and the dense layer and its two gradients.
    assert sorted("convolution" in line for line in rounded) == [False] * 3 + [True] * 2
    assert not [line for line in rounded if re.search(r"x24x24x|x24x3x|x3x7x", line)]


@pytest.mark.parametrize("name", ["triplet", "faem_opl", "arpl", "akpf"])
def test_a_loss_used_alone_keeps_its_distances_in_float32(name):
    loss, z, batch = losses.get(name), np.ones((6, 4), "f4"), losses.Batch(np.arange(6) % 3)

    def value(z):
        outputs = loss.head(3).init_with_output(jax.random.key(0), z)[0] if loss.head else None
        return loss.objective(outputs or losses.Outputs(z), batch)

    found = products(jax.jit(jax.grad(value)), "tpu", z)
    assert found and all("HIGHEST" in line for line in found)


def test_batch_norm_used_alone_keeps_its_statistics_in_float32():
    def total(x):
        mode = encoders.Mode(train=True)
        return (encoders.BatchNorm().init_with_output(jax.random.key(0), x, mode)[0] ** 3).sum()

    # A product could be rounded, and on an accelerator the statistics need none.
    assert not products(jax.jit(jax.grad(total)), "tpu", np.ones((6, 4), "f4"))
    found = products(jax.jit(jax.grad(total)), "cpu", np.ones((6, 4), "f4"))
    assert found and all("HIGHEST" in line for line in found)


def test_precisions_are_trained_apart_and_a_run_cannot_change_its_own(tmp_path):
    small = {"encoder.maps": (16, 16), "encoder.kernels": (3, 3), "train.max_epochs": 2}
    config = emgjax.get_config("sdcnn", small | {"protocol.name": "holdout"})
    sweep = {"sweep.variants": {"exact": {}, "quick": {"compute.precision": "bfloat16"}}}
    run = emgjax.run(
        emgjax.get_config(config, sweep), tmp_path, data=toy.dataset((1,)), report=False
    )
    exact, quick = (run.predictions(name)[0].output("embedding") for name in run.methods)
    assert 0 < np.abs(exact - quick).max() < 0.05 * np.abs(exact).max()

    changed = emgjax.get_config(config, {"name": "exact", "compute.precision": "bfloat16"})
    with pytest.raises(emgjax.UserError, match=r"compute.precision was 'float32'"):
        emgjax.run(changed, tmp_path, data=toy.dataset((1,)))
    with pytest.raises(emgjax.UserError, match="bfloat16"):
        training.Network(ENCODER, precision="float16")
