"""The Monte Carlo runner."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from elhelpers import paper
from elhelpers.arrays import Ints, blocks
from elhelpers.batch import Batch
from elhelpers.designs import Design
from elhelpers.estimators import Estimates
from elhelpers.memory import require_memory
from elhelpers.methods import Method
from elhelpers.procedure import check_alpha, check_choice, check_count
from elhelpers.progress import progress_bar

#: A chunk holds about this many rows of data, and at most 500 data sets. Each chunk has its own
#: random stream, so changing these numbers changes what a seed gives.
CHUNK_ROWS, CHUNK_SETS = 150_000, 500

Recorder = Callable[[Batch], Mapping[str, NDArray]]


@dataclass(frozen=True, eq=False)
class Study:
    """The results of `simulate`.

    Attributes
    ----------
    coverage : DataFrame
        A row for each method. ``rate`` is the share of all replications that covered, and
        ``mc_error`` its standard error. ``failures`` counts those in which a fit or search
        failed. None is dropped: a test is judged where its fit stopped, and what cannot be
        computed counts as a miss. ``rate_converged`` is the rate among the others.
    estimates : DataFrame
        A row for each ``replication`` and ``estimator``, with the parameters and ``converged``.
    records : DataFrame
        A row for each replication: the ends of intervals, and whatever `record` returned.
    design : Design
    replications, seed : int
    """

    coverage: pd.DataFrame
    estimates: pd.DataFrame
    records: pd.DataFrame
    design: Design
    replications: int
    seed: int

    def _repr_html_(self) -> str:
        return self.coverage.to_html(float_format="{:.3f}".format, border=0)


@dataclass(frozen=True)
class _Job:
    """All that a worker needs to run any chunk of a study."""

    design: Design
    methods: Mapping[str, Method]
    estimators: Sequence[str]
    record: Recorder | None
    alpha: float
    seed: int

    def run(self, part: slice) -> tuple[slice, Ints, list[Estimates], dict[str, NDArray]]:
        """Return the chunk's place, its counts for each method, its fits and its records."""
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(part.start,)))
        batch = self.design.batch(rng, part.stop - part.start)
        seed = int(rng.integers(2**63))
        counts, records = np.zeros((len(self.methods), 3), dtype=np.intp), {}
        for row, (label, method) in zip(counts, self.methods.items(), strict=True):
            outcome = method(self.design, batch, self.alpha, seed)
            # With no more rows than parameters, `fit` would refuse the data set.
            refused = batch.complete.counts <= self.design.beta.size
            covered, failed = outcome.covered & ~refused, outcome.failed | refused
            row[:] = covered.sum(), failed.sum(), (covered & ~failed).sum()
            records.update({f"{label} {name}": v for name, v in outcome.values.items()})
        if self.record is not None:
            records.update(self.record(batch))
        for name, values in records.items():
            if np.shape(values) != (len(batch),):
                raise ValueError(f"The record {name!r} must hold one value for each data set.")
        return part, counts, [batch.estimates(name) for name in self.estimators], records


