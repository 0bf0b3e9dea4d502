"""Runs the notebooks and saves their output, so that they can be read without running.

python colab/refresh.py [NOTEBOOK ...]
"""

import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat

HERE = Path(__file__).parent

for path in map(Path, sys.argv[1:]) if sys.argv[1:] else sorted(HERE.glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as scratch:
        nbclient.execute(notebook, cwd=scratch, timeout=900, record_timing=False)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        # Progress bars and warnings describe one machine.
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, path)
