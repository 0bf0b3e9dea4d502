import pytest

import emgjax
from emgjax.cli import main
from emgjax.config.labels import ByMethod
from emgjax.config.loading import labelled_config
from emgjax.config.sweeps import expand

SWAP = {"loss.name": "svm"}
SMALL = {"data.subjects": 1, "signal.stride_ms": 500}


@pytest.mark.parametrize(
    ("source", "overrides", "names"),
    [
        ("recommended", {"loss.name": "triplet"}, ["recommended (loss=triplet)"]),
        ("lda", SWAP | {"inputs.name": "mav"}, ["lda (inputs=mav, loss=svm)"]),
        ("lda", {"loss.name": "lda", "protocol.name": "loocv"}, ["lda"]),
        ("lda", SWAP | {"name": "lda"}, ["lda"]),
        ("demo", SWAP | {"sweep.only": ("svm", "dcnn")}, ["svm", "dcnn (loss=svm)"]),
    ],
)
def test_a_swapped_part_shows_in_the_name(source, overrides, names):
    assert [flat["name"] for flat in expand(labelled_config(source, overrides))] == names


def test_a_name_that_a_file_sets_is_kept(tmp_path):
    (file := tmp_path / "study.py").write_text("def get_config():\n    return {'name': 'mine'}")
    assert labelled_config(file, SWAP).name == "mine"


def test_the_plain_name_finds_a_labelled_method_only_if_there_is_no_doubt():
    assert ByMethod({"a (loss=svm) loss.c=1": 1})["a loss.c=1"] == 1
    assert ByMethod({"a (loss=svm)": 1, "a": 2}).get("a") == 2
    assert "a" not in ByMethod({"a (loss=svm)": 1, "a (loss=center)": 2})


@pytest.mark.parametrize(
    ("begun", "names"),
    [(None, ["lda (loss=svm)"]), (SWAP, ["lda"]), ({}, ["lda", "lda (loss=svm)"])],
)
def test_the_command_labels_a_method_unless_the_folder_has_it(tmp_path, monkeypatch, begun, names):
    monkeypatch.setattr("emgjax.report.write_report", lambda *_: None)
    if begun is not None:
        emgjax.run(emgjax.get_config("lda", SMALL | begun), tmp_path)
    trained = {file: file.stat().st_mtime_ns for file in tmp_path.glob("trainings/*")}
    flags = [f"--config.{key}={value}" for key, value in (SMALL | SWAP).items()]
    assert not main(["run", "--config=lda", f"--workdir={tmp_path}", *flags])
    run = emgjax.load(tmp_path)
    assert list(run.methods) == list(run.results["method"].unique()) == names
    assert all(file.stat().st_mtime_ns == time for file, time in trained.items())
    assert len(list(tmp_path.glob("trainings/*"))) == len(names)
    assert run.predictions("lda") and run.methods["lda"]["name"] == names[0]
