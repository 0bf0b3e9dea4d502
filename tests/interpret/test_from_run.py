"""From a run folder to its interpretation."""

import csv
import dataclasses
import json

import numpy as np
import pytest
import toy

import emgjax
from emgjax import UserError
from emgjax.experiment.folder.lock import claim
from emgjax.interpret import features, interpret
from emgjax.interpret.trained import restore

HOSTILE = r"=<b>$\x$"


def trained_run(path, settings, data):
    windows = {"signal.window_ms": 100, "signal.stride_ms": 100}
    run = emgjax.run(settings | windows, path, data=data, report=False)
    return run._folder, run._method(None)


def table(folder, name):
    with (folder.path / "interpret" / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_network_gets_every_part(tmp_path):
    data = toy.dataset()
    setup = dataclasses.replace(data.setup, gestures={"fist": HOSTILE}, simulated=True)
    data = dataclasses.replace(data, setup=setup)
    settings = {
        "inputs.name": "raw",
        "encoder.name": "temporal_cnn",
        "encoder.maps": (4, 4),
        "encoder.first_kernel": 3,
        "encoder.kernel": 3,
        "encoder.dropout": 0.0,
        "loss.name": "cross_entropy",
        "protocol.name": "multi_subject",
        "train.subject_norm": True,
        "train.batch_size": 32,
        "train.learning_rate": 0.03,
        "train.max_epochs": 6,
    }
    folder, method = trained_run(tmp_path, settings, data)
    (tmp_path / "interpret").mkdir()
    (tmp_path / "interpret" / "stale.pdf").touch()
    interpret(folder, method, data, "2")

    html = (tmp_path / "interpret" / "section.html").read_text(encoding="utf-8")
    assert "Left out" not in html and "subject 2" in html and "simulated data" in html
    assert "<b>" not in html and "&lt;b&gt;" in html
    pdfs = {path.stem for path in (tmp_path / "interpret").glob("*.pdf")}
    assert len(pdfs) == html.count("<figure") and "stale" not in pdfs
    assert {"gradcam_noise", "lda_confusion", "probes_error", "mapper_both"} <= pdfs

    assert f"'{HOSTILE}" in {row["gesture"] for row in table(folder, "gradcam_electrodes")}
    found = {(r["subject"], r["formula"]): r for r in table(folder, "gradcam_findings")}
    assert set(found) == {(s, formula) for s in "12" for formula in ("paper", "per electrode")}
    shown = table(folder, "gradcam_electrodes")
    for formula, column in (("paper", "paper_importance"), ("per electrode", "importance")):
        real, noise = (sum(float(r[c]) for r in shown) for c in (column, f"{column}_on_noise"))
        assert float(found["2", formula]["noise_over_real"]) == pytest.approx(noise / real)

    accuracy = {
        (r["family"], r["feature"]): float(r["accuracy"]) for r in table(folder, "lda_accuracy")
    }
    assert len(accuracy) == (79 + 5) + (8 + 2)
    by_subject = [
        float(r["together"]) for r in table(folder, "lda_subjects") if r["family"] == "B2"
    ]
    assert len(by_subject) == 2 and np.mean(by_subject) == pytest.approx(accuracy["B2", "all"])
    # The toy's gestures differ in amplitude alone.
    assert min(accuracy["SAP", "MAV"], accuracy["B2", "all"]) > 0.6 > accuracy["FI", "ZC"]
    errors = {row["target"]: float(row["B1"]) for row in table(folder, "probes_error")}
    assert errors["MAV"] < 0.1 and errors["SKEW"] > 0.5
    both = {row["feature"] for row in table(folder, "mapper_nodes") if row["graph"] == "both"}
    assert len(both) == 79 + 8

    # The last block is the embedding, which the run stored under each subject's own batch norm.
    trained = restore(folder, method, data, None)
    last = features.learned(trained, trained.task.fold.test[::-1])[-1].values[::-1]
    stored = np.concatenate(
        [own.output("embedding") for own in folder.predictions(method.name, "max_probability")]
    )
    np.testing.assert_allclose(last.reshape(stored.shape), stored, atol=1e-4)


@pytest.fixture
def lda_run(tmp_path):
    data = toy.dataset()
    return *trained_run(tmp_path, {"inputs.name": "features", "loss.name": "lda"}, data), data


def test_parts_that_do_not_apply_are_explained(lda_run):
    folder, method, data = lda_run

    def read_only_the_second(subject):
        assert subject == 2
        return data.read(subject)

    interpret(folder, method, dataclasses.replace(data, read=read_only_the_second), 2)
    html = (folder.path / "interpret" / "section.html").read_text(encoding="utf-8")
    assert html.count("Left out") == 3 and "tested on subject 2" in html
    assert {row["graph"] for row in table(folder, "mapper_nodes")} == {"handcrafted"}


def test_refusals(lda_run):
    folder, method, data = lda_run
    with pytest.raises(UserError, match="Unknown test subject 9"):
        interpret(folder, method, data, 9)
    with pytest.raises(UserError, match="subject 1 has changed"):
        interpret(folder, method, toy.dataset(edit=lambda signal, *_: 2 * signal), None)
    with claim(folder.path), pytest.raises(UserError, match="Another process"):
        interpret(folder, method, data, None)
    for file in list(folder.path.glob("trainings/*")):
        others = {k: v for k, v in json.loads(file.read_text()).items() if "/1." not in k}
        file.rename(renamed := file.with_stem(f"{file.stem}0"))
        renamed.write_text(json.dumps(others))
    assert restore(folder, method, data, None).subject == 2
    with pytest.raises(UserError, match="no trained member"):
        interpret(folder, method, data, 1)
    assert not (folder.path / "interpret").exists()
