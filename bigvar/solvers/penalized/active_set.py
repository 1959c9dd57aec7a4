"""An exact solver for the weighted lasso on a Gram matrix G and products c:

    minimise b'Gb - 2 c'b + 2 sum limit_j |b_j|.

It keeps the non-zero columns linearly independent, with their Cholesky factor, and solves on them
directly. Strong correlation therefore does not slow it, and duplicates never share a coefficient.
"""

from typing import NamedTuple

import numpy as np

from bigvar.arrays import Floats, Indices, Mask
from bigvar.kernels.cholesky import factor_into, solve_in_place, substitute
from bigvar.kernels.jit import kernel, step
from bigvar.solvers.genotypes import Regressors, gram_of
from bigvar.solvers.sample import Sample

SCAD_A = 3.7  # as Fan and Li (2001) advise

_TOLERANCE = 1e-10  # of y's standard deviation
_SMALLEST_PIVOT = 1e-11
_MOST_REWEIGHTINGS = 20_000
_ROWS_TOGETHER = 8  # that are rotated in step, since within one each rotation waits for the last


class ActiveSet(NamedTuple):
    gram: Floats
    products: Floats
    coefficients: Floats
    signs: Floats  # those that the active coefficients are held to
    active: Indices  # the first `used[0]` are in use, in the factor's order
    used: Indices
    factor: Floats
    tolerance: float  # on the optimality conditions


def start(x: Regressors, sample: Sample, warm: Floats) -> ActiveSet:
    """A solver at the coefficients `warm`, for RSS / m with these prepared columns."""
    gram = gram_of(x)
    gram /= sample.m
    tolerance = _TOLERANCE * float(np.sqrt(sample.variance))
    return solver_at(gram, x @ sample.residual / sample.m, warm, sample.m, tolerance)


def solver_at(
    gram: Floats, products: Floats, warm: Floats, rank: int, tolerance: float
) -> ActiveSet:
    """`rank` is the most columns that can be independent."""
    most = min(len(gram), rank)
    active, used = np.zeros(most, dtype=np.int64), np.zeros(1, dtype=np.int64)
    state = ActiveSet(
        gram, products, warm.copy(), np.sign(warm), active, used, np.zeros((most, most)), tolerance
    )
    if not warm.any():
        return state
    # Small coefficients are the likeliest to leave, which is cheapest at the end of the factor.
    order = np.argsort(-np.abs(warm), kind="stable")[: np.count_nonzero(warm)]
    used[0] = factor_into(gram, order, state.factor, active, _SMALLEST_PIVOT)
    state.coefficients[np.setdiff1d(order, active[: used[0]])] = 0.0
    return state


@kernel
def solve_lasso(state: ActiveSet, limits: Floats) -> None:
    """Move to the minimum. Whether it got there is for the caller's certificate to say."""
    width, count = len(limits), 0
    slopes, scratch = np.empty(width), np.empty(width)
    candidates, barred = np.empty(width, dtype=np.int64), np.zeros(width, dtype=np.bool_)
    for _ in range(100 + 50 * width):
        _solve_active(state, limits, scratch)
        # Columns that violated last time are tried before paying for the whole gradient.
        _gradient_at(state, candidates[:count], slopes)
        count = _keep_violating(state, limits, slopes, barred, candidates[:count])
        if not count:
            _gradient_into(state, slopes)
            for j in range(width):
                candidates[j] = j
            for j in state.active[: state.used[0]]:
                slopes[j] = 0.0
            count = _keep_violating(state, limits, slopes, barred, candidates)
            if not count:
                return
        j = _most_violating(state, limits, slopes, candidates[:count])
        state.signs[j] = 1.0 if slopes[j] > 0 else -1.0
        if _append(state, j):
            continue
        replaced, size = _take_over(state, j, limits, scratch)
        if replaced >= 0:
            remove(state, replaced)
        if replaced >= 0 and _append(state, j):
            state.coefficients[j] = size * state.signs[j]
        else:
            barred[j] = True


@kernel
def solve_scad(state: ActiveSet, level: float) -> None:
    """Descend to a stationary point of SCAD through lassos that are tangent to it."""
    limits, scratch = scad_slopes(state.coefficients, level), np.empty(len(state.coefficients))
    settled = True
    for _ in range(_MOST_REWEIGHTINGS):
        entering = settled
        if entering:
            solve_lasso(state, limits)
        else:
            _solve_active(state, limits, scratch)
        tangent, settled = scad_slopes(state.coefficients, level), True
        for j in range(len(limits)):
            settled &= abs(tangent[j] - limits[j]) <= state.tolerance
        limits = tangent
        if entering and settled:
            return


@kernel
def scad_slopes(coefficients: Floats, level: float) -> Floats:
    slopes = np.empty(len(coefficients))
    for j in range(len(slopes)):
        falling = (SCAD_A * level - abs(coefficients[j])) / (SCAD_A - 1)
        slopes[j] = min(level, max(falling, 0.0))
    return slopes


@kernel
def gradient(state: ActiveSet) -> Floats:
    """c - Gb: each column's product with the residual."""
    slopes = np.empty(len(state.products))
    _gradient_into(state, slopes)
    return slopes


def curvature(state: ActiveSet) -> float:
    """s'G^-1 s over the active signs: how fast |b|_1 grows as the lasso penalty falls."""
    signs = state.signs[state.active[: state.used[0]]]
    return substitute(state.factor, signs, len(signs))


