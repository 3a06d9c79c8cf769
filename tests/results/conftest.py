"""One well-behaved nonlinear data set, shared by the tests of the results."""

import pytest

from tests.results import decay


@pytest.fixture(scope="session")
def fits():
    """Its LS and LAD fits."""
    return {method: decay.fit(method=method) for method in ("ls", "lad")}


@pytest.fixture(scope="session")
def fit(fits):
    """Its LS fit."""
    return fits["ls"]
