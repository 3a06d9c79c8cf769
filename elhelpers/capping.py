"""Row weights that keep any one row from carrying the score.

The weights depend on the gradients alone, so a weighted score still has mean 0 at the truth.
"""

import numpy as np

from elhelpers.arrays import Bools, Floats, blocks
from elhelpers.linalg import orthonormalise

#: A fixed number of sweeps keeps the weights continuous in the parameters. Validity does not
#: need the exact fixed point.
SWEEPS = 8


def leverage_cap(counts: Floats, d: int) -> Floats:
    """Return the largest leverage allowed among m rows: max(2d/m, (2/3) sqrt(d/m)).

    It tends to 0, as the central limit theorem requires, but more slowly than the average
    leverage d/m, so large samples lose little efficiency.
    """
    average = d / np.maximum(counts, 1)
    return np.maximum(2 * average, 2 / 3 * np.sqrt(average))


def leverages(gradient: Floats) -> Floats:
    """Return the diagonal (B, n) of the hat matrix of gradients (B, d, n)."""
    return np.square(orthonormalise(gradient)[0]).sum(axis=1)


def capping_weights(gradient: Floats, cap: Floats, sweeps: int = SWEEPS) -> Floats:
    """Return weights (B, n), at most 1, under which no leverage is much above `cap`.

    `cap` is (B, 1), or (B, n) for a cap of its own on each row.
    """
    weights = np.ones(gradient[:, 0].shape)
    q = gradient
    with np.errstate(all="ignore"):
        for _ in range(sweeps):
            q = orthonormalise(q)[0]
            wanted = np.minimum(1, weights * np.sqrt(cap / np.einsum("bdn,bdn->bn", q, q)))
            if wanted.min() == 1 and weights.min() == 1:
                break
            q *= (wanted / weights)[:, None]
            weights = wanted
    return weights


def indispensable(gradient: Floats, cap: Floats) -> Bools:
    """Find the rows (B, n) that no weights can bring under the cap.

    The k rows on which a rare dummy is 1 share a leverage of 1, however small their weights.
    Shrinking them would only throw them away. They show by weights that never stop falling.
    """
    found = np.zeros(gradient[:, 0].shape, dtype=bool)
    for part in blocks(len(gradient), gradient.shape[2]):
        # Such rows span too few directions, whatever their lengths. Equal lengths make that
        # quick to see, since no merely enormous row then has to be shrunk first.
        q = orthonormalise(gradient[part])[0]
        length = np.sqrt(np.square(q).sum(axis=1, keepdims=True))
        q = np.divide(q, length, out=np.zeros_like(q), where=length > 0)
        weights = capping_weights(q, cap[part], 3 * SWEEPS)
        found[part] = leverages(q * weights[:, None]) > 1.02 * cap[part]
    return found