@step
def _gradient_into(state: ActiveSet, slopes: Floats) -> None:
    for i in range(len(slopes)):
        slopes[i] = state.products[i]
    for j in state.active[: state.used[0]]:
        row, coefficient = state.gram[j], state.coefficients[j]
        for i in range(len(slopes)):
            slopes[i] -= coefficient * row[i]


@step
def _gradient_at(state: ActiveSet, columns: Indices, slopes: Floats) -> None:
    for j in columns:
        slope = state.products[j]
        for other in state.active[: state.used[0]]:
            slope -= state.gram[j, other] * state.coefficients[other]
        slopes[j] = slope


@step
def _keep_violating(
    state: ActiveSet, limits: Floats, slopes: Floats, barred: Mask, columns: Indices
) -> int:
    """Move those that may enter to the front, and count them."""
    count = 0
    for j in columns:
        is_free = state.coefficients[j] == 0 and not barred[j]
        if is_free and abs(slopes[j]) - limits[j] > state.tolerance:
            columns[count] = j
            count += 1
    return count


@step
def _most_violating(state: ActiveSet, limits: Floats, slopes: Floats, columns: Indices) -> int:
    """Of columns that tie up to rounding the first, so that every format gives one fit."""
    largest, place = 0.0, 0
    for j in columns:
        largest = max(largest, abs(slopes[j]) - limits[j])
    while abs(slopes[columns[place]]) - limits[columns[place]] < largest - 0.1 * state.tolerance:
        place += 1
    return int(columns[place])


@kernel
def _solve_active(state: ActiveSet, limits: Floats, goal: Floats) -> None:
    """Head for the minimum under the present signs, dropping each coefficient that reaches 0."""
    b, signs = state.coefficients, state.signs
    while True:
        active = state.active[: state.used[0]]
        for i, j in enumerate(active):
            goal[i] = state.products[j] - limits[j] * signs[j]
        solve_in_place(state.factor, goal, len(active))
        part, leaving = 1.0, -1
        for i, j in enumerate(active):
            if limits[j] > 0 and goal[i] * signs[j] < 0 and b[j] / (b[j] - goal[i]) <= part:
                part, leaving = b[j] / (b[j] - goal[i]), i
        for i, j in enumerate(active):
            b[j] += part * (goal[i] - b[j])
            if limits[j] == 0 and b[j] != 0:
                signs[j] = 1.0 if b[j] > 0 else -1.0
        if leaving < 0:
            return
        remove(state, int(leaving))  # numba would compile it for the literal -1 as well


@step
def _append(state: ActiveSet, j: int) -> bool:
    """Make column j active, unless it depends on those that are."""
    size = state.used[0]
    if size == len(state.active):
        return False
    row = state.factor[size]
    for i in range(size):
        row[i] = state.gram[j, state.active[i]]
    pivot = state.gram[j, j] - substitute(state.factor, row, size)
    if pivot <= _SMALLEST_PIVOT:
        return False
    row[size] = np.sqrt(pivot)
    state.active[size] = j
    state.used[0] = size + 1
    return True


@step
def _take_over(state: ActiveSet, j: int, limits: Floats, shares: Floats) -> tuple[int, float]:
    """Let a dependent column take over from the active ones, at the same fit, until one is 0.

    Gives that one's place, or -1 if none shrinks, and the size of the new coefficient.
    """
    b, active = state.coefficients, state.active[: state.used[0]]
    for i, other in enumerate(active):
        shares[i] = state.signs[j] * state.gram[j, other]
    solve_in_place(state.factor, shares, len(active))
    size, leaving = np.inf, -1
    for i, other in enumerate(active):
        shrinks = limits[other] > 0 and shares[i] * state.signs[other] > 1e-8
        if shrinks and b[other] / shares[i] < size:
            size, leaving = b[other] / shares[i], i
    if leaving >= 0:
        for i, other in enumerate(active):
            b[other] -= size * shares[i]
    return leaving, size


@kernel
def remove(state: ActiveSet, place: int) -> None:
    """Delete a row of the factor, and rotate the rows below it back into a triangle."""
    factor, size = state.factor, state.used[0] - 1
    state.coefficients[state.active[place]] = 0.0
    cosines, sines, carried = np.empty(size), np.empty(size), np.empty(_ROWS_TOGETHER)
    for top in range(place, size, _ROWS_TOGETHER):
        rows = factor[top : min(top + _ROWS_TOGETHER, size) + 1]  # each moves up by one
        for i in range(len(rows) - 1):
            state.active[top + i] = state.active[top + i + 1]
            old, new = rows[i + 1], rows[i]
            for k in range(place):
                new[k] = old[k]
            carried[i] = old[place]
        for k in range(place, top + len(rows) - 1):
            if k >= top:
                row = k - top
                rows[row, k] = length = np.hypot(carried[row], rows[row + 1, k + 1])
                cosines[k], sines[k] = carried[row] / length, rows[row + 1, k + 1] / length
            cosine, sine, here, next_ = cosines[k], sines[k], np.uint64(k), np.uint64(k + 1)
            for i in range(np.uint64(max(k - top + 1, 0)), np.uint64(len(rows) - 1)):
                left, right = carried[i], rows[i + np.uint64(1), next_]
                rows[i, here] = cosine * left + sine * right
                carried[i] = cosine * right - sine * left
    state.used[0] = size
