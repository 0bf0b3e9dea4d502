"""An edit to what an own part computes is noticed, wherever it is, and nothing else is."""

import json
import os
import runpy
import shutil
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
import pytest
import toy

import emgjax
from emgjax._common.digests import Digest, same_code
from emgjax.config.own_code import digest

FIXTURES = Path(__file__).parents[1] / "fixtures"
IMPORTS = """
import abc, argparse, collections, dataclasses, enum, functools, logging, os, pathlib, threading
import flax.linen as nn, jax, jax.numpy as jnp, numpy as np, optax, emgjax
"""
HELPERS = "K = EDIT\ndef scale(x): return K * x\ndef unused(): return 'OTHER'\n"
# Each defines `part`, in which EDIT is a number that matters and OTHER is one that does not.
PARTS = {
    "module attribute": "import HELPERS\ndef part(x): return HELPERS.scale(x)",
    "module constant": "import HELPERS as h\ndef part(x): return h.K",
    "import within": "def part(x):\n  from HELPERS import scale\n  return scale(x)",
    "module within": "def part(x):\n  import HELPERS\n  return HELPERS.scale(x)",
    "comprehension": "def f(x): return EDIT\ndef part(x): return [f(y) for y in x]",
    "nested": "K = EDIT\ndef part(x):\n  def inner(): return lambda: K\n  return inner",
    "recursion": "def f(x): return part(x) + EDIT\ndef part(x): return f(x)",
    "comment": "def part(x):\n  'Is OTHER.'\n  return x in {'a', 'b', 'c', EDIT}  # OTHER",
    "default": "K = EDIT\ndef f(x, k=K): return k\ndef part(x): return f(x)",
    "keyword": "K = EDIT\ndef part(x, *, k=(K, jnp.tanh)): return k",
    "closure": "def make(k): return lambda x: [k for _ in x]\npart = make(EDIT)",
    "table": "T = {'a': [lambda x: EDIT], 'b': {'c', 'd', 'e'}}\ndef part(x): return T[x]",
    "array": "W = np.zeros(9999); W[5000] = EDIT\ndef part(x): return W @ x",
    "jax array": "W = jnp.zeros(9999).at[5000].set(EDIT)\ndef part(x): return W.T",
    "small digits": "W = np.array([1 + EDIT * 1e-12])\ndef part(x): return W",
    "key": "K = jax.random.key(EDIT)\ndef part(x): return K",
    "generator": "R = np.random.default_rng(EDIT); R.random(OTHER)\ndef part(x): return R.random()",
    "unseeded": "from numpy.random import normal\nR = np.random.default_rng()\n"
    "def part(x): return R.random() + normal() + EDIT",
    "library function": "f = [0, nn.relu, jnp.tanh][EDIT]\ndef part(x): return f(x)",
    "library closure": "s = optax.linear_schedule(EDIT, 0, 9)\ndef part(x): return s(x)",
    "initialiser": "i = nn.initializers.normal(EDIT)\ndef part(x): return i(x)",
    "jit": "@jax.jit\ndef f(x): return EDIT\ndef part(x): return f(x)",
    "jit of partial": "part = jax.jit(functools.partial(jnp.roll, shift=EDIT))",
    "vmap": "part = jax.vmap(lambda x: x, in_axes=EDIT)",
    "transformation": "part = [0, jax.grad, jax.vmap][EDIT](lambda x: x)",
    "custom rule": "@jax.custom_vjp\ndef part(x): return x\n"
    "part.defvjp(lambda x: (x, None), lambda _, g: (EDIT * g,))",
    "decorator": "def d(f):\n  @functools.wraps(f)\n  def w(x): return EDIT * f(x)\n  return w\n"
    "part = d(jnp.sum)",
    "cached": "@functools.cache\ndef f(): return EDIT\nf()\ndef part(x): return f()",
    "field": "class part(nn.Module):\n  width: int = EDIT\n  def __call__(s, x): return x",
    "private field": "class part(nn.Module):\n  _K = EDIT\n  def __call__(s, x): return s._K",
    "base": "class B(nn.Module):\n  @nn.compact\n  def __call__(s, x): return EDIT\n"
    "class part(B): pass",
    "property": "class part(nn.Module):\n  @property\n  def k(s): return EDIT",
    "static": "class part(abc.ABC):\n  @staticmethod\n  def k(): return EDIT",
    "lifted": "class B(nn.Module):\n  def __call__(s, x): return EDIT\npart = nn.remat(B)",
    "head": "class H(nn.Module):\n  k: int\npart = emgjax.Loss(lambda o, b: 0, head=H(EDIT))",
    "layer": "layer = nn.Dense(EDIT)\ndef part(x): return layer(x)",
    "object": "class C:\n  def __init__(s, k): s.k = k\n  def __call__(s): pass\npart = C(EDIT)",
    "object's code": "class C:\n  def __call__(s): return EDIT\npart = C()",
    "slots": "class C:\n  __slots__ = ('k',)\n  def f(s): pass\nc = C(); c.k = EDIT; part = c.f",
    "dataclass": "@dataclasses.dataclass\nclass C:\n  def __call__(s): return EDIT\npart = C()",
    "private state": "class C:\n  def f(s): pass\n"
    "c = C(); c._k = collections.deque([EDIT]); part = c.f",
    "constants": "class C: k = EDIT\ndef part(x): return C.k",
    "frame": "import pandas\nT = pandas.DataFrame({EDIT: [0.5]})\ndef part(x): return T.sum()",
    "named tuple": "P = collections.namedtuple('P', 'k')(EDIT)\ndef part(x): return P.k",
    "enum": "class E(enum.Enum):\n  A = EDIT\ndef part(x): return E.A.value",
    "arguments": "a = argparse.Namespace(k=EDIT, shard=OTHER)\ndef part(x): return a.k",
    "config": "c = emgjax.get_config(None, {'loss.k': EDIT, 'seed': OTHER})\n"
    "def part(x): return c.loss.k",
    "by name": "def f(): return EDIT\ndef part(x): return globals()['f']()",
    "handles": "log, lock = logging.getLogger('a'), threading.Lock()\n"
    "def part(x): log.info(lock); return EDIT",
    "file": "F = pathlib.Path(__file__).with_name('w.npy'); np.save(F, EDIT)\n"
    "def part(x): return np.load(F)",
}


