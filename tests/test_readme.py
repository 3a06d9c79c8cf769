"""The README's example runs, its links lead somewhere, and its figures are the book's."""

import json
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8")


@pytest.mark.filterwarnings("error::elhelpers.InferenceWarning")
def test_the_example_runs(capsys):
    (code,) = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    exec(code, {})
    assert "116 observed, 37 missing" in capsys.readouterr().out


def test_the_links_exist():
    targets = re.findall(r"\]\(([^)]+)\)", README)
    assert targets
    assert [target for target in targets if not (ROOT / target).exists()] == []


def test_the_headline_figures_are_those_that_the_book_computes():
    cells = json.loads((ROOT / "tests/expected/coverage.json").read_text("utf-8"))
    lines = [line for cell in cells for line in cell]
    table = {name: rest for name, *rest in (line.split(" | ") for line in lines) if len(rest) == 4}
    (mean,) = (line.split()[-1] for line in lines if "coverage-mean-100" in line)
    text = " ".join(README.split())
    assert f"covers {table['exact'][0]} at a nominal" in text
    assert f"covers {table['quadratic'][0]} with a median area of {table['quadratic'][2]}." in text
    assert f"covers {table['capped'][0]} with an area of {table['capped'][2]}." in text
    assert f"({mean} with 100 rows" in text
