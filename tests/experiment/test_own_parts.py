"""The guide to a user's own parts, and each kind of part that it describes. On simulated signal."""

import functools
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import optax
import pytest
import toy

import emgjax
from emgjax.cli import main
from emgjax.config.stored import resolve_all
from emgjax.experiment.plan import fleets, make_plan

ROOT = Path(__file__).parents[2]
GUIDE = (ROOT / "docs/own-parts.md").read_text("utf-8")
WHOLE, *OTHERS = re.findall(r"```python\n(.*?)```", GUIDE, re.DOTALL)
SMALL = {"encoder.name": "mlp", "encoder.hidden": (8,), "train.max_epochs": 2}
KILLED = """
import glob, os, signal, sys, time, toy, emgjax
def kill(epoch):
    time.sleep(0.2)  # Checkpoints are written meanwhile.
    if glob.glob(f"{sys.argv[2]}/checkpoints/unfinished-*"):
        os.kill(os.getpid(), signal.SIGKILL)
config = emgjax.get_config(sys.argv[1], {"compute.checkpoint_seconds": 0})
emgjax.run(config, sys.argv[2], data=toy.dataset((1,)), on_epoch=kill)
"""


def run_on(config, folder, **options):
    return emgjax.run(config, folder, data=toy.dataset((1,)), report=False, **options)


def overall(run, metric):
    return run.results.query("fold == 'all' and metric == @metric").value.to_numpy()


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("config") / "transformer.py").write_text(WHOLE)
    return path


@pytest.fixture(scope="module")
def run(file, tmp_path_factory):
    return run_on(file, tmp_path_factory.mktemp("run"))


def test_the_whole_example_is_short_in_the_notebook_and_compiles_once(file):
    cells = json.loads((ROOT / "colab/own_parts.ipynb").read_text("utf-8"))["cells"]
    assert len(WHOLE.splitlines()) <= 60 and WHOLE.strip() in ["".join(c["source"]) for c in cells]
    plan = make_plan(resolve_all(file), toy.dataset())
    assert [len(tasks) for tasks, _ in fleets(plan.members)] == [8]


@pytest.mark.usefixtures("empty_figures")
def test_its_variants_learn_and_differ_and_its_metric_is_everywhere(run):
    assert overall(run, "accuracy").min() > 0.8
    members = [run.predictions(method)[0] for method in run.methods]
    assert len({member.confidence.tobytes() for member in members}) == 4
    recalls = [[np.mean(m.prediction[m.label == g] == g) for g in m.classes] for m in members]
    np.testing.assert_allclose(overall(run, "worst_recall"), np.min(recalls, axis=1))
    assert run.ranking.columns[4] == "validation_worst_recall"
    assert run.ranking.validation_worst_recall.is_monotonic_decreasing
    without_code = emgjax.load(run.workdir)
    assert "worst_recall" in without_code.summary()
    assert "<th>worst_recall</th>" in run.report().read_text("utf-8")
    assert r"worst\_recall" in (run.workdir / "figures/comparison.tex").read_text("utf-8")


def test_it_resumes_after_a_kill(run, file, tmp_path):
    command = [sys.executable, "-c", KILLED, file, tmp_path]
    assert subprocess.run(command, cwd=ROOT / "tests", capture_output=True).returncode == -9
    epochs = []
    resumed = run_on(file, tmp_path, on_epoch=epochs.append)
    assert len(epochs) < 4 * 10
    for method in run.methods:
        expected, found = (each.predictions(method)[0].confidence for each in (run, resumed))
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_it_gives_a_saved_recogniser(run, file, tmp_path):
    method = next(iter(run.methods))
    flags = [f"--config={file}", f"--method={method}", "--save", str(tmp_path)]
    assert main(["predict", str(run.workdir), *flags]) == 0
    recogniser = emgjax.Recogniser.load(tmp_path, config=file)
    (offline,) = run.predictions(method)
    live = recogniser.push(toy.trial(1, 4)[0])
    rows = np.searchsorted([decision.time for decision in live], offline.time - 1e-9)
    np.testing.assert_allclose([live[r].confidence for r in rows], offline.confidence, atol=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "part"),
    [
        ("nnx.gelu", "nnx.relu", "encoder"),
        ("momentum=0.9", "momentum=0.8", "encoder"),
        ("jax.random.normal(key", "jax.random.uniform(key", "augment"),
        ("return min(", "return max(", "metrics.worst_recall"),
    ],
)
def test_an_edit_to_it_is_noticed(run, old, new, part, tmp_path):
    (edited := tmp_path / "transformer.py").write_text(WHOLE.replace(old, new))
    folder = shutil.copytree(run.workdir, tmp_path / "run")
    with pytest.raises(emgjax.UserError, match=f"the code of your own {part} has changed"):
        run_on(edited, folder)


