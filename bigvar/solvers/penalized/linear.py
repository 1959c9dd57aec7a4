"""What the working-set loop needs when each column is one regressor."""

from typing import Any

import numpy as np

from bigvar.arrays import Floats
from bigvar.engine.requests import Plan
from bigvar.kernels.columns import Columns
from bigvar.kernels.projection import Projection
from bigvar.solvers.optimality import Check, Products, first_check
from bigvar.solvers.penalized import active_set
from bigvar.solvers.penalized.path import Attempt, Fit, Model, Round
from bigvar.solvers.penalized.penalties import Stage, Terms
from bigvar.solvers.sample import Prepared, Sample


class Linear(Model):
    fewest_new_columns = 600

    def check(self, projection: Projection, *wanted: Any) -> Products:
        return Products(projection, *wanted)

    def first_check(self, sample: Sample) -> Plan[Check]:
        return first_check(sample)  # shared with the methods that need only this

    def zeros(self, columns: int) -> Floats:
        return np.zeros(columns)

    def nbytes(self, columns: int, rows: int) -> int:
        return 8 * columns * (2 * columns + rows)

    def attempt(self, task: Round, gathered: Columns, levels: Floats, last: bool) -> Attempt:
        sample, by_level = task.sample, []
        x = sample.prepared(gathered, task.working)
        state = active_set.start(x.values, sample, task.warm)
        for stages in task.penalty.solve(state, task.ahead(levels, last), sample.variance):
            by_level.append(stages)
            if task.is_crowded(state.used[0], last):
                break
        return _described(task, gathered, x, levels, by_level)


LINEAR = Linear()


def _described(
    task: Round,
    gathered: Columns,
    x: Prepared,
    levels: Floats,
    by_level: list[list[Stage]],
) -> Attempt:
    """Each stage's b gives r = y - X b, and the products g = X'r / m that its certificate needs."""
    sample, m = task.sample, task.sample.m
    stages = [stage for level in by_level for stage in level]
    coefficients = np.array([stage.coefficients for stage in stages])
    # The next round may start from the same place again.
    used = (np.count_nonzero(coefficients, axis=0) > 0) | (task.warm != 0)
    support, coefficients, values = task.working[used], coefficients[:, used], x.values[used]
    residuals = sample.residual - coefficients @ values
    final = slice(len(by_level[0]) - 1, None, len(by_level[0]))
    errors = np.empty((len(by_level), 0))
    if task.test is not None:
        slopes = coefficients[final] / x.deviations[used]
        slopes *= sample.carrying_over(gathered, support, x.deviations[used])
        here, there = (s.combination(gathered, support, slopes) for s in (sample, task.test))
        errors = sample.test_errors(task.test, here, there)
    fits = []
    for level, stage, b, r, g, test_errors in zip(
        levels,
        stages[final],
        coefficients[final],
        residuals[final],
        (values @ residuals[final].T).T / m,
        errors,
        strict=False,
    ):
        on = b != 0
        limits = np.broadcast_to(stage.limits, used.shape)[used]
        terms = Terms(
            threshold=stage.threshold,
            rss=float(r @ r) / m,
            l1=float(np.abs(b).sum()),
            weighted_l1=float(limits @ np.abs(b)),
            alignment=float(g @ b),
            imbalance=float(np.abs(g - limits * np.sign(b))[on].max(initial=0.0)),
        )
        deviations = x.deviations[used][on]
        fits.append(
            Fit(float(level), support[on], b[on], deviations, Columns(), terms, test_errors)
        )
    thresholds = np.array([stage.threshold or 1.0 for stage in stages])
    return Attempt(fits, sample.residualize(residuals) / (m * thresholds[:, None]), support)
