"""Turn what the caller gives to `fit` and `predict` into a model and checked arrays."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from elhelpers.arrays import Bools, Floats
from elhelpers.columns import (
    Table,
    is_table,
    read_columns,
    refuse_infinite,
    rows,
    split_covariates,
    stack_covariates,
    to_column,
)
from elhelpers.diagnostics import warn
from elhelpers.formula import parse_formula
from elhelpers.models import FunctionModel, Model
from elhelpers.names import listing, suggestion, unknown_name
from elhelpers.starts import by_name, function_parameters, read_bounds, read_start
from elhelpers.symbolic import FormulaModel

__all__ = ["Prepared", "new_covariates", "prepare", "unknown_name"]

Named = tuple[str, Any]


@dataclass(frozen=True, eq=False)
class Prepared:
    """One checked regression problem. Its arrays are read-only copies.

    Attributes
    ----------
    model : Model
    response : str
        The response's name.
    x : ndarray, shape (p, n)
    y : ndarray, shape (n,)
        NaN where the response is missing.
    observed : ndarray of bool, shape (n,)
    index : pandas.Index
        The rows' labels.
    start, lower, upper : ndarray, shape (d,)
    """

    model: Model
    response: str
    x: Floats
    y: Floats
    observed: Bools
    index: pd.Index
    start: Floats
    lower: Floats
    upper: Floats


def prepare(
    model: str | Callable[..., Any] | Model,
    data: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    start: Any = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    observed: Any = None,
) -> Prepared:
    """Check a model, its data and its starting values.

    Parameters
    ----------
    model : str, callable or Model
        A formula such as ``"y ~ a*exp(-b*x)"``, a function ``f(x, a, b)``, or a `Model`.
    data : DataFrame, dict or structured array, optional
        NaN, None, ``pd.NA`` or a mask marks a missing response. Unused columns are not read.
    x, y : array_like or str, optional
        For a function or a `Model`: covariates and response, as values or as names of columns in
        `data`. The names default to the model's covariates (``"x"`` for a function) and ``"y"``.
    start : dict, Series or sequence
        A formula's parameters are the names in `start`, in that order.
    bounds : dict, optional
        For example ``{"a": (0, None)}``.
    observed : array_like of bool, or str, optional
        False marks a response as missing, whatever its value.

    Raises
    ------
    ValueError, TypeError
        With the column or parameter at fault, and the remedy.
    """
    table = None if data is None else Table(data)
    if isinstance(model, str):
        if table is None or x is not None or y is not None:
            raise TypeError(
                "A formula takes its columns from data, a DataFrame or a dict such as "
                "{'x': x, 'y': y}. The arguments x= and y= are for functions."
            )
        name, model = _from_formula(model, table, start)
        response, covariates = (name, table[name]), [(c, table[c]) for c in model.covariates]
    elif isinstance(model, Model) or (callable(model) and not isinstance(model, type)):
        response = _response(y, table)
        model, covariates = _with_covariates(model, x, response, table, start)
    else:
        raise TypeError(
            f"The model must be a formula, a function or a Model, not {type(model).__name__}."
        )

    columns = [response, *covariates]
    if observed is not None:
        columns.append(_named(observed, table, "observed"))
    (values, *others), index = read_columns(columns)
    if observed is not None:
        mask = others.pop()
        if not np.isin(mask, (0, 1)).all():
            raise ValueError("observed must be True or False (or 1 or 0) in every row.")
        values[mask == 0] = np.nan
    refuse_infinite(response[0], values, index)
    matrix = stack_covariates(model.covariates, others, index)

    lower, upper = read_bounds(bounds, model.parameters)
    if start is None and model.linear:
        start = np.clip(0, lower, upper)
    arrays = matrix, values, ~np.isnan(values), read_start(start, model.parameters), lower, upper
    for array in arrays:
        array.setflags(write=False)
    prepared = Prepared(model, response[0], *arrays[:3], index, *arrays[3:])
    _check(prepared)
    return prepared


def _from_formula(formula: str, table: Table, start: Any) -> tuple[str, Model]:
    response, expression = parse_formula(formula)
    if response not in table.names:
        raise unknown_name(response, table.names, "column")
    constants = {"pi"} & expression.bare
    free = [name for name in expression.names if name not in (*table.names, *constants)]
    if not (parameters := tuple(by_name(start) or ())):
        raise TypeError(
            "A formula needs start, a dict that names its parameters and gives their starting "
            f"values, as in start={dict.fromkeys(free or ['a'], 1)}."
        )
    for name in parameters:
        if name in table.names:
            raise ValueError(
                f"{name!r} is both a parameter and a column of the data. Rename the parameter, "
                "or remove it from start if you mean the column."
            )
    for name in free:
        if name not in parameters:
            unused = [k for k in (*table.names, *parameters) if k not in expression.names]
            near = suggestion(name, unused) or suggestion(name, [*table.names, *parameters])
            raise ValueError(
                f"Unknown name {name!r} in the formula.{near} If it is a parameter, add it to "
                f"start. The columns are {listing(table.names)}."
            )
    if response in expression.names:
        raise ValueError(
            f"The response {response!r} is on both sides of '~'. Remove it from the right side."
        )
    if constants and "pi" in table.names:
        warn(
            "pi in the formula is read as the data's column 'pi', not as 3.14159... Write `pi` in "
            "backticks to confirm that, or rename the column to get the constant."
        )
    covariates = [name for name in expression.names if name in table.names]
    return response, FormulaModel(expression.text, parameters, covariates)


def _named(values: Any, table: Table | None, default: str) -> Named:
    """Look up a column's name, or find the name of a column that is given by value."""
    if not isinstance(values, str):
        name = values.name if isinstance(values, pd.Series) else None
        return name if isinstance(name, str) else default, values
    if table is None:
        raise TypeError(f"{values!r} names a column, but there is no data. Pass data too.")
    return values, table[values]


