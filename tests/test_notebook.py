"""Runs the tour in a real Jupyter kernel, and looks at what a reader would see."""

import nbformat
import pytest
from nbclient import NotebookClient

from tests.helpers import ROOT


def shown(output):
    if output.output_type == "stream":
        return output.text
    kinds = {"image/png": "figure", "text/html": output.data["text/plain"]}
    return next((name for kind, name in kinds.items() if kind in output.data), "value")


@pytest.mark.slow
def test_each_figure_and_the_progress_bar_appear_once(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    notebook = nbformat.read(ROOT / "docs/tour.ipynb", 4)
    # A slow machine would show a bar for the other runs too.
    quiet = "from hetjax.run import progress; progress._QUIET_SECONDS = 1e9"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(quiet))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    seen = [list(map(shown, cell.outputs)) for cell in notebook.cells if cell.cell_type == "code"]
    assert seen == [[], ["value"], ["Simulating: 100%", "figure"], ["figure"], [], ["figure"]]