def define(text, folder, edit=1, other=1, prompt=False):
    def filled(text):
        return text.replace("EDIT", str(edit)).replace("OTHER", str(other))

    folder = folder / uuid.uuid4().hex
    folder.mkdir()
    (folder / "own_helpers.py").write_text(filled(HELPERS))
    text = filled(text).replace("HELPERS", "own_helpers")
    (folder / "mine.py").write_text("\n" * other + IMPORTS + text)
    sys.path.insert(0, str(folder))
    try:
        if prompt:
            exec(compile(IMPORTS + text, "<stdin>", "exec"), scope := {"__name__": "__main__"})
        else:
            scope = runpy.run_path(str(folder / "mine.py"))
        return digest(scope["part"], {})
    finally:
        sys.path.pop(0)
        sys.modules.pop("own_helpers", None)


@pytest.fixture
def traces_are_kept(monkeypatch):
    monkeypatch.setattr("jax.clear_caches", lambda: None)


@pytest.mark.usefixtures("traces_are_kept")
@pytest.mark.parametrize("case", PARTS)
def test_only_an_edit_that_matters_is_noticed(case, tmp_path):
    first = define(PARTS[case], tmp_path)
    assert not same_code(first, define(PARTS[case], tmp_path, edit=2))
    assert same_code(first, define(PARTS[case], tmp_path, other=2))
    if case != "file":
        assert same_code(first, define(PARTS[case], tmp_path, prompt=True))
        assert not same_code(first, define(PARTS[case], tmp_path, edit=2, prompt=True))


@pytest.mark.usefixtures("traces_are_kept")
def test_another_process_agrees(tmp_path):
    script = (
        "import json, pathlib, runpy, sys; t = runpy.run_path(sys.argv[1]); "
        "print(json.dumps({k: t['define'](v, pathlib.Path()) for k, v in t['PARTS'].items()}))"
    )
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    environment = os.environ | {"PYTHONHASHSEED": "7", "PYTHONPATH": path}
    command = [sys.executable, "-c", script, __file__]
    theirs = json.loads(subprocess.check_output(command, cwd=tmp_path, env=environment))
    assert [k for k, v in PARTS.items() if not same_code(theirs[k], define(v, tmp_path))] == []


