"""Regression functions f(x, beta) and their gradients, for a batch of problems."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from types import MethodType
from typing import Any, TypeVar, cast

import numpy as np

from elhelpers.arrays import Floats, Ints
from elhelpers.differences import derivative
from elhelpers.signatures import by_position, signature

Function = TypeVar("Function", bound=Callable[..., Any])

_CONVENTION = (
    "x is a NumPy array of some of the rows, with covariate j in x[j] if there are several. "
    "Use NumPy's functions on it, and pass every column that the model needs in x."
)


class Model(ABC):
    """A regression function of p covariates and d parameters.

    Both methods take `x` of shape (B or 1, p, n) and `beta` of shape (B, d). They return new
    C-contiguous arrays, and give non-finite values without a floating-point warning.

    Attributes
    ----------
    parameters : tuple of str
        Names, in the order of the second axis of `beta`.
    covariates : tuple of str
        Names, in the order of the second axis of `x`.
    description : str
        The function in one line.
    linear : bool
        True if the function is known to be linear in its parameters, up to an offset.
    """

    parameters: tuple[str, ...]
    covariates: tuple[str, ...]
    description: str
    linear: bool = False

    @abstractmethod
    def value(self, x: Floats, beta: Floats) -> Floats:
        """Return the values, of shape (B, n)."""

    @abstractmethod
    def linearise(self, x: Floats, beta: Floats) -> tuple[Floats, Floats]:
        """Return the values (B, n) and their gradients in the parameters (B, d, n)."""

    def __repr__(self) -> str:
        return f"<Model {self.description}>"


class TwoCompartment(Model):
    """The two-compartment function, accurate through its removable singularity at b1 = b2.

    Write f = b1 g, where g = (exp(-b2 x) - exp(-b1 x)) / (b1 - b2). The difference cancels where
    z = (b1 - b2) x is small. There g = x exp(-b2 x) (1 - z c) and dg/db2 = -x^2 exp(-b2 x) c,
    with c = (exp(-z) - 1 + z) / z^2 taken from its series.
    """

    parameters = ("b1", "b2")
    covariates = ("x",)
    description = "b1/(b1 - b2)*(exp(-b2*x) - exp(-b1*x))"

    #: Beyond this |z| the closed form keeps about 12 digits of the gradient and 14 of the value.
    _NEAR = 0.02
    _SERIES = tuple((-1) ** k / math.factorial(k + 2) for k in range(6, -1, -1))

    def value(self, x: Floats, beta: Floats) -> Floats:
        return self._evaluate(x[:, 0], beta, None)

    def linearise(self, x: Floats, beta: Floats) -> tuple[Floats, Floats]:
        gradient = np.empty((len(beta), 2, x.shape[2]))
        return self._evaluate(x[:, 0], beta, gradient), gradient

    @np.errstate(all="ignore")
    def _evaluate(self, x: Floats, beta: Floats, gradient: Floats | None) -> Floats:
        b1, b2 = beta[:, :1], beta[:, 1:]
        inverse = 1 / (b1 - b2)
        near = np.flatnonzero(np.abs(x) <= self._NEAR * np.abs(inverse))
        e1, e2 = np.multiply(x, -b1, order="C"), np.multiply(x, -b2, order="C")
        np.exp(e1, out=e1)
        np.exp(e2, out=e2)
        e2_near = e2.ravel()[near]
        f = np.subtract(e2, e1, out=e2 if gradient is None else None)
        ratio = b1 * inverse
        if gradient is None:
            f *= ratio
        else:
            g = f * inverse
            f *= ratio
            e2 *= x
            np.subtract(g, e2, out=e2)
            np.multiply(e2, ratio, out=gradient[:, 1])
            e1 *= x
            e1 *= ratio
            g *= b2 * inverse
            np.subtract(e1, g, out=gradient[:, 0])
        if near.size:
            self._mend(near, e2_near, x, beta, f, gradient)
        return f

    def _mend(
        self, near: Ints, e2: Floats, x: Floats, beta: Floats, f: Floats, gradient: Floats | None
    ) -> None:
        """Overwrite the entries at flat positions `near` with the series."""
        n = x.shape[1]
        problem = near // n
        t = x.take(near if len(x) > 1 else near - problem * n)
        b1 = beta[:, 0][problem]
        z = (b1 - beta[:, 1][problem]) * t
        c = np.full_like(z, self._SERIES[0])
        for coefficient in self._SERIES[1:]:
            c *= z
            c += coefficient
        e2 *= t
        g = e2 * (1 - z * c)
        f.ravel()[near] = b1 * g
        if gradient is not None:
            t *= b1
            minus_second = t * e2 * c
            first = near + problem * n
            gradient.ravel()[first] = g - t * g + minus_second
            gradient.ravel()[first + n] = -minus_second


class Linear(Model):
    """A line through the origin."""

    parameters = ("b",)
    covariates = ("x",)
    description = "b*x"
    linear = True

    @np.errstate(all="ignore")
    def value(self, x: Floats, beta: Floats) -> Floats:
        return np.multiply(beta, x[:, 0], order="C", dtype=float)

    def linearise(self, x: Floats, beta: Floats) -> tuple[Floats, Floats]:
        gradient = np.empty((len(beta), 1, x.shape[2]))
        gradient[:] = x
        return self.value(x, beta), gradient


class Chwirut(Model):
    """NIST's model for the Chwirut ultrasonic data."""

    parameters = ("b1", "b2", "b3")
    covariates = ("x",)
    description = "exp(-b1*x)/(b2 + b3*x)"

    @staticmethod
    def _fraction(x: Floats, beta: Floats) -> tuple[Floats, Floats]:
        denominator = x * beta[:, 2:]
        denominator += beta[:, 1:2]
        f = np.multiply(x, -beta[:, :1], order="C")
        np.exp(f, out=f)
        f /= denominator
        return f, denominator

    @np.errstate(all="ignore")
    def value(self, x: Floats, beta: Floats) -> Floats:
        return self._fraction(x[:, 0], beta)[0]

    @np.errstate(all="ignore")
    def linearise(self, x: Floats, beta: Floats) -> tuple[Floats, Floats]:
        f, denominator = self._fraction(x[:, 0], beta)
        gradient = np.empty((len(beta), 3, x.shape[2]))
        minus_f = -f
        np.multiply(minus_f, x[:, 0], out=gradient[:, 0])
        np.divide(minus_f, denominator, out=gradient[:, 1])
        np.multiply(gradient[:, 1], x[:, 0], out=gradient[:, 2])
        return f, gradient


