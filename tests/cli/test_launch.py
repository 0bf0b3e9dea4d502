"""The ways to start a run that use other processes. They talk over loopback at most."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import toy

import emgjax
from emgjax.cli import main

ROOT = Path(__file__).parents[2]


@pytest.fixture
def flags(tmp_path):
    files = toy.write_csv_files(tmp_path / "data", subjects=(1, 2))
    small = (
        "--config.encoder.name=mlp",
        "--config.encoder.hidden=8",
        "--config.train.max_epochs=2",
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


@pytest.mark.usefixtures("no_report")
def test_two_distributed_processes(flags, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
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
