"""Read the caller's tables and arrays into float columns that share one index."""

import numbers
import os
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from elhelpers.arrays import Bools, Floats
from elhelpers.names import listing, unknown_name


def is_table(data: object) -> bool:
    """Tell whether `data` has named columns."""
    structured = isinstance(data, np.ndarray) and data.dtype.names is not None
    return structured or isinstance(data, pd.DataFrame | Mapping)


class Table:
    """The columns of a DataFrame, dict or structured array, by name as text."""

    def __init__(self, data: Any) -> None:
        if not is_table(data):
            remedy = (
                "Read the file first, for example with pandas.read_csv."
                if isinstance(data, str | os.PathLike)
                else "Give its columns names, for example with pandas.DataFrame."
            )
            raise TypeError(
                "data must be a DataFrame, a dict of columns or a structured array, "
                f"not {type(data).__name__}. {remedy}"
            )
        self._data = data
        self._keys = list(data.dtype.names or () if isinstance(data, np.ndarray) else data.keys())
        self.names = [str(key) for key in self._keys]

    def __getitem__(self, name: str) -> Any:
        if name not in self.names:
            raise unknown_name(name, self.names, "column")
        if self.names.count(name) > 1:
            raise ValueError(f"Several columns are named {name!r}. Rename or drop all but one.")
        return self._data[self._keys[self.names.index(name)]]


def rows(index: pd.Index, where: Bools) -> str:
    """Name a few rows by their labels, as in "2 rows (3, 7)"."""
    count = int(where.sum())
    labels = listing(index[where][:5].tolist()) + (", ..." if count > 5 else "")
    return f"row {labels}" if count == 1 else f"{count} rows ({labels})"


def _text_error(what: str, texts: list[Any]) -> ValueError:
    distinct = pd.Series([str(text) for text in dict.fromkeys(texts)], dtype=object)
    unreadable = distinct[pd.to_numeric(distinct, errors="coerce").isna()]
    examples = listing((unreadable if len(unreadable) else distinct)[:3])
    return ValueError(
        f"{what} holds text, such as {examples}. Convert it with pandas.to_numeric, or read the "
        "file with decimal=',' for decimal commas and na_values=[...] for marks of a missing "
        "value. Code categories as 0/1 columns with pandas.get_dummies."
    )


def _from_objects(what: str, values: np.ndarray) -> Floats:
    items = values.ravel().tolist()
    kinds = set(map(type, items))
    if any(issubclass(kind, str | bytes) for kind in kinds):
        raise _text_error(what, [item for item in items if isinstance(item, str | bytes)])
    marks = {type(None), type(pd.NA), type(pd.NaT), type(np.ma.masked)}
    for kind in kinds - marks:
        if kind is np.timedelta64 or not issubclass(kind, numbers.Real | Decimal | np.bool_):
            raise TypeError(f"{what} holds {kind.__name__} values. Convert them to real numbers.")
    try:
        floats = [np.nan if type(item) in marks else float(item) for item in items]
    except OverflowError:
        raise ValueError(f"{what} holds a number too large for a float. Rescale it.") from None
    return np.array(floats, dtype=float).reshape(values.shape)


def to_floats(what: str, values: Any) -> Floats:
    """Copy `values` to a float array with NaN for each missing mark. `what` starts any error."""
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype):
        raise TypeError(
            f"{what} is categorical. Code it as 0/1 columns with pandas.get_dummies, or use "
            ".astype(float) if its categories are measurements."
        )
    kind = getattr(dtype, "kind", "O")
    if kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        raise TypeError(
            f"{what} holds dates or durations. Convert it to numbers in a unit of your choice, "
            "for example (t - t.min()) / pandas.Timedelta(days=1)."
        )
    if kind == "c":
        raise TypeError(f"{what} holds complex values. Convert them to real numbers.")
    if isinstance(values, np.ma.MaskedArray):
        floats, present = np.full(values.shape, np.nan), ~np.ma.getmaskarray(values)
        floats[present] = to_floats(what, np.asarray(values.data)[present])
        return floats
    if kind not in "fiub":
        return _from_objects(what, np.asarray(values, dtype=object))
    if hasattr(values, "to_numpy") and not isinstance(dtype, np.dtype):
        values = values.to_numpy(dtype=float, na_value=np.nan)
    return np.array(values, dtype=float)


