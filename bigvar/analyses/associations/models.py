"""The methods that a run of `associate` needs, and the plan for one response."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bigvar.analyses.associations.chromosomes import groups_to_leave_out, is_one_chromosome
from bigvar.analyses.associations.inflation import (
    inflation_of,
    inflation_warnings,
    one_chromosome_warnings,
    relatedness,
)
from bigvar.analyses.associations.marginals import COLUMN_BYTES, Marginals, MarginalScan
from bigvar.analyses.associations.table import Tests
from bigvar.analyses.base import Noise, Variance, check_equal_noise, noise_of
from bigvar.api.estimation import dense_clues
from bigvar.api.inputs import Inputs
from bigvar.api.preparation import PREPARING
from bigvar.api.terms.readers import readers_for
from bigvar.catalog import TERM_OPTIONS, configure
from bigvar.designs.design import Design
from bigvar.engine.requests import Plan, Together, known
from bigvar.errors import InputError, check_choice, check_count, some
from bigvar.estimators.checks.advice import doubts_the_method
from bigvar.estimators.checks.clues import Clues
from bigvar.estimators.checks.confounding import confounding
from bigvar.estimators.checks.copies import copies_in, copies_warning
from bigvar.estimators.method import Method
from bigvar.estimators.terms.model import Fitted, WithTerms
from bigvar.inference.false_discoveries import false_discovery_proportions
from bigvar.solvers.association.deflation import deflation_bytes
from bigvar.solvers.association.exact import round_bytes
from bigvar.solvers.association.mixed import mixed_tests
from bigvar.solvers.association.scores import Scores, Tested
from bigvar.solvers.backends.choosing import choose_backend
from bigvar.solvers.covariance.groups import Groups
from bigvar.solvers.sample import Sample
from bigvar.warning_codes import Code, Coded

MIXED = "reml", "auto"

_OF_SHARES = "partition", "annotations", "prevalence"
# The checks of a fit that find what would put its tests off too.
_AFFECTING_TESTS = Code.ALIKE_WITHIN_LABEL, Code.ALIKE_IN_ORDER, Code.MISSING_BY_RESPONSE
_MOST_ERROR = 0.05  # an error of x'P x, twice which is a tenth of z^2
_SOLVE_BYTES_A_ROW = 8000
_ONLY_Z = "only sigma2 and the z columns are affected by this: "


class Found(NamedTuple):
    tests: Tests
    figures: dict[str, float]
    warnings: tuple[Coded, ...]


@dataclass(frozen=True)
class Models:
    design: Design
    clues: Clues
    for_noise: Method | None
    mixed: WithTerms | None = None
    left_out: tuple[str, Groups] | None = None
    factors: int | None = None  # for the false discovery proportion

    @classmethod
    def of(
        cls,
        inputs: Inputs,
        mixed: str | None,
        named: str | None,
        factors: int | None,
        options: Mapping[str, Any],
    ) -> "Models":
        """`named` is the method that is to give the error variance, if there is one."""
        names, given = methods_and_options(mixed, named, factors, options)
        methods = configure(names, given, inputs.labels, readers_for(inputs)) if names else {}
        for_noise = methods[named] if named and named != mixed else None
        if mixed is None:
            return cls(inputs.design, Clues(inputs.sample_ids), for_noise, factors=factors)
        method = methods[mixed]
        assert isinstance(method, WithTerms)
        clues = dense_clues(Clues(inputs.sample_ids, method.random_labels()), inputs)
        return cls(inputs.design, clues, for_noise, method, groups_to_leave_out(inputs.design))

    def response_bytes(self, n: int) -> int:
        methods = [method for method in (self.for_noise, self.mixed) if method]
        needed = sum(method.cost(n).response_bytes for method in methods)
        needed += sum(method.gathered_columns(n) for method in methods) * self.design.held_bytes
        p = self.design.shape[1]
        if self.mixed and self.left_out:
            groups = len(self.left_out[1])
            if self.mixed.backend(n).whitens_exactly:
                needed += round_bytes(n, groups)
            else:
                needed += _SOLVE_BYTES_A_ROW * n + deflation_bytes(n, p, groups)
        return needed + COLUMN_BYTES * p

    def plan(self, sample: Sample, sigma2: Variance | None) -> Plan[Found]:
        """With no `sigma2`, it is the mixed model's."""
        noise = self._noise(sample, sigma2)
        if self.mixed is not None:
            return (yield from self._mixed(self.mixed, sample, noise))
        plans = noise, MarginalScan(sample, with_tails=True).run(), relatedness(sample)
        (value, warnings), marginals, related = yield Together(plans)
        tests = Tests(self.design, sample, value, marginals, None)
        if self.factors is not None:
            backend = choose_backend(sample.n, getattr(self.for_noise, "exact", None), sample.seed)
            z = np.copysign(marginals.normal_scores, marginals.coordinates)
            tests.proportions = yield from false_discovery_proportions(
                sample, backend, self.factors, z
            )
        figures = _figures(tests, value)
        warnings = inflation_warnings(figures["inflation"], related, sigma2) + warnings
        return Found(tests, figures, warnings)

    def _noise(self, sample: Sample, sigma2: Variance | None) -> Plan[Noise | None]:
        if self.for_noise is not None:
            return _noise_for_z((yield from self.for_noise.checked_plan(sample, 0.95, self.clues)))
        if sigma2 is None or isinstance(sigma2, str):
            return None
        check_equal_noise(sigma2)
        return _noise_for_z(sigma2)

    def _mixed(self, method: WithTerms, sample: Sample, noise: Plan[Noise | None]) -> Plan[Found]:
        assert self.left_out is not None
        kind, groups = self.left_out

        def testing() -> Plan[tuple[Fitted, Marginals, Tested]]:
            plans = method.background(sample), MarginalScan(sample, with_tails=False).run()
            fitted, marginals = yield Together(plans)
            if not marginals.lengths.any():
                return fitted, marginals, Tested(Scores(*np.full((3, sample.p), np.nan)))
            columns = marginals.deviations > 0, marginals.lengths
            return fitted, marginals, (yield from mixed_tests(fitted.background, groups, *columns))

        checks = confounding(method.mixed_fit(sample), sample, self.clues, method.allowed())
        is_alone = is_one_chromosome(self.design) and method.kinship is None
        related = one_chromosome_warnings(sample) if is_alone else known(())
        plans = testing(), noise, checks, copies_in(sample, self.clues.random), related
        (fitted, marginals, tested), given, remarks, copies, of_kinship = yield Together(plans)
        value, warnings = given or Noise(fitted.sigma2)
        warnings += of_kinship + fitted.warnings + _accuracy_warnings(tested)
        warnings += tuple(
            warning for warning in remarks.warnings if warning.code in _AFFECTING_TESTS
        )
        if (copies >= 0).any():
            warnings += (copies_warning(sample, copies, self.clues.ids, left_out=False),)
        tests = Tests(self.design, sample, value, marginals, tested.scores)
        return Found(tests, _figures(tests, value) | {kind: len(groups)}, warnings)


