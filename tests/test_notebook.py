"""Run the notebook in a real kernel, which listens on 127.0.0.1."""

import base64
import io
import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

NOTEBOOK = Path(__file__).parents[1] / "examples" / "tour.ipynb"
TRAIN = 'wnv_training.train("kelly/classic", "runs/pg", algo="pg", steps=500, rounds=2);'


def test_the_notebook_trains_changes_a_market_and_sweeps_and_all_shows_inline(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(TRAIN))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]

    def shown(kind):
        return [output.data[kind] for output in outputs if kind in output.get("data", ())]

    printed = "".join(output.text for output in outputs if output.get("name") == "stdout")
    regrets = {name: float(own) for name, own in re.findall(r"(.*): (?:settled regret )?([\d.]+)%", printed)}
    assert regrets["4 operators"] < 1.0
    assert regrets["new equilibrium"] < regrets["old equilibrium"] / 10
    assert "learned among 4 operators, and plays among 8" in printed
    html = "".join(shown("text/html"))
    assert "<td>sum rate (Mbit/s)</td>" in html
    assert all(f'{title} <progress value="1.000">' in html for title in ("Benchmark", "Training"))
    (gif,), (png,) = shown("image/gif"), shown("image/png")
    assert Image.open(io.BytesIO(base64.b64decode(gif))).n_frames == 8
    assert Image.open(io.BytesIO(base64.b64decode(png))).width > 1000
