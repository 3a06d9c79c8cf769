"""The statistics that are functions of a score matrix."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from elhelpers.arrays import Bools, Floats, Ints
from elhelpers.batch import Batch
from elhelpers.calibration import Flipped, Law, bootstrap, leverage_law, sign_flip_pvalue
from elhelpers.criteria.base import Criterion, Root
from elhelpers.estimators import ESTIMATORS
from elhelpers.linalg import inner, orthonormalise
from elhelpers.minimise import descend
from elhelpers.procedure import Procedure


class ScoreCriterion(Criterion):
    """Exact, adjusted or capped EL, or the quadratic approximation."""

    def __init__(self, batch: Batch, procedure: Procedure, tested: Bools) -> None:
        super().__init__(batch, procedure, tested)
        self.smooth = procedure.method == "ls"
        self.counts = self.sample.counts
        if procedure.statistic == "capped":
            self.scores = self.scores.capped(batch.estimates(procedure.method).beta)

    def _evaluate(self, which: Ints, beta: Floats) -> Floats:
        return self.procedure.of_scores(self.scores(which, beta), self.counts[which])

    @cached_property
    def root(self) -> Root:
        """Solve the capped equations by refitting with their weights, then by Newton's method."""
        plain = Criterion.root.func(self)
        if self.scores.cap is None:
            return plain
        method, which = self.procedure.method, self.everyone
        beta, best = plain.beta, plain.beta.copy()
        least = np.nan_to_num(self(which, beta), nan=np.inf)
        for _ in range(4):
            weights = self.scores.parts(which, beta)[2]
            sample = replace(self.sample, weight=np.sqrt(weights) if method == "ls" else weights)
            beta = ESTIMATORS[method](sample, beta, 30).beta
            value = self(which, beta)
            # A step function's smallest value is luck; the latest refit is the better root.
            better = value < (least if method == "ls" else np.inf)
            best[better], least[better] = beta[better], value[better]
        if method == "lad":
            return Root(best, plain.found)
        polished = descend(self, which, best, np.ones_like(self.tested), 1e-12)
        solved = (polished.value < 1e-6) & ~super().fit_failed
        return Root(polished.beta, plain.found | solved)

    @cached_property
    def design(self) -> tuple[Floats, Floats]:
        """How many rows (B,) in effect carry the tested score, and their other leverage (B,).

        With h_i the leverage of row i on the tested parameters once the others are projected
        out, the effective number of rows is df^2 / sum h_i^2.
        """
        beta = self.batch.estimates(self.procedure.method).beta
        with np.errstate(all="ignore"):
            _, gradient, weights = self.scores.parts(self.everyone, beta)
            instruments, efficient = self._efficient(gradient, weights)
            if self.procedure.imputed:
                instruments = orthonormalise(instruments * self.batch.weights[:, None])[0]
                efficient = orthonormalise(efficient * self.batch.weights[:, None])[0]
            own, whole = np.square(efficient).sum(axis=1), np.square(instruments).sum(axis=1)
            rows = own.sum(axis=1) ** 2 / np.vecdot(own, own)
            return np.nan_to_num(rows), np.nan_to_num(np.vecdot(own, whole - own) / self.df)

    def _efficient(self, gradient: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return bases of the weighted gradients, and of their part blind to the nuisance."""
        q = orthonormalise(gradient * weights[:, None])[0]
        if self.tested.all():
            return q, q
        order = np.argsort(self.tested, kind="stable")
        rotation = orthonormalise(inner(gradient[:, order], q))[0]
        return q, rotation[:, -self.df :] @ q

    @cached_property
    def law(self) -> Law:
        procedure = self.procedure
        if procedure.law == "leverage":
            return leverage_law(self.df, *self.design, procedure.method)
        if procedure.law != "bootstrap":
            return Criterion.law.func(self)
        # To first order a profiled statistic is the plain statistic of the efficient scores.
        residual, gradient, weights = self.scores.parts(self.everyone, self.root.beta)
        psi = self.scores.psi(self.everyone, residual)
        scores = self._efficient(gradient, weights)[1] * psi[:, None]
        rng = np.random.default_rng(procedure.seed)
        return bootstrap(scores, self.counts, procedure.of_scores, procedure.draws, rng)

    @property
    def fit_failed(self) -> Bools:
        return ~self.root.found if self.procedure.law == "bootstrap" else super().fit_failed


class SignFlips(Criterion):
    """A score statistic judged against its own sign flips, at each parameter value.

    Its value is the chi-square quantile of that p-value, so one critical value serves everywhere.
    """

    smooth = False

    def __init__(self, batch: Batch, procedure: Procedure, tested: Bools) -> None:
        if not tested.all():
            raise ValueError(
                "Sign flips are exact only when the hypothesis fixes every parameter: with some "
                "estimated, the residuals' signs are not fair coins. Use another calibration."
            )
        super().__init__(batch, procedure, tested)
        self.unflipped = ScoreCriterion(batch, replace(procedure, calibration="chi2"), tested)
        self.scores = self.unflipped.scores

    @cached_property
    def root(self) -> Root:
        return self.unflipped.root

    @cached_property
    def law(self) -> Law:
        return Flipped(self.df, len(self.batch), self.procedure.draws)

    def _evaluate(self, which: Ints, beta: Floats) -> Floats:
        p = self.procedure
        statistic = None if p.statistic == "quadratic" else p.of_scores
        counts = self.unflipped.counts[which]
        pvalue = sign_flip_pvalue(self.scores(which, beta), counts, statistic, p.draws, p.seed)
        return special.chdtri(self.df, pvalue)

    def reported(self, beta: Floats, value: Floats) -> Floats:
        return self.unflipped(np.zeros(len(beta), dtype=np.intp), beta)