def methods_and_options(
    mixed: str | None, named: str | None, factors: int | None, options: Mapping[str, Any]
) -> tuple[list[str], dict[str, Any]]:
    """Those to configure, if the arguments go together."""
    given = {key: value for key, value in options.items() if value is not None}
    given = {key: given[key] for key in given if key not in PREPARING or (mixed and key == "pcs")}
    if factors is not None:
        check_count("factors", factors, 0)
        if mixed is not None:
            raise InputError(
                "the false discovery proportion is for the plain test, as a mixed model takes the "
                "factors out; leave out factors, and go by neg_log10_bh"
            )
    _check_options(mixed, named, given)
    return [name for name in dict.fromkeys((mixed, named)) if name], given


def _check_options(mixed: str | None, named: str | None, options: Mapping[str, Any]) -> None:
    given = [name for name, value in options.items() if value is not False]
    if mixed is not None:
        check_choice("mixed", mixed, MIXED)
    if unwanted := [
        name for name in given if name in _OF_SHARES and (mixed or name in TERM_OPTIONS)
    ]:
        raise InputError(
            f"{unwanted[0]} divides the variance, and has no part in a test; leave it out. "
            'mixed="auto" learns by itself how effects depend on their columns'
        )
    if mixed is None and (terms := [name for name in given if name in TERM_OPTIONS]):
        raise InputError(
            f'{terms[0]} is for the mixed test; give mixed="reml" or "auto" (--mixed reml) too'
        )
    if mixed is None and named is None and options:
        raise InputError(f"sigma2 is given, so these options do not apply: {some(options)}")


def _noise_for_z(found: object) -> Noise:
    """That a method does not suit the signal puts off only the test that uses its variance."""
    sigma2, warnings = noise_of(found)
    scoped = (
        Coded(warning.code, _ONLY_Z + warning) if doubts_the_method(warning) else warning
        for warning in warnings
    )
    return Noise(sigma2, tuple(scoped))


def _figures(tests: Tests, sigma2: float) -> dict[str, float]:
    return {"sigma2": sigma2, "tests": tests.count, "inflation": inflation_of(tests.neg_log10_p)}


def _accuracy_warnings(tested: Tested) -> tuple[Coded, ...]:
    remedy = "turn exact on (--exact) if there is memory for the Gram matrix"
    if not tested.converged:
        text = "the solves for the tests had not converged, as happens with very little noise; "
        return (Coded(Code.NOT_CONVERGED, text + remedy),)
    if tested.error > _MOST_ERROR:
        text = (
            f"but for the strongest hundred columns, z^2 is off by about {tested.error:.0%}, since "
            f"the samples are so structured; give more pcs, or {remedy}"
        )
        return (Coded(Code.ROUGH_TESTS, text),)
    return ()
