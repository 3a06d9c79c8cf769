"""The package as a whole: its imports, its layers and its docstrings' examples."""

import ast
import doctest
import graphlib
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import elhelpers

ROOT = Path(elhelpers.__file__).parent
#: Each layer's modules and subpackages. They may import from their own layer and earlier ones.
LAYERS = [
    "arrays names diagnostics linalg memory progress datasets",
    "formula columns signatures",
    "differences models symbolic starts checks inputs sample",
    "estimators kernel propensity batch",
    "capping scores support",
    "statistics",
    "procedure calibration",
    "minimise criteria profile intervals regions",
    "laws designs methods paper simulation",
    "results plots replication",
]
LAYER = {name: k for k, names in enumerate(LAYERS) for name in names.split()}
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(ROOT.rglob("*.py"))
}


def imports(nodes):
    """Return the library's modules that these statements import."""
    found = set()
    for node in nodes:
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "Write imports in full."
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else node.module for name in names}
    return found & set(MODULES)


def test_a_module_imports_from_no_later_layer():
    assert {m.split(".")[1] for m in MODULES if "." in m} <= set(LAYER), "Add it to LAYERS."
    for module, path in MODULES.items():
        if module != "elhelpers":
            own = module.split(".")[1]
            for other in imports(ast.walk(ast.parse(path.read_text()))):
                assert LAYER[other.split(".")[1]] <= LAYER[own], f"{module} imports {other}"


def test_no_modules_import_each_other_while_loading():
    graph = {name: imports(ast.parse(path.read_text()).body) for name, path in MODULES.items()}
    assert list(graphlib.TopologicalSorter(graph).static_order())[-1] == "elhelpers"


def test_heavy_libraries_load_only_when_they_are_needed():
    script = """
import sys
import elhelpers as el

def loaded():
    print(sorted({"sympy", "matplotlib", "statsmodels"} & set(sys.modules)))

loaded()
data = el.datasets.chwirut1()
el.fit(el.models.chwirut, x=data["x"], y=data["y"], start=[0.1, 0.01, 0.02]).mean().conf_int()
loaded()
el.plots.use_style()
loaded()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.splitlines() == ["[]", "[]", "['matplotlib']"]


@pytest.mark.parametrize("name", [n for n, path in MODULES.items() if ">>> " in path.read_text()])
def test_the_examples_in_docstrings_run(name):
    result = doctest.testmod(importlib.import_module(name), verbose=False)
    assert result.attempted and not result.failed
