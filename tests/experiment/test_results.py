import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from made_up_runs import SETUP, member, run
from sklearn.metrics import roc_auc_score

from emgjax import UserError
from emgjax.experiment.folder import results
from emgjax.experiment.folder.summary import summary
from emgjax.metrics import evaluate


def written(folder):
    return results.read_results(results.write_results(folder))


def values(table, **where):
    for column, value in where.items():
        table = table[table[column] == value]
    assert table["metric"].is_unique
    return dict(zip(table["metric"], table["value"], strict=True))


@pytest.mark.parametrize("kind", [int, str])
def test_operating_point_by_hand(tmp_path, kind):
    label = np.array([0, 0, 3, 3, 3, 3, 3, 3, 9, 9]).astype(kind)
    made = member(
        tmp_path,
        labels=tuple(map(kind, (0, 3, 5, 9, 8))),
        unknown=(kind(9), kind(8)),
        each=2,
        label=label,
        prediction=np.array([0, 5, 5, 3, 0, 3, 5, 3, 3, 3]).astype(kind),
        accepted=np.array([1, 1, 1, 1, 1, 0, 0, 1, 1, 0], bool),
        known=label != kind(9),
        steady=np.arange(10) >= 3,
    )
    expected = {
        "accuracy": 4 / 8,
        "steady_accuracy": 3 / 5,
        "acceptance": 6 / 8,
        "accepted_accuracy": 3 / 6,
        "target_accuracy": 3 / 8,
        "active_error": 3 / 5,
        "unknown_rejection": 1 / 2,
        "rejection:9": 1 / 2,
        "err": 4 / 10,
        "err_unrejected": 6 / 10,
        "err_vote": 7 / 10,  # The votes are 0 5 5 5 0 3 5 3 3 3.
        "false_activations_per_minute": 2 / (0.5 / 60),
        "instability": (5 - 2) / 10,  # The output is - 5 5 3 - - - 3 3 -.
    }
    metrics = evaluate(results.outcomes([made], rest=0))
    assert {name: metrics[name] for name in expected} == pytest.approx(expected)


def test_pooled_rows_pool_windows_and_not_scores(tmp_path):
    folds = [member(tmp_path, fold=f"no {name}", unknown=(name,)) for name in (3, 5)]
    table = written(run(tmp_path, {"m": folds}))
    assert ",".join(table.columns) == "method,protocol,scorer,subject,fold,seed,metric,value"
    known, scores = (
        np.concatenate([getattr(f, n) for f in folds]) for n in ("known", "confidence")
    )
    pooled = values(table, fold="all")
    assert pooled["auroc"] == pytest.approx(roc_auc_score(known, scores))
    assert {"rejection:3", "rejection:5"} < set(pooled)
    assert "rejection:5" not in values(table, fold="no 3")
    assert "simulated" not in pooled


def test_one_fold_still_has_pooled_rows_and_only_metrics_that_apply(tmp_path):
    table = written(run(tmp_path, {"m": [member(tmp_path)]}))
    assert values(table, fold="all") == values(table, fold="a")
    assert not {"oscr", "fpr95", "steady_accuracy"} & set(table["metric"])


def test_undefined_is_empty_and_explained(tmp_path):
    folder = run(tmp_path, {"m": [member(tmp_path, prediction=np.repeat([0, 3, 5], 40))]})
    assert "m,loocv,own,1,all,0,auroc,\n" in results.write_results(folder).read_text()
    assert "undefined" in summary(folder)


def test_failed_members_stay_visible(tmp_path):
    failed = [("m", 1, "b", 0), ("m", 2, "a", 0), ("m", 2, "b", 0), ("lost", 1, "a", 0)]
    folder = run(tmp_path, {"m": [member(tmp_path)], "lost": []}, failed=failed)
    table = written(folder)
    counts = [values(table, method="m", subject="1", fold=f)["failed"] for f in ("a", "b", "all")]
    assert counts == [0, 1, 1]
    assert values(table, subject="2", fold="all") == {"failed": 2}
    assert "m, subject 2, fold b, seed 0" in summary(folder)


def test_summary_averages_seeds_within_subjects_and_keeps_the_ensemble_apart(tmp_path):
    made = [member(tmp_path, s, seed=seed) for s in (1, 2, 10) for seed in (0, 1, "ensemble")]
    folder = run(tmp_path, {"m": made}, setup=dataclasses.replace(SETUP, simulated=True))
    table = written(folder)
    assert list(table["subject"].unique()) == ["1", "2", "10"]
    assert values(table, subject="2", fold="all", seed="0")["simulated"] == 1
    accuracy = np.reshape([np.mean(one.label == one.prediction) for one in made], (3, 3))
    title, _, single, ensemble = summary(folder).splitlines()[:4]
    assert "simulated" in title
    for line, each in ((single, accuracy[:, :2].mean(axis=1)), (ensemble, accuracy[:, 2])):
        assert f"{each.mean():.3f} +- {each.std(ddof=1):.3f}" in line


def test_names_survive_and_are_not_formulas(tmp_path):
    subjects = ["007", "=1+1", "NA", 'Zoë, "left"']
    folder = run(tmp_path, {"@m": [member(tmp_path, name) for name in subjects]})
    assert list(written(folder)["subject"].unique()) == subjects
    assert "'@m,loocv,own,'=1+1," in (tmp_path / "results.csv").read_text(encoding="utf-8")
    assert "@m" in summary(folder)


@pytest.mark.parametrize("text", [None, "", "a,b\n1,2\n"])
def test_a_missing_or_foreign_table_is_refused(tmp_path, text):
    if text is not None:
        (tmp_path / "results.csv").write_text(text)
    with pytest.raises(UserError, match=r"results\.csv"):
        results.read_results(tmp_path)


def test_reading_runs_does_not_need_jax():
    modules = "emgjax.experiment.folder.results, emgjax.experiment.folder.export, emgjax.report"
    code = f"import sys, {modules}; sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_draws_are_averaged_so_that_one_models_scale_does_not_count_against_another(tmp_path):
    def draw(unknown, low, high):
        confidence = np.where(np.repeat((0, 3, 5), 40) == unknown, low, high)
        decisions = {"confidence": confidence, "accepted": confidence > 0.5}
        return member(tmp_path, fold=f"no {unknown}", unknown=(unknown,), **decisions)

    draws = [draw(3, 0.1, 0.2), draw(5, 0.8, 0.9)]
    settings = {"drawn": {"protocol.name": "open_set"}}
    table = written(run(tmp_path, {"drawn": draws, "pooled": draws}, settings=settings))
    averaged, first, second = (
        values(table, method="drawn", fold=fold) for fold in ("all", "no 3", "no 5")
    )
    assert (averaged["auroc"], values(table, method="pooled", fold="all")["auroc"]) == (1, 0.75)
    assert averaged["oscr"] == pytest.approx((first["oscr"] + second["oscr"]) / 2)
    # Each of these is defined in one draw alone.
    assert (averaged["rejection:3"], averaged["rejection:5"]) == (1, 0)
    assert np.isnan(first["accepted_accuracy"])
    assert averaged["accepted_accuracy"] == second["accepted_accuracy"]
