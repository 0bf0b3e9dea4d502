"""LibEMG's own controller and Fitts test, on the messages of `emgjax predict --send`.

    python benchmarks/libemg_controller.py LIBEMG_PYTHON

LIBEMG_PYTHON is the Python of an environment that has LibEMG. The signal is simulated, and the
messages go over loopback.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import emgjax
from emgjax.cli import main

LISTENER = """
import json, os, sys, time
os.environ["SDL_VIDEODRIVER"] = os.environ["SDL_AUDIODRIVER"] = "dummy"
from libemg.environments.controllers import ClassifierController
from libemg.environments.fitts import FittsConfig, ISOFitts

form, count, classes = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
controller = ClassifierController(form, classes, port=0)
print("port", controller.sock.getsockname()[1], flush=True)
heard = []
read = controller.get_data
deadline = time.monotonic() + 60
fitts = None

def over():
    return len(heard) == count or time.monotonic() > deadline

def noted(info):
    data = read(info)
    if data:
        heard.append([data[0][0], data[-1][0]])
    if fitts and over():
        fitts.done = True
    return data

controller.get_data = noted
if form == "probabilities":
    directions = dict(enumerate(["N", "E", "S", "W"] + ["NM"] * (classes - 4)))
    fitts = ISOFitts(controller, FittsConfig(num_trials=100), prediction_map=directions)
    fitts.run()
while not over():
    noted(["predictions", "pc"])
print("heard", json.dumps(heard))
"""


def said(listener, word):
    """The rest of the listener's next line that begins with that word. LibEMG prints others."""
    line = next(line for line in listener.stdout if line.startswith(word))
    return line.removeprefix(word).strip()


def check(python, form, recogniser, signal, scratch):
    decisions = recogniser.push(signal)
    gestures = recogniser.gestures
    rejected = -1 if form == "predictions" else gestures.index(recogniser.setup.rest)
    expected = [
        (gestures.index(d.gesture), d.intensity) if d.accepted else (rejected, 0) for d in decisions
    ]
    command = python, "-c", LISTENER, form, str(len(decisions)), str(len(gestures))
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=scratch) as listener:
        port = said(listener, "port")
        files = str(scratch / "saved"), str(scratch / "take.npy"), f"--out={scratch / 'out.csv'}"
        main(["predict", *files, f"--send=udp://127.0.0.1:{port}", f"--send-format={form}"])
        heard = json.loads(said(listener, "heard"))
    same = np.isclose(heard, expected, atol=1e-3).all(1).sum()
    rejections = sum(not decision.accepted for decision in decisions)
    print(f"{form}: {same} of {len(decisions)} read as they were decided, {rejections} rejections")


def check_both(python, scratch):
    config = emgjax.get_config("everyday", {"data.subjects": 1})
    recogniser = emgjax.run(config, scratch / "run", report=False).recogniser()
    recogniser.save(scratch / "saved")
    signal = emgjax.load_dataset("simulated", subjects=[1]).read(1)[-1].signal[:8000]
    np.save(scratch / "take.npy", signal)
    for form in ("predictions", "probabilities"):
        recogniser.reset()
        check(python, form, recogniser, signal, scratch)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        check_both(sys.argv[1], Path(folder))
