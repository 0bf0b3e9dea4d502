"""A run scores a stack of members at once, and as it would score each alone."""

import collections
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import toy

import emgjax
from emgjax import recognition, scoring, signal
from emgjax._common import members
from emgjax.training._stack import Stack

SMALL = {
    "encoder": {"name": "mlp", "hidden": (4,), "embedding": 4},
    "loss.name": "cross_entropy",
    "scorers": ("max_probability", "mahalanobis"),
    "protocol.name": "holdout",
    "train": {"max_epochs": 2, "patience": None},
    "compute.devices": 1,
}
NO_ROOM = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")


def swept(folder, count, width=None, subjects=(1,), **changes):
    rates = tuple(0.01 * (1 + n) for n in range(count))
    sweep = {"sweep.grid": {"train.learning_rate": rates}, "compute.members_per_device": width}
    config = emgjax.get_config(None, SMALL | sweep | changes)
    return emgjax.run(config, folder, data=toy.dataset(subjects), report=False)


def counted(monkeypatch, *functions):
    calls = collections.Counter()
    for owner, name in functions:
        real = getattr(owner, name)

        def counting(*arguments, name=name, real=real, **keywords):
            calls[name] += 1
            return real(*arguments, **keywords)

        monkeypatch.setattr(owner, name, counting)
    return calls


def assert_alike(run, other):
    for method in run.methods:
        for scorer in SMALL["scorers"]:
            pairs = zip(
                run.predictions(method, scorer), other.predictions(method, scorer), strict=True
            )
            for ours, theirs in pairs:
                np.testing.assert_allclose(ours.confidence, theirs.confidence, atol=2e-3)
                np.testing.assert_allclose(ours.thresholds, theirs.thresholds, atol=2e-3)
                assert np.mean(ours.replayed[0].gesture == theirs.replayed[0].gesture) > 0.98


@pytest.fixture(scope="module")
def one_at_a_time(tmp_path_factory):
    return swept(tmp_path_factory.mktemp("run"), 4)


def test_calls_transfers_shared_work_and_files_do_not_grow_with_a_stack(tmp_path, monkeypatch):
    calls = counted(
        monkeypatch,
        *((members, "mapped"), (Stack, "start_epoch"), (jax, "device_get"), (jax, "device_put")),
        *((signal, "fit_guard"), (recognition, "screen_pieces")),
    )
    seen = []
    for count in (3, 12):
        calls.clear()
        run = swept(tmp_path / str(count), count, width=count)
        seen.append({**calls, "tables": len(list(run.workdir.glob("scores/*")))})
    assert seen[0] == seen[1] and len(seen[0]) == 7
    assert seen[0]["fit_guard"] == seen[0]["screen_pieces"] == seen[0]["tables"] == 1


def test_a_stack_under_vmap_scores_as_its_members_do_in_turn(one_at_a_time, tmp_path):
    assert_alike(swept(tmp_path, 4, width=4), one_at_a_time)


@pytest.mark.parametrize("work", ["training", "scoring"])
def test_a_stack_that_does_not_fit_is_halved(work, one_at_a_time, tmp_path, monkeypatch, caplog):
    def epoch(stack, places, real=Stack.start_epoch):
        if stack.width > 1:
            raise NO_ROOM
        return real(stack, places)

    def mapped(*arguments, real=members.mapped):
        if len(jax.tree.leaves(arguments[3:])[0]) > 1:
            raise NO_ROOM
        return real(*arguments)

    patch = (Stack, "start_epoch", epoch) if work == "training" else (members, "mapped", mapped)
    monkeypatch.setattr(*patch)
    assert_alike(swept(tmp_path, 4, width=4), one_at_a_time)
    for width in (4, 2):
        assert f"while {work} {width} members at once. Going on with {width // 2}" in caplog.text


def test_a_single_member_that_does_not_fit_is_refused_with_the_cure(tmp_path, monkeypatch):
    def full(*_):
        raise NO_ROOM

    monkeypatch.setattr(Stack, "start_epoch", full)
    with pytest.raises(emgjax.UserError, match=r"single member.*train\.batch_size"):
        swept(tmp_path, 1)


def test_a_replay_in_parts_and_with_nothing_kept_is_the_same(tmp_path, monkeypatch):
    two = {"protocol.test_repetitions": (3, 4)}
    whole = swept(tmp_path / "whole", 2, subjects=(1, 2), **two)
    monkeypatch.setattr("emgjax.experiment.testing._MOST_REPLAYED_VALUES", 1)
    monkeypatch.setattr("emgjax.experiment.storing._MOST_KEPT_BYTES", 0)
    parts = swept(tmp_path / "parts", 2, subjects=(1, 2), **two)
    assert len(whole.predictions()[0].replayed) == 2
    np.testing.assert_allclose(parts.results.value, whole.results.value, atol=1e-6)


@pytest.mark.parametrize("extra", ["text", "ragged"])
def test_a_shipped_scorer_takes_any_state_from_a_users_fit(extra, tmp_path):
    def fit(train, validation, rng):
        note = np.array("mean") if extra == "text" else np.zeros(rng.integers(1, 1000))
        return {"centroids": scoring.centroids(train), "note": note}

    own = {"scorers": emgjax.Scorer(scoring.cosine, fit=fit, bounded=True), "seed": (0, 1)}
    assert len(swept(tmp_path, 1, width=2, **own).predictions()) == 2


def test_a_lost_table_is_made_again_from_the_checkpoints(tmp_path, monkeypatch):
    before = swept(tmp_path, 2).results
    table = next(tmp_path.glob("scores/*"))
    table.write_bytes(table.read_bytes()[:-50])
    with pytest.raises(emgjax.UserError, match=f"{table.name} is missing or damaged"):
        swept(tmp_path, 2)
    table.unlink()
    calls = counted(monkeypatch, (Stack, "start_epoch"))
    assert swept(tmp_path, 2).results.equals(before) and not calls


def test_the_accelerator_benchmark_runs_on_the_cpu():
    script = Path(__file__).parents[2] / "benchmarks" / "accelerator.py"
    command = [sys.executable, script, "--tiny", "--epochs=1", "--widths", "2"]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "1"}
    printed = subprocess.check_output(command, env=environment, text=True)
    assert "simulated data" in printed and "Against the CPU: agrees" in printed
    rows = [line for line in printed.splitlines() if "members a second" in line]
    assert all(any(word in row for row in rows) for word in ("grouped", "products", "bfloat16"))