@pytest.mark.usefixtures("no_report")
def test_scoring_again_applies_an_edited_metric(run, tmp_path):
    (edited := tmp_path / "transformer.py").write_text(WHOLE.replace("return min(", "return -min("))
    folder = shutil.copytree(run.workdir, tmp_path / "run")
    scored = emgjax.load(folder, config=edited, data=toy.dataset((1,))).score({})
    np.testing.assert_allclose(overall(scored, "worst_recall"), -overall(run, "worst_recall"))


@pytest.mark.parametrize(
    ("key", "first", "second"),
    [
        ("train.schedule", *(optax.cosine_decay_schedule(1e-3, steps) for steps in (10, 20))),
        ("train.schedule", lambda step: 1e-3, lambda step: 2e-3),
        ("train.optimiser", *(functools.partial(optax.adam, nesterov=n) for n in (True, False))),
    ],
)
def test_an_edit_to_an_optimiser_or_a_schedule_is_noticed(key, first, second, tmp_path):
    for _ in range(2):
        run_on(emgjax.get_config(None, SMALL | {key: first}), tmp_path)
    with pytest.raises(
        emgjax.UserError, match=f"your own {key.removeprefix('train.')} has changed"
    ):
        run_on(emgjax.get_config(None, SMALL | {key: second}), tmp_path)


@pytest.mark.parametrize("block", [b for b in OTHERS if "settings =" in b], ids=lambda b: b[-50:-2])
def test_the_guides_other_examples(block, tmp_path):
    exec(WHOLE + block, names := {"__name__": "guide"})
    quick = {"train.max_epochs": 4, "train.batch_size": 32, "train.learning_rate": 0.01}
    small = {} if "encoder.name" in names["settings"] else SMALL
    run = run_on(emgjax.get_config(None, small | quick | names["settings"]), tmp_path)
    assert overall(run, "accuracy").min() > 0.5
    if "scorers" in names["settings"]:
        assert set(run.results.scorer) == {"margin", "mahalanobis"}


@pytest.mark.usefixtures("no_report")
def test_the_guides_pretraining_reads_no_label_and_starts_the_second_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (block,) = (block for block in OTHERS if "pretrain_then_tune" in block)
    exec(WHOLE + block, names := {"__name__": "guide"})
    run = names["pretrain_then_tune"](toy.dataset())
    assert overall(run, "accuracy").min() > 0.7
    with np.load("base.npz") as base:
        assert not any("head" in name for name in base)
        pretrained = base["variables/params/branch_0/Dense_1/kernel"]
    tuned = run.recogniser(1).variables["params"]["branch_0"]["Dense_1"]["kernel"]
    assert 0.9 < np.corrcoef(pretrained.ravel(), tuned.ravel())[0, 1] < 1


def test_an_optax_optimisers_floats_sweep_in_one_compilation_and_need_no_code(tmp_path, caplog):
    settings = {"train.optimiser": optax.lion, "sweep.grid": {"train.b1": (0.0, 0.9)}}
    config = emgjax.get_config(None, SMALL | settings)
    assert len(fleets(make_plan(resolve_all(config), toy.dataset()).members)) == 1
    run = run_on(config, tmp_path)
    first, second = (run.predictions(method)[0].confidence for method in run.methods)
    assert not np.allclose(first, second)
    assert "optax.lion gets train.weight_decay=0.0, where its default is 0.001" in caplog.text
    without_code = emgjax.load(tmp_path, data=toy.dataset((1,)))
    assert without_code.recogniser(refit=True).gestures


