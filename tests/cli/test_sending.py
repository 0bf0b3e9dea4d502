"""Decisions over UDP on loopback, and LSL in a network of its own. On simulated signal."""

import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import worn

import emgjax
from emgjax.cli import main

TESTS = Path(__file__).parents[1]
SAVED = str(TESTS / "fixtures/recogniser_v4")


@pytest.fixture
def signal(tmp_path):
    samples = worn.troubled(2)[400:1400]
    np.savetxt(tmp_path / "take.csv", samples, delimiter=",")
    return samples


def received(tmp_path, *flags):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        target = f"udp://127.0.0.1:{listener.getsockname()[1]}"
        assert main(["predict", SAVED, str(tmp_path / "take.csv"), "--send", target, *flags]) == 0
        listener.settimeout(5)
        return [listener.recv(1024).decode() for _ in range(1000 // 10 - 3 + 1)]


def test_a_message_has_the_class_and_its_speed_and_the_last_says_stop(signal, tmp_path):
    recogniser = emgjax.Recogniser.load(SAVED)
    expected = [
        (recogniser.gestures.index(d.gesture), d.intensity) if d.accepted else (-1, 0)
        for d in recogniser.push(signal)
    ]
    messages = received(tmp_path)
    found = [tuple(map(float, message.split(" "))) for message in messages]
    np.testing.assert_allclose(found, [*expected, (-1, 0)], atol=1e-3)
    assert len({number for number, _ in found}) == 4 and messages[-1] == "-1 0.0000\n"


def test_probabilities_go_in_the_order_asked_for_and_a_rejection_is_rest(signal, tmp_path, capsys):
    order = ["open", "rest", "fist", "pinch", "point"]
    messages = received(tmp_path, "--send-format=probabilities", f"--send-order={','.join(order)}")
    rows = np.array([message.split(" ") for message in messages], float)
    decisions = emgjax.Recogniser.load(SAVED).push(signal)
    expected = [order.index(d.gesture if d.accepted else "rest") for d in decisions]
    assert rows[:, :5].argmax(1).tolist() == [*expected, 1]
    assert not rows[rows[:, 1] == 1, 5].any() and rows[:, 5].max() > 0.5
    assert (
        abs(rows[-1, 6] - time.time()) < 600 and "0 is open, 1 is rest" in capsys.readouterr().err
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--send=127.0.0.1:1"], "udp://127.0.0.1:12346"),
        (["--send=udp://127.0.0.1"], "udp://127.0.0.1:12346"),
        (["--send=udp://127.0.0.1:99999"], "udp://127.0.0.1:12346"),
        (["--send=udp://127.0.0.1:9", "--send-order=fist,open"], "each of"),
        (["--send-format=probabilities"], "need --send"),
    ],
)
def test_mistakes_are_named(flags, message, signal, tmp_path, capsys):
    assert main(["predict", SAVED, str(tmp_path / "take.csv"), *flags]) == 2
    assert message in capsys.readouterr().err


def test_an_lsl_stream_is_recorded_trained_on_and_decided_on(tmp_path):
    """LSL looks for peers by multicast, so it only runs where there is nothing but loopback."""
    if not shutil.which("unshare") or subprocess.run(["unshare", "-n", "true"]).returncode:
        pytest.skip("needs a network of its own, from `unshare -n`")
    command = "unshare", "-n", sys.executable, TESTS / "over_lsl.py"
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr[-3000:]
