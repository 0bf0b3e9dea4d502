"""The main configs with the XLA options that users get. The other tests turn optimising off."""

import os
import subprocess
import sys
from pathlib import Path

import quickening

SCRIPT = """
import jax, streamed, toy, emgjax

assert not jax.config.read("jax_disable_most_optimizations")
data = toy.dataset((1,))
brief = {"recommended": {}, "everyday": {}, "sdcnn": {"train.max_epochs": 5}}
for name, settings in brief.items():
    run = emgjax.run(emgjax.get_config(name, settings), name, data=data, report=False)
    print(streamed.means(run).accuracy)
# This wearer lags the cues, which caps the accuracy of single windows.
print(streamed.means(streamed.run_on(streamed.dataset((1,)), "stream")).gestures_found)
"""


def test_each_learns_in_a_whole_run(tmp_path):
    environment = quickening.as_users_compile()
    paths = str(Path(__file__).parents[1]), *sys.path
    environment["PYTHONPATH"] = os.pathsep.join(paths)
    command = sys.executable, "-c", SCRIPT
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    *accuracies, found = map(float, done.stdout.split())
    assert len(accuracies) == 3 and min(accuracies) > 0.8 and found == 1