def test_naming_another_optimiser_drops_the_old_ones_settings():
    lion = emgjax.get_config(None, {"train.optimiser": "optax.lion", "train.b2": 0.5})
    assert "b2" not in emgjax.get_config(lion, {"train.optimiser": "sgd"}).train


def test_a_variant_may_have_its_own_grid():
    center = {"loss.name": "center", "sweep.grid": {"loss.weight": (1, 2)}}
    sweep = {"variants": {"plain": {}, "center": center}, "grid": {"train.max_epochs": (3, 4)}}
    config = emgjax.get_config(None, {"sweep": sweep})
    methods = resolve_all(config)
    assert len(methods) == 6 and methods[-1].name == "center train.max_epochs=4 loss.weight=2"
    assert methods[-1].loss["weight"] == 2
    fixed = resolve_all(emgjax.get_config(config, {"loss.weight": 5, "sweep.only": "center"}))
    assert [method.loss["weight"] for method in fixed] == [5, 5]


def test_the_ranking_can_go_by_a_metric_in_which_lower_is_better(tmp_path):
    settings = {"metrics.rank_by": "validation_ece", "sweep.grid.loss.shrinkage": (0.0, 0.9)}
    run = run_on(emgjax.get_config("lda", settings), tmp_path)
    ranked = run.ranking
    assert ranked.validation_ece[0] < ranked.validation_ece[1]
    label, prediction, confidence = run.predictions("best")[0].validation
    expected = emgjax.metrics.ece(confidence, label == prediction)
    assert ranked.validation_ece[0] == pytest.approx(expected)


def test_a_metric_that_fails_costs_nothing_else(tmp_path, caplog):
    def broken(predictions):
        return predictions.lable

    run = run_on(emgjax.get_config("lda", {"metrics.extra": broken}), tmp_path)
    assert np.isnan(overall(run, "broken")).all() and overall(run, "accuracy") > 0.8
    assert "Your metric broken failed" in caplog.text and "lable" in caplog.text


def accuracy(predictions):
    return 1.0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"train.optimiser": optax.adam(1e-3)}, "not `optax.lion\\(1e-4\\)`"),
        ({"train.optimiser": "optax.loin"}, "optax.lion"),
        ({"train.optimiser": "optax.lion", "train.b3": 0.5}, "train.b[12]"),
        ({"train.schedule": "cosine", "train.warmup": 3.0}, "share of the training steps"),
        ({"train.schedule": lambda step: -1.0}, "0 or more"),
        ({"augment.name": lambda key, inputs, shift=1: inputs}, "Rename the argument 'shift'"),
        ({"augment.name": lambda key, inputs: inputs[:1]}, "must return inputs of shape"),
        ({"augment.size": 0.1}, "augment.size"),
        ({"loss.name": lambda outputs, batch, view: 0.0}, "second_view"),
        ({"metrics.extra": accuracy}, "cannot be 'accuracy'"),
        ({"metrics.rank_by": "accuracy"}, "validation_accuracy"),
    ],
)
def test_mistakes_are_refused_before_training(settings, message, tmp_path):
    with pytest.raises(emgjax.UserError, match=message):
        run_on(emgjax.get_config(None, SMALL | settings), tmp_path)
    assert not (tmp_path / "config.json").exists()


@pytest.mark.parametrize(
    ("config", "settings", "message"),
    [
        ("lda", {"augment.name": "noise"}, "augment.name changes nothing"),
        (None, {"train.optimiser": "adamw"}, "plain Adam"),
        (None, {"train.piece_windows": 4, "train.background_share": 1.0}, "trains on no gesture"),
        ("lda", {"threshold.rule": "budget"}, "Set it to your budget"),
        (
            None,
            {"train.optimiser": "optax.adam", "train.momentum": 0.5},
            "momentum changes nothing",
        ),
        (None, {"train.schedule": lambda step: 0.1, "train.learning_rate": 0.5}, "gives the rate"),
    ],
)
def test_a_setting_that_changes_nothing_says_so(config, settings, message, caplog):
    make_plan(resolve_all(emgjax.get_config(config, settings)), toy.dataset((1,)))
    assert message in caplog.text
