"""The ways to start a run that use other processes. They talk over loopback at most."""

import importlib.util
import os
import runpy
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import toy

import emgjax
from emgjax.cli import main
from emgjax.training._place import Place

ROOT = Path(__file__).parents[2]
SLOW_TO_PLAN = """
import pathlib, time, emgjax

def slow(windows):
    pathlib.Path("planning").touch()
    time.sleep(600)

def get_config():
    return emgjax.get_config("lda", {"protocol.name": slow})
"""


@pytest.fixture
def flags(tmp_path):
    files = toy.write_csv_files(tmp_path / "data", subjects=(1, 2))
    small = (
        "--config.encoder.name=mlp",
        "--config.encoder.hidden=8",
        "--config.train.max_epochs=2",
        "--config.signal.filter=False",  # Each process would spend a second importing SciPy's.
    )
    return ["--config=sdcnn", *small, "--config.protocol.name=holdout", *files]


def assert_like_one_process(workdir, flags):
    assert main(["run", *flags, f"--workdir={workdir}_alone"]) == 0
    ours, alone = emgjax.load(workdir).results, emgjax.load(f"{workdir}_alone").results
    assert set(ours.subject) == {"1", "2"} and (workdir / "report.html").exists()
    assert ours.value.tolist() == pytest.approx(alone.value.tolist(), abs=1e-4, nan_ok=True)


@pytest.mark.usefixtures("no_report")
def test_the_slurm_script_on_submitits_local_executor(flags, tmp_path):
    script = [sys.executable, ROOT / "launch/slurm.py", "--cluster=local", "--cpus=1"]
    subprocess.run([*script, f"--workdir={tmp_path / 'run'}", *flags], check=True, timeout=900)
    assert len(list((tmp_path / "run/slurm").glob("*_result.pkl"))) == 2
    assert_like_one_process(tmp_path / "run", flags)


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def test_a_slurm_job_saves_before_it_is_queued_again(flags, tmp_path, monkeypatch):
    job, workdir, saved = runpy.run_path(ROOT / "launch/slurm.py")["Run"](), tmp_path / "run", []
    note = Place.note

    def pre_empted(*arguments):
        for number in (signal.SIGTERM, signal.SIGUSR2):
            signal.raise_signal(number)
        return note(*arguments)

    def requeue(*_):
        saved.extend(workdir.glob("checkpoints/unfinished-*"))
        sys.exit(-1)

    monkeypatch.setattr(Place, "note", pre_empted)
    handlers = {
        signal.SIGINT: signal.SIG_IGN,
        signal.SIGTERM: lambda *_: 0,
        signal.SIGUSR2: requeue,
    }
    before = {number: signal.signal(number, handler) for number, handler in handlers.items()}
    try:
        with pytest.raises(SystemExit):
            job([*flags, f"--workdir={workdir}"])
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    assert saved


def test_the_slurm_script_explains_itself_without_submitit(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "submitit", None)
    for flag, status in (("--help", 0), ("--workdir=a", 2)):
        monkeypatch.setattr(sys, "argv", ["slurm.py", flag])
        with pytest.raises(SystemExit, match=str(status)):
            runpy.run_path(ROOT / "launch/slurm.py", run_name="__main__")
    printed = capsys.readouterr()
    assert "--partition" in printed.out and 'pip install ".[slurm]"' in printed.err


def test_the_local_script_fails_if_nothing_started(tmp_path):
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    command = ["bash", ROOT / "launch/local.sh", tmp_path, "--config=sdcn"]
    done = subprocess.run(command, env=os.environ | path, capture_output=True, text=True)
    assert done.returncode == 2 and "sdcnn" in done.stderr and "kill" not in done.stdout


def test_sigterm_stops_a_distributed_run_while_it_plans(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW_TO_PLAN)
    flags = "--config=slow.py", "--config.data.subjects=1", f"--distributed={free_address()},0/1"
    host = subprocess.Popen([sys.executable, "-m", "emgjax", "run", *flags], cwd=tmp_path)
    try:
        while host.poll() is None and not (tmp_path / "planning").exists():
            time.sleep(0.1)
        host.terminate()
        assert host.wait(60) == -signal.SIGTERM
    finally:
        host.kill()


def test_compiling_for_a_tpu_names_what_it_lacks(monkeypatch, capsys):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    for given, message in {
        ("--compile-for=v5e:2x2",): "needs --dry-run",
        ("--dry-run", "--compile-for=a100"): "such as v5e:2x2",
        ("--dry-run", "--compile-for=v5e:2x2"): 'pip install ".[tpu]"',
    }.items():
        assert main(["run", "--config=sdcnn", *given]) == 2 and message in capsys.readouterr().err


def test_the_tpu_compiler_takes_a_runs_programs_with_no_network(flags):
    if not importlib.util.find_spec("libtpu"):
        pytest.skip("needs the tpu extra")
    if not shutil.which("unshare") or subprocess.run(["unshare", "-n", "true"]).returncode:
        pytest.skip("needs `unshare -n`, so that libtpu cannot reach a network")
    command = ["unshare", "-n", sys.executable, "-m", "emgjax", "run", "--dry-run", *flags]
    printed = subprocess.check_output([*command, "--compile-for=v5e:2x2"], text=True)
    assert "compiled for v5e:2x2 in" in printed and "members fit in its 16 GB" in printed


@pytest.mark.usefixtures("no_report")
def test_two_distributed_processes(flags, tmp_path):
    address = free_address()
    command = [sys.executable, "-m", "emgjax", "run", *flags, f"--workdir={tmp_path / 'run'}"]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "1"}
    hosts = [
        subprocess.Popen([*command, f"--distributed={address},{i}/2"], env=environment)
        for i in (0, 1)
    ]
    try:
        assert [host.wait(600) for host in hosts] == [0, 0]
    finally:
        for host in hosts:
            host.kill()
    assert_like_one_process(tmp_path / "run", flags)