def simulate(
    design: Design,
    replications: int = 2000,
    seed: int = 0,
    n_jobs: int = 1,
    *,
    methods: Mapping[str, Method] | None = None,
    estimators: Sequence[str] | None = None,
    record: Recorder | None = None,
    alpha: float = 0.05,
    progress: bool = True,
) -> Study:
    """Draw many data sets from a design, and measure how often each method covers the truth.

    Parameters
    ----------
    design : Design
    replications : int
    seed : int
        It fixes the result, whatever the number of workers.
    n_jobs : int
        Worker processes, or -1 for all. For a Dask cluster, pass -1 inside
        ``with joblib.parallel_config(backend="dask"):``.
    methods : dict, optional
        Labels and methods from `elhelpers.methods`. By default, `elhelpers.paper.methods`.
    estimators : sequence of {"ls", "lad"}, optional
        The fits to keep in ``estimates``. By default, those that the methods are based on.
    record : callable, optional
        ``record(batch)`` returns a dict of arrays, each with one value for each data set of an
        `elhelpers.batch.Batch`. They become columns of ``records``.
    alpha : float
        The level of every test.
    progress : bool
        Show a bar when the study takes more than a second.

    Raises
    ------
    MemoryError
        At once, if the tables or one data set for each worker cannot fit in memory.
    """
    from joblib import Parallel, cpu_count, delayed, effective_n_jobs

    if not isinstance(design, Design):
        raise TypeError(f"design must be a Design from elhelpers.designs, not {design!r}.")
    check_count("replications", replications, 1)
    check_count("seed", seed, 0)
    if n_jobs != -1:
        check_count("n_jobs (or -1 for all)", n_jobs, 1)
    check_alpha(alpha)
    methods = paper.methods(design) if methods is None else methods
    if not isinstance(methods, Mapping) or not all(map(callable, methods.values())):
        raise TypeError('methods must be a dict such as {"default": el.methods.JointTest()}.')
    if estimators is None:
        used = {getattr(method, "method", "ls") for method in methods.values()} or {"ls", "lad"}
        estimators = [name for name in ("ls", "lad") if name in used]
    estimators = [estimators] if isinstance(estimators, str) else list(estimators)
    for name in estimators:
        check_choice("An estimator", name, ("ls", "lad"))
    names = design.model.parameters
    if clash := {"replication", "estimator", "converged"} & set(names):
        raise ValueError(f"{clash.pop()!r} names a column of the estimates. Rename the parameter.")
    kept = len(estimators) * (len(names) + 3) + 3 * sum(
        hasattr(m, "parameter") for m in methods.values()
    )
    require_memory(
        16 * int(replications) * max(kept, 1), f"A table of {replications:,} replications"
    )
    size = min(CHUNK_SETS, max(1, CHUNK_ROWS // design.n))
    workers = min(effective_n_jobs(n_jobs), -(-replications // size), cpu_count())
    require_memory(workers * design.memory, f"{workers} workers with {design.n:,} rows each")

    job = _Job(design, dict(methods), estimators, record, alpha, seed)
    counts = np.zeros((len(methods), 3), dtype=np.intp)
    beta = np.empty((len(estimators), replications, len(names)))
    converged = np.empty(beta.shape[:2], dtype=bool)
    records: dict[str, NDArray] = {}
    tasks = (delayed(job.run)(part) for part in blocks(replications, 1, size))
    # Closing the generator, as an interrupt does, stops the workers.
    with (
        closing(Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1)(tasks)) as results,
        progress_bar(replications, "replications", progress) as bar,
    ):
        for part, tally, fits, values in results:
            counts += tally
            for k, fit in enumerate(fits):
                beta[k, part], converged[k, part] = fit.beta, fit.converged
            for name, column in values.items():
                if name not in records:
                    records[name] = np.empty(replications)
                records[name][part] = column
            bar.update(part.stop - part.start)

    estimates = pd.DataFrame(beta.reshape(-1, len(names)), columns=list(names), copy=False)
    estimates.insert(0, "replication", np.tile(np.arange(replications), len(estimators)))
    codes = np.repeat(np.arange(len(estimators), dtype=np.int8), replications)
    estimates.insert(1, "estimator", pd.Categorical.from_codes(codes, pd.Index(estimators)))
    estimates["converged"] = converged.ravel()
    table = pd.DataFrame(records, pd.RangeIndex(replications, name="replication"), copy=False)
    coverage = _coverage(counts, list(methods), replications)
    return Study(coverage, estimates, table, design, replications, seed)


def _coverage(counts: Ints, labels: list[str], replications: int) -> pd.DataFrame:
    covered, failures, clean = counts.T
    rate = covered / replications
    columns = {
        "rate": rate,
        "mc_error": np.sqrt(rate * (1 - rate) / replications),
        "failures": failures,
        "rate_converged": clean
        / np.where(failures < replications, replications - failures, np.nan),
    }
    return pd.DataFrame(columns, index=pd.Index(labels, name="method"))
