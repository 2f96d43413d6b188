"""Every notebook runs from top to bottom, and so do the examples in the docs."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import boxcox_pymc as bc

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
EXAMPLES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
}


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_is_committed_with_its_outputs(path):
    notebook = nbformat.read(path, 4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert any("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_runs_without_a_warning_of_ours(path, request, monkeypatch):
    if path.stem == "paper":
        monkeypatch.setenv("BOXCOX_PYMC_E1690", str(request.getfixturevalue("e1690_file")))
        monkeypatch.setenv("REPLICATIONS", "3")
    if path.stem == "open_model":
        pytest.importorskip("numpyro")
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, timeout=None, resources={"metadata": {"path": path.parent}}).execute()
    said = "".join(output.get("text", "") for output in outputs(notebook))
    assert not re.search("(Sampling|Data|Prediction)Warning", said), said
    assert any("<progress" in o.get("data", {}).get("text/html", "") for o in outputs(notebook))


@pytest.mark.slow
@pytest.mark.parametrize("page", EXAMPLES)
def test_examples_in_the_docs_run(page, e1690_file, monkeypatch, tmp_path, pyplot):
    monkeypatch.setenv("BOXCOX_PYMC_E1690", str(e1690_file))
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(EXAMPLES[page]), names)
    assert any(isinstance(value, bc.Fit | bc.BoxCoxHazard) for value in names.values())
