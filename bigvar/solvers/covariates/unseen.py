"""What held-out rows show of the covariates and the other rows hardly do, such as a rare category.

With H the projection onto the covariates over all rows, those are the eigenvectors of its held-out
block whose eigenvalues are near 1.
"""

import numpy as np

from bigvar.arrays import Floats, Indices
from bigvar.engine.budget import check_memory
from bigvar.kernels.levels.means import Levels
from bigvar.kernels.views import View

# Of a covariate's sum of squares, in the held-out rows. Rounding must not decide on 9 rows of 10.
_UNSEEN = 0.9 + 1e-9


def without_unseen(errors: Floats, both: View) -> Floats:
    """Errors (one set a row) on the last rows of the view, with the unseen effects fitted there.

    They are scaled up for the dimensions that this takes.
    """
    n = errors.shape[1]
    held_out = both.dense_basis[-n:]
    if both.levels is None:
        directions, lengths, _ = np.linalg.svd(held_out, full_matrices=False)
        directions, whole_levels = directions[:, lengths**2 > _UNSEEN], 0
    else:
        codes = both.levels.codes[-n:]
        levels = Levels.of(codes)
        shares = levels.sizes / both.levels.sizes[np.unique(codes)]
        errors = np.where((shares == 1)[levels.codes], levels.within(errors), errors)
        directions = _beside_whole_levels(levels, shares, held_out[:, 1:])
        whole_levels = int(np.sum(shares == 1))
    left = max(n - whole_levels - directions.shape[1], 1)
    return np.asarray((errors - (errors @ directions) @ directions.T) * np.sqrt(n / left))


def _beside_whole_levels(levels: Levels, shares: Floats, others: Floats) -> Floats:
    """The other directions, one a column. A level that is wholly held out is one by itself.

    The block is U D U' + Q Q', with U the levels' unit indicators, D the shares of their rows that
    are held out, and Q the other covariates. So it is F F' for F = (U sqrt D, Q), and
    F'F = ((D, C), (C', Q'Q)) with C = sqrt D U'Q has the same eigenvalues.
    """
    from scipy.linalg import eigh
    from scipy.sparse import block_diag

    n, q = others.shape
    split = np.flatnonzero(shares < 1)
    split = split[np.argsort(shares[split], kind="stable")]
    scales = np.sqrt(shares / levels.sizes)
    d, coupling, inner = shares[split], (levels.sums(others.T) * scales).T[split], others.T @ others
    if (d < _UNSEEN).all():  # then Schur's complement tells whether there is any
        complement = inner + coupling.T @ (coupling / (_UNSEEN - d[:, None]))
        if (np.linalg.eigvalsh(complement) < _UNSEEN).all():
            return np.empty((n, 0))
    # Levels with one small share matter only by the q combinations of them that C has.
    distinct, firsts = np.unique(d, return_index=True)
    runs = np.split(coupling, firsts[1:]) if len(d) else []
    widths: Indices = np.array(
        [
            len(run) if share > _UNSEEN else min(len(run), q)
            for share, run in zip(distinct, runs, strict=True)
        ],
        dtype=np.int64,
    )
    size, most = int(widths.sum()) + q, int(np.sum(d > _UNSEEN)) + q
    check_memory(
        "fitting the categories that a fold holds nearly all of",
        8 * (4 * size**2 + 2 * n * most),
        "merge categories, or keep each in one fold",
    )
    blocks = [
        np.eye(width) if width == len(run) else np.linalg.qr(run)[0]
        for width, run in zip(widths, runs, strict=True)
    ]
    combinations = block_diag([np.empty((0, 0)), *blocks], format="csr")
    coupling = combinations.T @ coupling
    gram = np.block([[np.diag(np.repeat(distinct, widths)), coupling], [coupling.T, inner]])
    values, vectors = eigh(gram, subset_by_value=(_UNSEEN, np.inf), check_finite=False)
    by_level = np.zeros((len(shares), len(values)))
    by_level[split] = combinations @ vectors[: size - q] * scales[split, None]
    return np.asarray((by_level[levels.codes] + others @ vectors[size - q :]) / np.sqrt(values))