def test_another_python_compares_by_source():
    stored = Digest("a", "b", "c", "3.11.7")
    assert same_code(stored.text, stored._replace(compiled="x", python="3.12.1").text)
    assert not same_code(stored.text, Digest("a", "x", "y", "3.12.1").text)
    assert not same_code(stored.text, stored._replace(compiled="x").text)


def test_a_memo_or_a_counter_that_the_part_keeps_is_no_change():
    memo, log, calls = {}, [], 0

    def part(x):
        nonlocal calls
        calls += 1
        log.append(x)
        memo[x] = x
        return memo[x]

    before = digest(part, {})
    part(1)
    assert same_code(before, digest(part, {}))


@pytest.mark.usefixtures("traces_are_kept")
@pytest.mark.parametrize("origin", [None, "dir_info"])
def test_an_installed_package_counts_only_if_it_came_from_a_folder(origin, tmp_path):
    def installed(version):
        site = tmp_path / str(version) / "site-packages"
        (info := site / "lab-1.dist-info").mkdir(parents=True)
        (info / "RECORD").write_text("lab.py,,\n")
        (info / "direct_url.json").write_text(json.dumps({origin: {}}))
        (site / "lab.py").write_text(f"def scale(x): return {version} * x")
        scale = runpy.run_path(str(site / "lab.py"), run_name="lab")["scale"]
        return digest(lambda x: scale(x), {})

    assert same_code(installed(1), installed(2)) == (origin is None)


def config(**changes):
    own = {"encoder.name": "mlp", "encoder.hidden": 4, "train.max_epochs": 2}
    return emgjax.get_config(None, own | changes)


def run(settings, folder, subjects=(1,)):
    return emgjax.run(settings, folder, data=toy.dataset(subjects), report=False)


def test_a_helper_typed_again_is_refused_and_a_new_folder_runs_the_new_one(tmp_path):
    def losses(folder):
        done = run(config(**{"loss.name": scope["loss"]}), folder)
        return done._folder.trainings(*done.methods)[0].train_loss

    typed = "def loss(outputs, batch): return sum(f(x) for x in [outputs.embedding]).mean()"
    exec(f"{typed}\ndef f(x): return x * x", scope := {})
    first = losses(tmp_path / "a")
    assert losses(tmp_path / "a") == first
    exec("def f(x): return x * x + 100", scope)
    with pytest.raises(emgjax.UserError, match="code of your own loss has changed"):
        losses(tmp_path / "a")
    assert losses(tmp_path / "b")[0] == pytest.approx(first[0] + 100, rel=1e-3)


def test_settings_that_json_cannot_hold_are_compared_by_what_they_are(tmp_path):
    def settings(middle):
        def fit(train, validation, rng, *, squash=lambda x: x, weights=None):
            return {"level": squash(weights[5000])}

        def flat(state, outputs):
            return outputs.logits.argmax(1), np.full(len(outputs.logits), state["level"])

        weights = np.where(np.arange(9999) == 5000, middle, 0)
        own = {"scorers": emgjax.Scorer(flat, fit=fit), "scoring.flat.weights": weights}
        return emgjax.get_config("lda", own | {"protocol.name": "holdout"})

    kept = [settings(0.5), settings(0.5)]  # Both are held, so that their addresses differ.
    for unchanged in kept:
        assert run(unchanged, tmp_path).predictions()[0].confidence[0] == 0.5
    with pytest.raises(emgjax.UserError, match=r"your own scoring.* has changed"):
        run(settings(0.25), tmp_path)


def test_a_first_release_folder_says_once_what_it_cannot_vouch_for(tmp_path, caplog):
    folder = shutil.copytree(FIXTURES / "run_v1_stopped", tmp_path / "run")
    text, file = (FIXTURES / "own_parts.py").read_text(), tmp_path / "own_parts.py"
    file.write_text(text.replace("1.001", "1.002"))
    with pytest.raises(emgjax.UserError, match="own loss has changed"):
        run(file, folder)
    file.write_text(text)
    run(file, folder)
    file.write_text(text.replace("batch.mask)", "batch.mask)  # A comment."))
    assert run(file, folder).predictions()
    assert caplog.text.count("from the first release") == 1
    stored = emgjax.load(folder)._folder
    keys = stored.records(*stored.methods)
    assert [key.split("/")[-1] for key in keys if "1.margin" in key] == ["1.margin-2701eace"]