def _response(y: Any, table: Table | None) -> Named:
    if y is None and (table is None or "y" not in table.names):
        raise TypeError("Give the response as y=, either its values or its column's name in data.")
    return _named("y" if y is None else y, table, "y")


def _with_covariates(
    model: Model | Callable[..., Any], x: Any, response: Named, table: Table | None, start: Any
) -> tuple[Model, list[Named]]:
    """Collect the covariates of a function or `Model`, and return a model under their names."""
    expected = model.covariates if isinstance(model, Model) else None
    if x is None:
        x = ["x"] if expected is None else list(expected)
        if x and (table is None or (expected is None and "x" not in table.names)):
            raise TypeError("Give the covariates as x=, either values or names of columns in data.")
    if is_table(x):
        table = Table(x)
        x = list(expected) if expected and set(expected) <= set(table.names) else table.names
    if isinstance(x, str):
        x = [x]
    if not (isinstance(x, list | tuple | pd.Index) and all(isinstance(v, str) for v in x)):
        x = split_covariates(x, n=len(to_column(f"Column {response[0]!r}", response[1])))
    defaults = ["x"] if len(x) == 1 else [f"x{j + 1}" for j in range(len(x))]
    if expected is not None:
        if len(x) != len(expected):
            raise ValueError(
                f"x has {len(x)} covariates, but the model needs {len(expected)}: "
                f"{listing(expected)}."
            )
        defaults = list(expected)
    covariates = [_named(v, table, default) for v, default in zip(x, defaults, strict=True)]
    names = tuple(name for name, _ in covariates)
    if len(set(names)) < len(names):  # Series derived from one column keep its name
        names = tuple(defaults)
        covariates = [(name, v) for name, (_, v) in zip(names, covariates, strict=True)]
    if not isinstance(model, Model):
        return FunctionModel(model, function_parameters(model, start), names), covariates
    if set(names) == set(model.covariates):
        return model, sorted(covariates, key=lambda named: model.covariates.index(named[0]))
    renamed = copy.copy(model)
    renamed.covariates = names
    return renamed, covariates


def _check(problem: Prepared) -> None:
    """Check that there are enough rows, and that a search can begin at the start."""
    names, observed = problem.model.parameters, problem.observed
    if (m := int(observed.sum())) <= len(names):
        raise ValueError(
            f"Too few observed rows: {problem.response!r} is observed in {m} of {len(observed)}, "
            f"and {len(names)} parameter(s) need at least {len(names) + 1}. Use more data or "
            "fewer parameters."
        )
    for name, value, low, high in zip(
        names, problem.start, problem.lower, problem.upper, strict=True
    ):
        if not low <= value <= high:
            raise ValueError(
                f"The start of {name!r}, {value:g}, is outside its bounds ({low:g}, {high:g}). "
                "Move the start or widen the bounds."
            )
    f, gradient = problem.model.linearise(problem.x[None], problem.start[None])
    parts = ["The model", *(f"The model's derivative in {name!r}" for name in names)]
    for part, values in zip(parts, [f[0], *gradient[0]], strict=True):
        if (bad := observed & ~np.isfinite(values)).any():
            at = _assignments(names, problem.start)
            first = _assignments(problem.model.covariates, problem.x[:, bad.argmax()])
            where = f", first at {first}" if first else ""
            raise ValueError(
                f"{part} is not finite at the start ({at}) in {rows(problem.index, bad)}{where}. "
                "Change start, or look for an overflow, a division by 0, or a log, root or power "
                "of a number that is not positive."
            )


def _assignments(names: tuple[str, ...], values: Floats) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in zip(names, values, strict=True))


def new_covariates(model: Model, data: Any) -> tuple[Floats, pd.Index]:
    """Read covariates at which to predict.

    Parameters
    ----------
    model : Model
    data : DataFrame, dict, structured array or array_like
        The model's covariates by name, where a single number stands for a constant column; or
        their values, in the model's order.

    Returns
    -------
    x : ndarray, shape (p, n)
    index : pandas.Index
    """
    names = model.covariates
    if isinstance(data, pd.Series) and names and all(name in data.index for name in names):
        data = data.to_dict()  # one row of a DataFrame
    if is_table(data):
        table = Table(data)
        columns = [table[name] for name in names or table.names[:1]]
    else:
        columns = split_covariates(data, p=len(names)) if names else [data]
        if names and len(columns) != len(names):
            raise ValueError(
                f"The model has {len(names)} covariates, {listing(names)}, but the new data have "
                f"{len(columns)}. Pass a DataFrame or a dict with those columns."
            )
    n = max((len(column) for column in columns if np.ndim(column)), default=1)
    if not names:
        indexed = [v.index for v in (data, *columns) if isinstance(v, pd.Series | pd.DataFrame)]
        index = indexed[0] if indexed else pd.RangeIndex(n)
        return np.empty((0, len(index))), index
    columns = [column if np.ndim(column) else np.full(n, column) for column in columns]
    arrays, index = read_columns(list(zip(names, columns, strict=True)))
    return stack_covariates(names, arrays, index), index
