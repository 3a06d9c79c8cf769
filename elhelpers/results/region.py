"""A confidence region for two parameters of one data set."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from elhelpers.arrays import Bools, Floats
from elhelpers.criteria import Criterion
from elhelpers.criteria.along import Along
from elhelpers.intervals import extent
from elhelpers.memory import require_memory
from elhelpers.names import listing
from elhelpers.progress import progress_bar
from elhelpers.regions import flood
from elhelpers.results.cautions import about_criterion

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Region:
    """The grid points that a test does not reject.

    Attributes
    ----------
    names : tuple of str
        The parameters on the horizontal and vertical axes.
    x, y : array
        The grid along each axis.
    statistic : (len(y), len(x)) array
        The profile statistic, and NaN at points that were not needed or are outside the model's
        domain. For sign flips, the chi-square quantile of the p-value.
    critical : float
    estimate : tuple of float
        The root of the statistic's equations.
    truncated : bool
        Whether the region reaches the edge of the window, other than at a bound.
    converged : bool
        False if the fit or a search at the region's edge failed.
    alpha : float
    method : str
    """

    names: tuple[str, str]
    x: Floats = field(repr=False)
    y: Floats = field(repr=False)
    statistic: Floats = field(repr=False)
    critical: float
    estimate: tuple[float, float]
    truncated: bool
    converged: bool
    alpha: float
    method: str

    @property
    def inside(self) -> Bools:
        """Which grid points are in the region."""
        return self.statistic <= self.critical

    @property
    def area(self) -> float:
        """The area within the window, by counting points: too small if `truncated`."""
        if not self.converged and not self.inside.any():
            return np.nan
        return float(np.trapezoid(np.trapezoid(self.inside.astype(float), self.x), self.y))

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the region; see `elhelpers.plots.region`. Draw on one `ax` to overlay several."""
        from elhelpers import plots

        return plots.region(self, ax, **style)


def find_region(
    criterion: Criterion,
    names: tuple[str, str],
    alpha: float,
    window: Sequence[Sequence[float]] | None,
    points: int,
    connected: bool,
) -> tuple[Region, list[str]]:
    """Lay a grid over the region of a single data set. Return the region and its warnings."""
    batch, root = criterion.batch, criterion.root
    columns = [batch.model.parameters.index(name) for name in names]
    swapped = columns[0] > columns[1]
    critical = float(criterion.law.critical(alpha)[0])
    messages = about_criterion(criterion, alpha)
    limits = np.column_stack([batch.lower, batch.upper])[columns]
    estimate, sound = root.beta[0, columns], bool(criterion.sound[0])
    if window is not None:
        box = _checked(window, limits)
        if connected and sound and ((estimate < box[:, 0]) | (estimate > box[:, 1])).any():
            raise ValueError(
                f"The window leaves out the estimate, {estimate.tolist()}, around which the "
                "region is grown. Widen it, or pass connected=False."
            )
    elif sound:
        box = np.array([extent(Along(criterion, j), np.array([critical])) for j in columns])
    else:
        box = estimate[:, None] + [-1, 1]
    box = box.clip(limits[:, :1], limits[:, 1:])

    values, failed = np.full((points, points), np.nan), not sound
    with progress_bar(None, "region") as bar:
        for attempt in range(4):
            require_memory(points**2 * (200 + 40 * root.beta.size), f"A grid of {points} points")
            x, y = np.linspace(box[:, 0], box[:, 1], points).T
            if not sound:
                break
            axes = (y, x) if swapped else (x, y)
            grid = flood(criterion, critical, *axes, not connected, bar.update)
            values = grid.values if swapped else grid.values.T
            failed = bool(grid.failed.any())
            # A thin, slanting region slips between the points of a coarse grid.
            thin = (values <= critical).sum() < 3 * points
            if not thin or window is not None or not connected or attempt == 3:
                break
            points = 2 * points - 1

    inside = values <= critical
    edges = np.array([[inside[:, 0], inside[:, -1]], [inside[0], inside[-1]]]).any(axis=2)
    truncated = bool((edges & (box != limits)).any())
    if failed:
        messages.append(f"The region for {listing(names)} is incomplete: a fit or search failed.")
    elif not inside.any() or (thin and window is None):
        messages.append(
            f"The region for {listing(names)} is too thin for its grid. Raise `points`, narrow the "
            "window, or centre the covariates so that the estimates are less correlated."
        )
    if truncated:
        messages.append(f"The region for {listing(names)} goes on beyond its window.")
    centre = (float(estimate[0]), float(estimate[1])) if sound else (np.nan, np.nan)
    result = Region(
        names, x, y, values, critical, centre, truncated, not failed, alpha, criterion.description
    )
    return result, messages


def _checked(window: Sequence[Sequence[float]], limits: Floats) -> Floats:
    problem = f"window must be ((left, right), (bottom, top)), within the bounds, not {window!r}."
    try:
        box = np.array(window, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(problem) from error
    if box.shape != (2, 2) or not np.isfinite(box).all():
        raise ValueError(problem)
    if (np.diff(box.clip(limits[:, :1], limits[:, 1:])) <= 0).any():
        raise ValueError(problem)
    return box
