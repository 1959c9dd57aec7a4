"""Selecting the columns that a cross-validated penalised fit uses."""

from dataclasses import replace

from bigvar.engine.requests import Plan
from bigvar.screening.ranking import Selection, Selector, Wish, by_coefficient
from bigvar.solvers.penalized.penalties import Lasso, Penalty, Scad
from bigvar.solvers.penalized.tuning import cross_validate
from bigvar.solvers.sample import Sample


def lasso(sample: Sample, wish: Wish) -> Plan[Selection]:
    return _support(sample, Lasso(), wish)


def scad(sample: Sample, wish: Wish) -> Plan[Selection]:
    return _support(sample, Scad(), wish)


def _support(sample: Sample, penalty: Penalty, wish: Wish) -> Plan[Selection]:
    tuned = yield from cross_validate(sample, penalty, wish.folds)
    selection = by_coefficient(tuned.fit.columns, tuned.fit.coefficients, sample, wish)
    return replace(selection, warnings=tuned.warnings)


LASSO = Selector(lasso, "Correlated columns; chooses its own size.", passes=7, cross_validated=True)


SCAD = Selector(scad, "As lasso, with a smaller selection.", passes=7, cross_validated=True)
