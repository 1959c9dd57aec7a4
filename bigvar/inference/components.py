"""The fitted curves of an additive model, with bands and Wald tests."""

import numpy as np
from scipy.special import chdtrc, ndtri

from bigvar.results.records import Component
from bigvar.solvers.least_squares import LeastSquares
from bigvar.solvers.regressors import Recipe

_GRID_POINTS = 60


def components(
    recipe: Recipe, fit: LeastSquares, sigma2: float, level: float, p: int
) -> tuple[Component, ...]:
    """One for each column that adds something to those ranked above it."""
    inverse = fit.inverse_gram()
    owners = recipe.owners[fit.kept]
    tested = np.unique(owners)
    z = float(ndtri((1 + level) / 2))
    curves = []
    for owner in tested.tolist():
        assert recipe.bases is not None
        basis, own = recipe.bases[owner], owners == owner
        kept, coefficients, spread = fit.kept[own], fit.coefficients[own], inverse[np.ix_(own, own)]
        x = basis.knots
        if not basis.discrete:
            x = np.linspace(basis.knots[0], basis.knots[-1], _GRID_POINTS)
        values = basis.evaluate(x)[kept - np.searchsorted(recipe.owners, owner)].T
        values = (values - recipe.means[kept]) / recipe.deviations[kept]
        curve = values @ coefficients
        unit_variances = np.maximum(((values @ spread) * values).sum(axis=1), 0)
        half_width = z * np.sqrt(sigma2 * unit_variances)
        statistic = float(coefficients @ np.linalg.solve(spread, coefficients)) / (sigma2 or 1e-300)
        p_value = float(chdtrc(len(kept), statistic))
        curves.append(
            Component(
                column=int(recipe.columns[owner]),
                discrete=bool(basis.discrete),
                x=x.copy(),
                fit=curve,
                low=curve - half_width,
                high=curve + half_width,
                wald=statistic,
                df=len(kept),
                p_value=p_value,
                p_bonferroni=min(1.0, p_value * len(tested)),
                p_bonferroni_all=min(1.0, p_value * p),
            )
        )
    return tuple(curves)
