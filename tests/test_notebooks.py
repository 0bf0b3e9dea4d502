"""The notebooks run from top to bottom, and they and the benchmarks use public names only."""

import ast
import importlib
from pathlib import Path

import nbclient
import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync

import emgjax

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("colab/*.ipynb"))
AFRESH = """
import gc, os
gc.set_threshold(200_000)
gc.freeze()
os.chdir({folder!r})
%reset -f
"""


def has_a_figure(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return any("image/png" in output.get("data", {}) for output in outputs)


def code_of(path):
    if path.suffix == ".py":
        return path.read_text("utf-8")
    cells = nbformat.read(path, as_version=4).cells
    return "\n".join(cell.source for cell in cells if cell.cell_type == "code")


@pytest.fixture(scope="module")
def kernel():
    """One for all notebooks, since importing takes longer than some of them do."""
    manager = AsyncKernelManager()
    run_sync(manager.start_kernel)()
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebooks_run(path, kernel, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(AFRESH.format(folder=str(tmp_path))))
    client = nbclient.NotebookClient(notebook, kernel, timeout=900)
    client.execute()
    client.kc.stop_channels()
    printed = "".join(o.get("text", "") for cell in notebook.cells for o in cell.get("outputs", ()))
    assert has_a_figure(notebook)
    if "emgjax.run(" in code_of(path):
        assert "simulated" in next(tmp_path.glob("runs/*/report.html")).read_text("utf-8")
    else:
        assert float(printed.rsplit("accuracy ", 1)[1][:5]) > 0.7


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebooks_show_a_figure_without_being_run(path):
    assert has_a_figure(nbformat.read(path, as_version=4))


# These two time or compile each call to the device, which no public name exposes.
INSTRUMENTS = ("accelerator.py", "tpu.py")
BENCHMARKS = [path for path in ROOT.glob("benchmarks/**/*.py") if path.name not in INSTRUMENTS]


@pytest.mark.parametrize(
    "path",
    [*NOTEBOOKS, *BENCHMARKS, *ROOT.glob("configs/*.py")],
    ids=lambda path: path.name,
)
def test_only_public_names_are_used(path):
    public = {"emgjax", "emgjax.cli", *(f"emgjax.{name}" for name in emgjax.__all__)}
    for node in ast.walk(ast.parse(code_of(path))):
        if isinstance(node, ast.Import):
            assert {one.name for one in node.names if one.name.startswith("emgjax")} <= public
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("emgjax"):
            assert node.module in public
            assert {one.name for one in node.names} <= {
                *importlib.import_module(node.module).__all__
            }
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_") or node.attr.endswith("__")