two_compartment = TwoCompartment()
linear = Linear()
chwirut = Chwirut()


def broadcasts(f: Function) -> Function:
    """Declare that a model function can evaluate many parameter values in one call.

    The function then gets each parameter with shape (B, 1), and `x` with shape (B or 1, n) for
    one covariate or (p, B or 1, n) for several. Elementwise NumPy code needs no change.

    Examples
    --------
    >>> @broadcasts
    ... def decay(x, a, b):
    ...     return a * np.exp(-b * x)
    """
    # A bound method or a built-in function takes no attribute, but a wrapper around it does.
    marked: Any = f
    if isinstance(f, MethodType) or not hasattr(f, "__dict__"):
        marked = functools.partial(f)
        marked.__name__ = getattr(f, "__name__", "f")
    marked.broadcasts = True
    return cast(Function, marked)


class FunctionModel(Model):
    """A model given by a Python function, with numerical derivatives.

    Parameters
    ----------
    f : callable
        ``f(x, *parameters)``, as for `scipy.optimize.curve_fit`. Each call gets its own copy of
        `x`, of shape (n,) for one covariate and (p, n) for several, and scalar parameters.
        A row's value must depend on that row's covariates alone.
    parameters, covariates : sequence of str
        Their names, in order.
    broadcast : bool
        Treat `f` as if it were decorated with `broadcasts`.
    """

    def __init__(
        self,
        f: Callable[..., Any],
        parameters: Sequence[str],
        covariates: Sequence[str],
        broadcast: bool = False,
    ) -> None:
        self.f = f
        self.parameters = tuple(parameters)
        self.covariates = tuple(covariates)
        self.broadcast = broadcast or getattr(f, "broadcasts", False) is True
        self._positional = by_position(f, self.parameters)
        name = getattr(f, "__name__", "f").replace("<lambda>", "f")
        self.description = f"{name}({', '.join(self.covariates)}; {', '.join(self.parameters)})"

    def value(self, x: Floats, beta: Floats) -> Floats:
        return self._evaluate(x, beta, (OverflowError,))

    def linearise(self, x: Floats, beta: Floats) -> tuple[Floats, Floats]:
        f = self.value(x, beta)
        gradient = np.empty((*beta.shape, x.shape[2]))
        for j in range(beta.shape[1]):
            gradient[:, j] = derivative(self._probe, x, beta, f, j)
        return f, gradient

    def _probe(self, x: Floats, beta: Floats) -> Floats:
        """Evaluate beside a valid point, where an error such as math.sqrt's marks an edge."""
        return self._evaluate(x, beta, (ArithmeticError, ValueError))

    @np.errstate(all="ignore")
    def _evaluate(self, x: Floats, beta: Floats, undefined: tuple[type[Exception], ...]) -> Floats:
        f = np.empty((len(beta), x.shape[2]))
        x = x[:, 0] if x.shape[1] == 1 else x
        if not self.broadcast:
            for i, row in enumerate(beta):
                self._call(f[i], x[i if len(x) > 1 else 0], row, undefined)
        elif len(beta):
            self._call(f, x if x.ndim == 2 else x.swapaxes(0, 1), beta.T[:, :, None], undefined)
        return f

    def _call(
        self, out: Floats, x: Floats, beta: Floats, undefined: tuple[type[Exception], ...]
    ) -> None:
        k, own = self._positional, beta.copy()
        keywords = dict(zip(self.parameters[k:], own[k:], strict=True))
        try:
            result = self.f(x.copy(), *own[:k], **keywords)
        except undefined:
            result = np.nan
        except Exception as error:
            at = f"parameters of shape {beta.shape[1:]}" if self.broadcast else beta.tolist()
            error.add_note(f"Raised by the model {self.description} at {at}; x is {x.shape}.")
            error.add_note(_CONVENTION)
            raise
        values = np.asarray(result)
        if values.dtype.kind not in "fiub":
            kind = "complex numbers" if values.dtype.kind == "c" else type(result).__name__
            raise TypeError(f"The model {self.description} must return real numbers, not {kind}.")
        if isinstance(result, np.ma.MaskedArray):
            values = np.where(np.ma.getmaskarray(result), np.nan, values)
        allowed = [(), out.shape]
        if self.broadcast:
            allowed += [(len(out), 1), (1, out.shape[1]), out.shape[1:]]
        elif values.shape in ((len(out), 1), (1, len(out))):
            values = values.ravel()
        if values.shape not in allowed:
            raise ValueError(
                f"The model {self.description} returned shape {values.shape} for x of shape "
                f"{x.shape}. It must return one value per row of data: shape {out.shape}. "
                + _CONVENTION
            )
        out[...] = values


def as_model(
    model: Model | Callable[..., Any] | str,
    parameters: Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
) -> Model:
    """Turn a function, or the right-hand side of a formula, into a `Model`.

    Parameters
    ----------
    model : Model, callable or str
        A `Model` is returned as it is.
    parameters : sequence of str, optional
        By default, a function's arguments after the first. A formula needs them.
    covariates : sequence of str, optional
        By default ``("x",)`` for a function, and a formula's other names.
    """
    if isinstance(model, Model):
        return model
    if isinstance(model, str):
        from elhelpers.symbolic import FormulaModel  # which builds on this module

        if parameters is None:
            raise TypeError("Name the formula's parameters, to tell them from its covariates.")
        return FormulaModel(model, parameters, covariates)
    if not callable(model):
        raise TypeError(f"A model is a formula, a function or a Model, not {type(model).__name__}.")
    if parameters is None:
        parameters = signature(model)[0]
        if not parameters:
            raise TypeError("The function's signature names no parameters. Write f(x, a, b).")
    return FunctionModel(model, parameters, ("x",) if covariates is None else covariates)
