import gc
import os
from pathlib import Path

import pytest
import quickening

# Where libtpu is installed, starting JAX would otherwise ask a cloud's metadata server for TPUs.
os.environ.update(JAX_PLATFORMS="cpu", TPU_SKIP_MDS_QUERY="1", JAX_NUM_CPU_DEVICES="2")


def pytest_configure(config):
    """JAX reads the environment when it is imported, so this file imports it only in fixtures."""
    quickening.compile_sooner()
    quickening.trace_sooner()
    quickening.keep_to_one_core()
    if cache := getattr(config, "cache", None):
        quickening.share_programs(cache.mkdir("compiled"))


@pytest.fixture(autouse=True)
def survivors_left_unswept():
    """What outlives a test is mostly in JAX's caches, and stays there."""
    yield
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def own_parts_anew(monkeypatch):
    """Two tests' parts of one name would look like an edit, which empties all of JAX's caches."""
    monkeypatch.setattr("emgjax.config.own_code._latest", {})


@pytest.fixture(scope="session", autouse=True)
def compiled_on_demand():
    """Many of the tests' recognisers are never pushed to, and compiling one takes seconds."""
    from on_demand import StreamOnDemand

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("emgjax.recognition.Stream", StreamOnDemand)
        yield


@pytest.fixture
def compiled_at_once(monkeypatch):
    """A new recogniser compiles as it does for users. For tests of compiling, or with a clock."""
    from emgjax.recognition.compiling import Stream

    monkeypatch.setattr("emgjax.recognition.Stream", Stream)


@pytest.fixture
def optimised():
    """For the tests whose models are not tiny."""
    import jax

    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keeps the tests out of the user's cache."""
    os.environ["EMGJAX_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds the real recordings, a subfolder per data set."""
    folder = os.environ.get("EMGJAX_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the real recordings: set EMGJAX_DATA to the folder that holds them")
    return Path(folder)


@pytest.fixture
def no_report(monkeypatch):
    """Skips drawing the report, which takes longer than a small run."""
    monkeypatch.setattr("emgjax.report.write_report", lambda folders, out: out)


@pytest.fixture
def empty_figures(monkeypatch):
    """For tests of a report's text. Laying out and saving the figures takes most of its time."""

    def save(figure, file, **options):
        if isinstance(file, Path):
            file.touch()

    monkeypatch.setattr("emgjax.report.page.Page._lay_out", lambda page, figure: None)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", save)


@pytest.fixture(autouse=True)
def retried_at_once(monkeypatch):
    monkeypatch.setattr("emgjax._common.files.RETRY_SECONDS", (0, 0))
