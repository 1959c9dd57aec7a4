"""Estimates from the residuals, or the prediction error, of a lasso or SCAD fit."""

from dataclasses import dataclass
from typing import ClassVar

from bigvar.errors import InputError
from bigvar.estimators.method import About
from bigvar.estimators.papers import FAN, REID, YU
from bigvar.estimators.penalized import Penalized, per_degree_of_freedom
from bigvar.solvers.least_squares import LeastSquares
from bigvar.solvers.penalized import penalties
from bigvar.solvers.penalized.tuning import Tuned
from bigvar.solvers.sample import Sample


class Lasso(Penalized):
    """RSS / (m - s) at the minimiser of RSS / m + 2 lam |b|_1 (Reid et al., eq. 3)."""

    about = About(
        use="Up to some dozens of columns matter.",
        sentence=f"is the lasso's residual sum of squares per degree of freedom, after {REID}",
        passes=6,
    )

    penalty: ClassVar[penalties.Penalty] = penalties.Lasso()

    def variance(self, sample: Sample, tuned: Tuned, refit: LeastSquares) -> float:
        return per_degree_of_freedom(sample.m * tuned.fit.terms.rss, sample, refit)


class Scad(Lasso):
    """RSS / (m - s) at the SCAD fit (Fan, Guo and Hao, section 4)."""

    about = About(
        use="A few strong columns, fitted without shrinkage.",
        sentence=f"is SCAD's residual sum of squares per degree of freedom, after {FAN}",
        passes=6,
    )

    penalty = penalties.Scad()


class LassoRss(Penalized):
    """RSS / m at the lasso fit (Yu and Bien, eq. 3)."""

    about = About(
        use="A lower bracket: ignores the fit's df.",
        sentence=f"is the lasso's mean squared residual, as in {YU}",
        passes=6,
    )

    penalty = penalties.Lasso()
    notes = ()  # it is biased low, and so no bound

    def variance(self, sample: Sample, tuned: Tuned, refit: LeastSquares) -> float:
        return tuned.fit.terms.rss


@dataclass(frozen=True, kw_only=True, eq=False)
class CvLasso(Lasso):
    """The least cross-validated squared error (Fan, Guo and Hao, eqs. 14 and 15)."""

    about = About(
        use="An upper bracket: the prediction error.",
        sentence=f"is the lasso's least cross-validated error, after {FAN}",
        passes=6,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lam != "cv":
            raise InputError("the option lam does not apply to cv-lasso and cv-scad")

    def variance(self, sample: Sample, tuned: Tuned, refit: LeastSquares) -> float:
        assert tuned.curve is not None
        return tuned.curve.error.min()


class CvScad(CvLasso):
    about = About(
        use="SCAD's prediction error.",
        sentence=f"is SCAD's least cross-validated error, after {FAN}",
        passes=6,
    )
    penalty = penalties.Scad()
