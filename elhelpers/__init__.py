"""Empirical likelihood inference for regression with missing responses."""

from elhelpers import datasets, designs, methods, models, paper, plots
from elhelpers.diagnostics import InferenceWarning
from elhelpers.models import broadcasts
from elhelpers.propensity import KernelPropensity, LogisticPropensity
from elhelpers.results import fit, likelihood_ratio
from elhelpers.simulation import simulate

__all__ = [
    "InferenceWarning",
    "KernelPropensity",
    "LogisticPropensity",
    "broadcasts",
    "datasets",
    "designs",
    "fit",
    "likelihood_ratio",
    "methods",
    "models",
    "paper",
    "plots",
    "simulate",
]
