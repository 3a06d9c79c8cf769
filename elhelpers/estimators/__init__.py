"""Least squares and least absolute deviations, for a batch of problems."""

from elhelpers.estimators.lad import least_absolute_deviations
from elhelpers.estimators.ls import least_squares
from elhelpers.estimators.outcome import Estimates, Status

ESTIMATORS = {"ls": least_squares, "lad": least_absolute_deviations}

__all__ = ["ESTIMATORS", "Estimates", "Status", "least_absolute_deviations", "least_squares"]