def to_column(what: str, values: Any) -> Floats:
    """Like `to_floats`, for one value per row."""
    floats = to_floats(what, values)
    if floats.ndim == 2 and floats.shape[1] == 1:
        return floats[:, 0]
    if floats.ndim != 1:
        raise ValueError(f"{what} has shape {floats.shape}. Give one value per row.")
    return floats


def read_columns(columns: Sequence[tuple[str, Any]]) -> tuple[list[Floats], pd.Index]:
    """Convert named columns, and check that their lengths and any pandas indexes agree."""
    arrays = [to_column(f"Column {name!r}", values) for name, values in columns]
    n = len(arrays[0])
    for (name, _), array in zip(columns, arrays, strict=True):
        if len(array) != n:
            raise ValueError(
                f"The columns have unequal lengths: {columns[0][0]!r} has {n} values and {name!r} "
                f"has {len(array)}. Give every row, with NaN for a missing response."
            )
    indexed = [(name, v.index) for name, v in columns if isinstance(v, pd.Series | pd.DataFrame)]
    for name, index in indexed[1:]:
        if not index.equals(indexed[0][1]):
            raise ValueError(
                f"{indexed[0][0]!r} and {name!r} have different indexes, so their rows may not "
                "match. Align them with .reindex, or pass .to_numpy() to match them by position."
            )
    return arrays, indexed[0][1].copy(deep=True) if indexed else pd.RangeIndex(n)


def refuse_infinite(name: str, values: Floats, index: pd.Index) -> None:
    """Raise if a column has an infinite value."""
    if (infinite := np.isinf(values)).any():
        raise ValueError(
            f"Column {name!r} is infinite in {rows(index, infinite)}. Correct those values (look "
            "for a division by 0 or a log of 0), or drop the rows."
        )


def stack_covariates(names: Sequence[str], arrays: Sequence[Floats], index: pd.Index) -> Floats:
    """Check that covariates are complete and finite, and return them with shape (p, n)."""
    for name, values in zip(names, arrays, strict=True):
        if (missing := np.isnan(values)).any():
            raise ValueError(
                f"The covariate {name!r} is missing in {rows(index, missing)}. Only the response "
                f"may be missing. Drop those rows with data.dropna(subset=[{name!r}]), fill them "
                "in, or leave this covariate out."
            )
        refuse_infinite(name, values, index)
    return np.array(arrays, dtype=float).reshape(len(names), len(index))


def split_covariates(x: Any, *, n: int | None = None, p: int | None = None) -> list[Any]:
    """Split unnamed covariates into columns, telling p x n from n x p by the size that is known."""
    if isinstance(x, list | tuple) and x and all(np.ndim(item) == 1 for item in x):
        lengths = sorted({len(item) for item in x})
        # Whole arrays in a list are covariates, unless the known size says that they are rows.
        whole = not any(isinstance(item, list | tuple) for item in x)
        if len(lengths) > 1 or (whole and (lengths == [n] or len(x) == p)):
            return list(x)
        x = np.array([to_floats("x", item) for item in x])
    if np.ndim(x) <= 1:
        return [x]
    x = to_floats("x", x)
    if x.ndim > 2:
        raise ValueError(f"x has shape {x.shape}. Give a row of values per covariate.")
    by_row, by_column = (a == p or b == n for a, b in (x.shape, x.shape[::-1]))
    if by_row and by_column and x.size > 1:
        raise ValueError(
            f"x is square, of shape {x.shape}, so its covariates could be its rows or its "
            "columns. Pass a DataFrame, or a tuple with one array per covariate."
        )
    if not by_row and not by_column:
        need = f"the response has {n} values" if p is None else f"the model has {p} covariates"
        raise ValueError(f"Unequal lengths: x has shape {x.shape}, but {need}.")
    return list(x if by_row else x.T)
