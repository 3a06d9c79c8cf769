"""A report on a fit, as text and as HTML."""

import textwrap
from dataclasses import dataclass
from html import escape

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A report that prints as text and displays as HTML.

    Attributes
    ----------
    facts : dict of str
        The model, the counts of rows, the fit and the method.
    table : DataFrame
        The LS or LAD estimates, beside the columns of `Fit.conf_int`.
    warnings : tuple of str
    """

    facts: dict[str, str]
    table: pd.DataFrame
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        facts = [_wrap(text, f"{name + ':':<11}") for name, text in self.facts.items()]
        parts = ["\n".join(facts), self.table.to_string(float_format=_number)]
        return "\n\n".join(parts + [_wrap(text, "Warning: ") for text in self.warnings])

    def _repr_html_(self) -> str:
        facts = "<br>".join(f"<b>{name}:</b> {escape(text)}" for name, text in self.facts.items())
        table = self.table.to_html(float_format=_number, border=0)
        warnings = "".join(f"<p><b>Warning:</b> {escape(text)}</p>" for text in self.warnings)
        # The classes keep MathJax away from names that hold dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{facts}</p>{table}{warnings}</div>'


def _number(value: float) -> str:
    return f"{value:.4g}"


def _wrap(text: str, label: str) -> str:
    return textwrap.fill(text, 80, initial_indent=label, subsequent_indent=" " * len(label))
