"""URLs where paths belong, and labels that standard output cannot encode."""

import errno
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest
import toy

import emgjax
from emgjax._common.files import local_path
from emgjax.cli import main

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    "command",
    [
        "run --config=lda --workdir=gs://bucket/run",
        "run --config=lda --workdir some+scheme://bucket/run",
        "run --config=lda --tensorboard=s3://bucket/logs",
        "run --config=lda --config.data.path=gs://bucket/data",
        "inspect gs://bucket/data",
        "predict run --save gs:/bucket/model",
    ],
)
def test_the_command_refuses_a_url(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(command.split()) == 2
    assert "gcsfuse" in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize("url", ["gs://bucket/a.html", Path("gs://bucket/a.html")])
def test_python_refuses_a_url(url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = emgjax.load(ROOT / "tests/fixtures/run_v1")
    model = emgjax.Recogniser.load(ROOT / "tests/fixtures/recogniser_v1")
    calls = [lambda u: emgjax.run("lda", u), lambda u: run.report(out=u), run.export, model.save]
    for call in (*calls, emgjax.load, emgjax.Recogniser.load):
        with pytest.raises(emgjax.UserError, match=r"gs://bucket/a.html.* is a URL"):
            call(url)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("path", ["C://runs", "runs/12:30/a", "try:/a", "/home/me/gs:/bucket"])
def test_other_colons_are_paths(path):
    assert local_path(path) == Path(path)


def launch(script, *arguments, folder):
    """With a `gcloud` that only prints the command that it is given."""
    (folder / "gcloud").write_text('#!/bin/bash\necho "${@: -1}"\n')
    (folder / "gcloud").chmod(0o755)
    environment = {"PATH": f"{folder}:{os.defpath}"}
    command = ["bash", ROOT / "launch" / script, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_the_launch_scripts_refuse_a_url_and_need_no_python_3_11(tmp_path):
    tpu = "tpu_vm.sh", "name", "zone", "file:///repository"
    for arguments in (("local.sh", "gs://bucket/run"), (*tpu, "--workdir=gs://bucket/run")):
        done = launch(*arguments, folder=tmp_path)
        assert done.returncode == 2 and "is a URL" in done.stderr and not done.stdout
    done = launch(*tpu, "--workdir=/mnt/a", folder=tmp_path)
    assert "uv venv" in done.stdout and "python3.11" not in done.stdout
    assert done.stdout.index("pip uninstall") < done.stdout.index("file:///repository")
    assert not (tmp_path / "gs:").exists()


def test_a_file_system_that_renames_no_folder_is_refused_before_training(
    tmp_path, monkeypatch, capsys
):
    def as_gcsfuse(*_):
        raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))

    monkeypatch.setattr(Path, "rename", as_gcsfuse)
    assert main(["run", "--config=lda", "--config.data.subjects=1", f"--workdir={tmp_path}"]) == 2
    assert "--rename-dir-limit" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == [".locks"]


def test_the_command_lists_the_cpu_beside_an_accelerator(monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    assert main(["list"]) == 0
    assert os.environ["JAX_PLATFORMS"] == "cuda,cpu"


def test_a_checkpoint_that_finds_no_room_gives_the_cause_and_no_traceback(tmp_path):
    script = """
import pathlib, resource, numpy as np
from emgjax.experiment.folder import orbax_folders
resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, 10**5))
try:
    orbax_folders.save(pathlib.Path("full"), {key: np.random.rand(10**5) for key in "abcd"})
except Exception as error:
    print(orbax_folders.reason(error))
"""
    command = sys.executable, "-c", script
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == os.strerror(errno.EFBIG) and "Traceback" not in done.stderr


@pytest.mark.usefixtures("no_report")
def test_a_label_is_escaped_in_a_summary_and_exact_in_csv(tmp_path, monkeypatch):
    def printed(*arguments):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
        assert main(list(map(str, arguments))) == 0
        assert (sys.stdout.encoding, sys.stdout.errors) == ("cp1252", "strict")
        return sys.stdout.buffer.getvalue()

    monkeypatch.chdir(tmp_path)
    flags = toy.write_csv_files(tmp_path / "data", names={"fist": "握拳"})
    file = tmp_path / "data/1/trial_1.csv"
    assert rb"\u63e1\u62f3" in printed("inspect", file, flags[-1])
    printed("run", "--config=lda", "--workdir=run", "--config.protocol.name=holdout", *flags)
    assert ",握拳," in printed("predict", "run", file).decode("utf-8")
