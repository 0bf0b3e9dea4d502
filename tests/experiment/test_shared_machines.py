"""Locks, caches, memory and clusters. Other machines are made up, and no socket is opened."""

import errno
import os
import signal
import socket
import time
import zlib

import jax
import numpy as np
import pytest
import toy

import emgjax
from emgjax._common.xla import use_compilation_cache
from emgjax.experiment import cache, hosts
from emgjax.experiment.folder import lease
from emgjax.experiment.folder.lock import claim
from emgjax.training._memory import host_memory


@pytest.fixture
def short_leases(monkeypatch):
    monkeypatch.setattr(lease, "_RENEW_SECONDS", 0.02)


def flock_gives(monkeypatch, number):
    """Without a number it always succeeds, as it does between nodes where it is node-local."""

    def flock(*_):
        if number:
            raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", flock)


@pytest.mark.usefixtures("short_leases")
@pytest.mark.parametrize("number", [None, errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_second_writer_is_kept_out_where_flock_does_not(number, tmp_path, monkeypatch, caplog):
    flock_gives(monkeypatch, number)
    with claim(tmp_path, (0, 2)) as registered:
        registered()
        if not number:
            monkeypatch.setattr(socket, "gethostname", lambda: "another")
        with claim(tmp_path, (1, 2)):
            pass
        for clashing in (None, (0, 2), (0, 3)):
            refused = pytest.raises(emgjax.UserError, match=rf"Another process \({os.getpid()} on")
            with refused, claim(tmp_path, clashing):
                pass
    with claim(tmp_path):
        assert ("has no locks" in caplog.text) == bool(number)


@pytest.mark.usefixtures("short_leases")
@pytest.mark.parametrize("here", [True, False])
def test_a_killed_holder_keeps_nobody_out(here, tmp_path, monkeypatch):
    flock_gives(monkeypatch, errno.ENOSYS)
    monkeypatch.setattr(lease, "_SILENCE_SECONDS", 1e9 if here else 0.1)
    (tmp_path / ".locks/leases").mkdir(parents=True)
    left = tmp_path / ".locks/leases/run"
    left.write_text(f"{lease._machine() if here else 'another'}\n{2**30}\ntoken\n7")
    with claim(tmp_path):
        assert f"\n{os.getpid()}\n" in left.read_text()
    assert not left.exists()


@pytest.mark.usefixtures("short_leases")
def test_a_run_that_was_taken_for_dead_stops_though_it_ignores_sigint(tmp_path):
    left, epochs = tmp_path / ".locks/leases/run", []

    def take_over(epoch):
        epochs.append(epoch)
        if len(epochs) == 1:
            left.write_text("another\n1\ntoken\n")

    settings = {"encoder.hidden": 4, "train": {"max_epochs": 3000, "patience": None}}
    inherited = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with pytest.raises(KeyboardInterrupt):
            config = emgjax.get_config(None, settings)
            emgjax.run(config, tmp_path, data=toy.dataset((1,)), on_epoch=take_over)
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert len(epochs) < 3000 and left.read_text().startswith("another")


@pytest.fixture
def cached(tmp_path, monkeypatch):
    monkeypatch.setenv("EMGJAX_CACHE", str(tmp_path))
    monkeypatch.setenv("EMGJAX_CACHE_GB", "0.0001")
    for name in ("compiled", "datasets", "windows"):
        (tmp_path / name).mkdir()
    return tmp_path


def test_the_windows_used_longest_ago_go_and_downloads_stay(cached):
    (cached / "datasets/big").write_bytes(bytes(10**6))
    (abandoned := cached / "windows" / f".{'a' * 32}.npz").touch()
    made = []

    def use(key, size=5000):
        for file in (cached / "windows").iterdir():
            os.utime(file, (file.stat().st_mtime - 1e5,) * 2)
        cache.through({"key": key}, lambda: made.append(key) or ({"x": np.zeros(size)}, {}))

    for key in "abacab":
        use(key)
    use("too large", 10**5)
    use("a")
    assert made == ["a", "b", "c", "b", "too large"]
    assert (cached / "datasets/big").exists() and not abandoned.exists()


def test_programs_are_kept_in_the_cache_unless_the_user_has_a_place_for_them(cached, monkeypatch):
    updates = {}
    monkeypatch.setattr(jax.config, "update", updates.__setitem__)
    for chosen, expected in (("mine", None), (None, str(cached / "compiled"))):
        monkeypatch.setattr(type(jax.config), "values", {"jax_compilation_cache_dir": chosen})
        use_compilation_cache()
        assert updates.get("jax_compilation_cache_dir") == expected


def test_compiled_programs_that_are_old_or_cut_short_go(cached, monkeypatch):
    entry = zlib.compress(np.random.default_rng(0).bytes(4000))
    contents = {"old": entry, "a": entry, "b": entry, "cut": entry[:99], "empty": b""}
    for name, content in contents.items():
        (cached / f"compiled/{name}-cache").write_bytes(content)
    os.utime(cached / "compiled/old-cache", (time.time() - 1e5,) * 2)
    cache.tidy()
    assert sorted(path.name for path in cached.glob("compiled/*-cache")) == ["a-cache", "b-cache"]
    (cached / "compiled/a-cache").write_bytes(entry[:-1])
    hosts.set_up_jax()
    assert [path.name for path in cached.glob("compiled/*-cache")] == ["b-cache"]
    monkeypatch.setenv("EMGJAX_CACHE_GB", "lots")
    with pytest.raises(emgjax.UserError, match="EMGJAX_CACHE_GB"):
        cache.tidy()


@pytest.mark.parametrize(
    ("group", "kind", "root", "files"),
    [
        ("0::/job/step", "cgroup2", "/", {"job/step/memory.max": "max", "job/memory.max": 5000}),
        ("0::/", "cgroup2", "/", {"memory.max": 9000, "memory.high": 5000}),
        ("3:cpu:/x\n4:memory:/job/step", "cgroup", "/", {"job/memory.limit_in_bytes": 5000}),
        ("4:memory:/docker/a", "cgroup", "/docker/a", {"memory.limit_in_bytes": 5000}),
    ],
)
def test_the_memory_is_the_least_limit_above_the_process(group, kind, root, files, tmp_path):
    assert host_memory(tmp_path) > 1e8
    (tmp_path / "cgroup").write_text(group)
    (tmp_path / "mountinfo").write_text(f"3 2 0:9 {root} {tmp_path}/fs rw shared:1 - {kind} x rw")
    for name, limit in (files | {"other/memory.max": 1}).items():
        (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "fs" / name).write_text(f"{limit}\n")
    assert host_memory(tmp_path) == 5000


@pytest.fixture
def joined(monkeypatch):
    """What `jax.distributed.initialize` would have been given. It is never called."""
    given = {}
    monkeypatch.setattr("jax.distributed.initialize", lambda *_, **keywords: given.update(keywords))
    for name in [name for name in os.environ if name.startswith(("SLURM", "OMPI", "CUDA"))]:
        monkeypatch.delenv(name)
    return given


@pytest.mark.parametrize(
    ("tasks", "index", "visible", "more", "expected"),
    [
        ("1(x2)", 0, "0,1,2,3", {}, [0, 1, 2, 3]),
        ("1(x2)", 0, "", {}, []),
        ("1,2", 1, "4,5,6,7", {}, [1, 3]),
        ("4(x2)", 3, "0,1", {}, [1]),
        ("2(x2)", 1, "2,3", {"SLURM_GPUS_ON_NODE": "4"}, [0, 1]),
        ("2(x2)", 1, "0,1", {"SLURM_GPUS_PER_TASK": "2"}, [0, 1]),
        ("2(x2)", 1, "0,1,2,3", {"SLURM_GPUS_PER_TASK": "2", "SLURM_GPUS_ON_NODE": "4"}, [1, 3]),
        ("2(x2)", 1, "0,1", {"SLURM_TRES_PER_TASK": "cpu=4,gres/gpu:a100:1"}, [1]),
        ("2(x2)", 1, "1", {"SLURM_TRES_PER_TASK": "gres/gpu=1"}, [0]),
        ("1(x2)", 0, "0,1", {"JAX_LOCAL_DEVICE_IDS": "1"}, None),
    ],
)
def test_slurm_tasks_share_out_all_gpus(tasks, index, visible, more, expected, joined, monkeypatch):
    own = {"SLURM_STEP_TASKS_PER_NODE": tasks, "SLURM_NODEID": "1", "SLURM_LOCALID": str(index)}
    for name, value in (own | more | {"CUDA_VISIBLE_DEVICES": visible}).items():
        monkeypatch.setenv(name, value)
    hosts.join_hosts("")
    assert joined == {"local_device_ids": expected} and hosts.own_gpus({}) is None


@pytest.mark.parametrize(
    ("host", "resolved", "expected"),
    [
        ("node1", "127.0.1.1", "[::]:99"),
        ("node1", "192.0.2.1", "node1:99"),
        ("localhost", "127.0.0.1", "localhost:99"),
        ("127.0.0.1", "127.0.0.1", "127.0.0.1:99"),
    ],
)
def test_the_coordinator_listens_where_others_reach_it(
    host, resolved, expected, joined, monkeypatch
):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: [(0, 0, 0, "", (resolved, 0))])
    hosts.join_hosts(f"{host}:99,0/2")
    assert joined["coordinator_bind_address"] == expected
    with pytest.raises(emgjax.UserError, match="counted from 0"):
        hosts.join_hosts(f"{host}:99,2/2")
