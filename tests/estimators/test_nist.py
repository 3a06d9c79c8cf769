"""NIST's certified nonlinear regressions. Their files are not part of this repository."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import elhelpers as el

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "reference" / "nist"
FORMULAS = {
    "BoxBOD": "b1*(1 - exp(-b2*x))",
    "Chwirut1": "exp(-b1*x)/(b2 + b3*x)",
    "Chwirut2": "exp(-b1*x)/(b2 + b3*x)",
    "DanWood": "b1*x^b2",
    "Eckerle4": "b1/b2*exp(-0.5*((x - b3)/b2)^2)",
    "Gauss1": "b1*exp(-b2*x) + b3*exp(-(x - b4)^2/b5^2) + b6*exp(-(x - b7)^2/b8^2)",
    "Kirby2": "(b1 + b2*x + b3*x^2)/(1 + b4*x + b5*x^2)",
    "Lanczos3": "b1*exp(-b2*x) + b3*exp(-b4*x) + b5*exp(-b6*x)",
    "MGH09": "b1*(x^2 + x*b2)/(x^2 + x*b3 + b4)",
    "MGH17": "b1 + b2*exp(-x*b4) + b3*exp(-x*b5)",
    "Misra1a": "b1*(1 - exp(-b2*x))",
    "Misra1c": "b1*(1 - (1 + 2*b2*x)^(-0.5))",
    "Nelson": "b1 - b2*x*exp(-b3*z)",
    "Rat42": "b1/(1 + exp(b2 - b3*x))",
    "Roszman1": "b1 - b2*x - arctan(b3/(x - b4))/pi",
    "Thurber": "(b1 + b2*x + b3*x^2 + b4*x^3)/(1 + b5*x + b6*x^2 + b7*x^3)",
}

pytestmark = pytest.mark.skipif(
    not FOLDER.is_dir(), reason=f"NIST's reference files are not in {FOLDER}"
)


def read(name):
    """Return the data, the two starts, the certified values and their sum of squares."""
    text = (FOLDER / f"{name}.dat").read_text()
    rows = re.findall(r"^\s*b\d+\s*=\s*(\S+)\s+(\S+)\s+(\S+)\s+\S+\s*$", text, re.MULTILINE)
    *starts, certified = np.array(rows, dtype=float).T
    columns = np.loadtxt(text.rsplit("Data:", 1)[1].splitlines()[1:]).T
    data = dict(zip("yxz", columns, strict=False))
    if name == "Nelson":
        data["y"] = np.log(data["y"])
    return data, starts, certified, float(re.search(r"Sum of Squares:\s*(\S+)", text)[1])


@pytest.mark.parametrize("start", [1, 2])
@pytest.mark.parametrize("name", FORMULAS)
def test_six_digits_from_each_start(name, start):
    data, starts, certified, total = read(name)
    values = {f"b{j + 1}": value for j, value in enumerate(starts[start - 1])}
    found = el.fit(f"y ~ {FORMULAS[name]}", data, start=values)
    assert found.converged
    assert_allclose(found.params[list(values)], certified, rtol=1e-6)
    assert found.objective == pytest.approx(total, rel=1e-8)
