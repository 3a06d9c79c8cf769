"""Plots of fits and of their inference. Each takes an `ax`, and returns it."""

from collections.abc import Sequence
from importlib.resources import as_file, files
from typing import TYPE_CHECKING, Any

import numpy as np

from elhelpers.arrays import Floats
from elhelpers.names import unknown_name
from elhelpers.procedure import check_alpha
from elhelpers.results import Fit, Region

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def use_style() -> None:
    """Use the book's colour-blind-safe style for all later figures."""
    from matplotlib import style

    with as_file(files("elhelpers") / "book.mplstyle") as path:
        style.use(path)


def fit(result: Fit, ax: "Axes | None" = None, *, covariate: str | None = None) -> "Axes":
    """Plot the observed responses, and the values imputed for the missing ones.

    With one covariate, the fitted curve is drawn too. With several, the horizontal axis is the
    fitted value, unless a `covariate` is named. LAD imputes nothing, so its missing rows are
    marks on the axis.
    """
    batch, predicted = result._batch, result.predict().to_numpy()
    x, label = _horizontal(result, covariate)
    seen, ax = batch.observed[0], _axes(ax)
    ax.plot(x[seen], batch.y[0, seen], "o", color="C0", alpha=0.6, mew=0, label="observed")
    if result.n_missing and result.method == "ls":
        ax.plot(x[~seen], predicted[~seen], "D", color="C1", mfc="none", label="imputed", zorder=3)
    elif result.n_missing:
        below, place = np.full(result.n_missing, 0.02), ax.get_xaxis_transform()
        ax.plot(x[~seen], below, "|", color="C1", transform=place, label="missing")
    grid, name = np.linspace(np.nanmin(x), np.nanmax(x), 300), f"{result.method.upper()} fit"
    name += "" if result.converged else " (not converged)"
    if len(result.model.covariates) == 1:
        curve = result.model.value(grid[None, None], batch.estimates(result.method).beta)[0]
        ax.plot(grid, curve, color="C6", label=name)
    elif covariate is None:
        ax.plot(grid, grid, color="C6", label=name)
    return _finish(ax, label, result.response)


def propensity(result: Fit, ax: "Axes | None" = None, *, covariate: str | None = None) -> "Axes":
    """Plot each row's estimated probability of a response, on the same axis as `fit`."""
    x, label = _horizontal(result, covariate)
    seen, chance, ax = result._batch.observed[0], result._batch.propensity[0], _axes(ax)
    ax.plot(x[seen], chance[seen], "o", color="C0", alpha=0.6, mew=0, label="observed")
    ax.plot(x[~seen], chance[~seen], "D", color="C1", mfc="none", label="missing")
    ax.set_ylim(-0.04, 1.04)
    return _finish(ax, label, "propensity")


def profile(
    result: Fit,
    parameter: str,
    ax: "Axes | None" = None,
    *,
    alpha: float = 0.05,
    values: Sequence[float] | Floats | None = None,
    label: str | None = None,
    **options: Any,
) -> "Axes":
    """Plot a profile statistic with its critical value, dashed. `options` are as for `Fit.test`.

    Sign flips have no one critical value, so their p-value is plotted against `alpha` instead.
    """
    check_alpha(alpha)
    table = result.profile(parameter, values, **options)
    (criterion,) = result._criteria(result._procedure(**options), parameter)
    flips, ax = criterion.procedure.law == "signflip", _axes(ax)
    level = alpha if flips else criterion.law.critical(alpha)[0]
    heights = table["pvalue" if flips else "statistic"]
    (line,) = ax.plot(table.index, heights, label=_text(label or criterion.procedure.statistic))
    if np.isfinite(level):
        ax.axhline(level, color=line.get_color(), linestyle="--", linewidth=1)
        ax.set_ylim(0, 1.02 if flips else 2.5 * level)
    return _finish(ax, parameter, "p-value" if flips else "profile statistic")


def region(
    result: Region,
    ax: "Axes | None" = None,
    *,
    label: str | None = None,
    color: Any = None,
    linestyle: Any = "-",
    fill: float = 0.2,
) -> "Axes":
    """Draw a region and its estimate. Arrowheads mark where the window cuts it off.

    `fill` is the opacity of the inside. Draw several regions on one `ax` to compare them.
    """
    ax, inside = _axes(ax), result.inside
    label = label or result.method.split(",")[0]
    label += " (cut off)" * result.truncated + " (failed)" * (not result.converged)
    (key,) = ax.plot([], [], color=color, linestyle=linestyle, label=_text(label))
    color = key.get_color()
    if inside.any():
        level = result.critical if np.isfinite(result.critical) else 1e100
        heights = np.sqrt(np.where(inside, np.fmin(result.statistic / level, 1), 4.0))
        outside = ~inside & (result.statistic < 4 * level)
        heights[outside] = np.sqrt(result.statistic[outside] / level)
        ax.contourf(result.x, result.y, heights, [-1, 1], colors=[color], alpha=fill)
        if not inside.all():
            ax.contour(result.x, result.y, heights, [1], colors=[color], linestyles=[linestyle])
    ax.plot(*result.estimate, "+", color=color, markersize=8)
    if result.truncated:
        x, y = np.meshgrid(result.x, result.y)
        sides: dict[str, Any] = {"<": np.s_[:, 0], ">": np.s_[:, -1], "v": 0, "^": -1}
        for marker, side in sides.items():
            cut = np.flatnonzero(inside[side])[:: max(1, result.x.size // 15)]
            if cut.size:  # An empty line that is not clipped would upset the layout.
                ax.plot(x[side][cut], y[side][cut], marker, color=color, clip_on=False)
    return _finish(ax, *result.names)


def _horizontal(result: Fit, covariate: str | None) -> tuple[Floats, str]:
    """Return the values and the label of the axis to plot rows against."""
    names, batch = result.model.covariates, result._batch
    if covariate is None and len(names) != 1:
        return result.model.value(batch.x, batch.estimates(result.method).beta)[0], "fitted value"
    covariate = names[0] if covariate is None else covariate
    if covariate not in names:
        raise unknown_name(covariate, names, "covariate")
    return batch.x[0, names.index(covariate)], covariate


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots()[1]


def _text(name: str) -> str:
    """Keep Matplotlib from reading a name as mathematics."""
    return name.replace("$", r"\$")


def _finish(ax: "Axes", horizontal: str, vertical: str) -> "Axes":
    ax.set(xlabel=_text(horizontal), ylabel=_text(vertical))
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax
