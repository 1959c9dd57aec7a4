"""Whether something that the model lacks makes rows alike, and so passes for signal or noise.

Each suspect gets a score test at the fit. A warning needs clear evidence, and a move that matters.
"""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bigvar.engine.requests import Plan, Together
from bigvar.estimators.checks import missing_calls, suspects
from bigvar.estimators.checks.clues import Clues
from bigvar.estimators.checks.curves import curve_notes
from bigvar.estimators.checks.dependence import UnevenEffects
from bigvar.estimators.checks.row_glance import glance_at_rows
from bigvar.estimators.checks.suspects import Label, Suspect
from bigvar.estimators.checks.wording import FitSummary
from bigvar.results import Finding
from bigvar.solvers.backends.likelihood import Likelihood
from bigvar.solvers.covariance.terms import Term
from bigvar.solvers.models.large_effects import large_part, mixed_candidates
from bigvar.solvers.models.omitted import Move, Residuals, move_without_leading, residuals_of
from bigvar.solvers.models.reml import MixedFit
from bigvar.solvers.models.score_laws import Evidence
from bigvar.solvers.sample import Sample
from bigvar.warning_codes import Code, Coded

# pipelines/studies/confounding.py measures how often these warn, rightly and wrongly.
_LABELS_LEVEL, _LEVEL = 0.01, 0.005  # for all labels together, and for each other kind of suspect
_FEWEST_DIMENSIONS = 30  # m, below which the score's approximate law is not relied on
_KEPT = 0.5  # of a suspect's z, that stronger ones must leave; they inflate its chance part too
_REPEATED = 0.25  # of the rows; a few twins or controls do no harm
_FROM_IMPUTING = Code.NOISE_GROWS_WITH_SCALE, Code.STRUCTURE  # what missing calls can mimic
_MOST_LABELS = 3  # that are advised at once


class Fit(NamedTuple):
    mixed: MixedFit
    error_terms: int = 1  # so many of its last terms make up the error variance
    large: float = 0.0  # the variance of effects that were taken out of its y, which has 1

    def summary(self) -> FitSummary:
        """A term gives a typical row the variance theta_k d_k, where d_k is its mean diagonal.

        Over the noise's terms, those sum to sigma^2, whose variance is d'C d for the fit's
        covariance C.
        """
        fit, last = self.mixed, slice(-self.error_terms, None)
        means, is_of_columns = fit.terms.mean_diagonals, fit.terms.are_of_columns
        variances, errors = fit.variances * means, np.nan_to_num(fit.covariance[last, last])
        return FitSummary(
            unit=fit.plain.sample.variance,
            of_columns=float(variances[is_of_columns].sum()) + self.large,
            total=1 + self.large,
            noise=float(variances[last].sum()),
            se=float(np.sqrt(means[last] @ errors @ means[last])),
            others=float(variances[: -self.error_terms][~is_of_columns[: -self.error_terms]].sum()),
        )


class Allowed(NamedTuple):
    """What the model has already."""

    pcs: int = 0
    codes: Collection[Code] = ()  # of the warnings whose option was given
    beside_noise: str = ""  # what else a further term of the noise would take


class Remarks(NamedTuple):
    warnings: tuple[Coded, ...] = ()
    notes: tuple[str, ...] = ()
    z: float = 0.0  # of the clearest cause


def with_remarks(finding: Finding, remarks: Remarks) -> Finding:
    """Rows that are alike seem to have uneven effects, for which groups would not help. But the
    reverse holds too, and a cause's echo in the other test is weaker than the cause in its own."""
    uneven = [warning for warning in finding.warnings if isinstance(warning, UnevenEffects)]
    others = (warning for warning in finding.warnings if warning not in uneven)
    clearer = (warning for warning in uneven if warning.z > remarks.z)
    warnings = *clearer, *remarks.warnings, *others
    return replace(finding, warnings=warnings, notes=finding.notes + remarks.notes)


def confounding(
    fitting: Plan[Fit], sample: Sample, clues: Clues, allowed: Allowed
) -> Plan[Remarks]:
    """What it needs of X rides on the fit's first pass."""
    riders = glance_at_rows(sample), missing_calls.missing_shares(sample), mixed_candidates(sample)
    fit, rows, missing, candidates = yield Together([fitting, *riders])
    plain = fit.mixed.plain
    if not plain.usable or sample.m < _FEWEST_DIMENSIONS:
        return Remarks()
    others = [
        *suspects.by_order(sample, clues.unused),
        *suspects.by_scale(sample, rows.scales),
        *suspects.by_structure(plain, allowed.pcs),
    ]
    score_tests = _ScoreTests(
        residuals := (yield from residuals_of(fit.mixed, fit.error_terms)),
        list(suspects.labels_in(sample, clues)),
        [suspect for suspect in others if suspect.code not in allowed.codes],
        summary := fit.summary(),
        allowed,
        plain.likelihood if fit.mixed.solved is None else None,
    )
    # A column with a large effect may be one that tells families or populations apart.
    if (warnings := score_tests.warnings()) and fit.mixed.solved is None:
        effect = yield from large_part(plain, candidates)
        is_structured = any(warning.code == Code.STRUCTURE for warning in warnings)
        if effect is not None and (
            not is_structured or (yield from suspects.holds_within_structure(plain, effect))
        ):
            rest = yield from residuals.without(effect, plain)
            warnings = replace(score_tests, residuals=rest).warnings()
    if not warnings and not summary.others and not clues.random:
        warnings = dict.fromkeys(_of_records(sample, rows.repeated, summary), math.inf)
    of_calls = missing_calls.warnings(sample, residuals, missing, summary, clues.columns_on_y)
    if any(warning.code == Code.MISSING_BY_RESPONSE for warning in of_calls):
        warnings = {w: z for w, z in warnings.items() if w.code not in _FROM_IMPUTING}
    fitted = plain.sample
    removed = (sample.residual - fitted.residual) / fitted.variance**0.5 if fit.large else 0.0
    notes = curve_notes(sample, residuals, candidates, removed)
    clearest = math.inf if of_calls else max(warnings.values(), default=0.0)
    return Remarks((*of_calls, *warnings), notes, clearest)


def _of_records(sample: Sample, repeated: int, summary: FitSummary) -> list[Coded]:
    """Their own effect is so like a signal that no test could find it."""
    if repeated < _REPEATED * sample.n or summary.share < 2 * summary.se:
        return []
    text = (
        f"{repeated:,} of the rows have the same X as another, as repeated records do; whatever "
        f"else those share counts as signal, which may be all of the {summary.share:.0%} that "
        "reml explains; give auto or reml the sample's label as random (--random)"
    )
    return [Coded(Code.DEPENDENT_ROWS, text)]


class _Rejection(NamedTuple):
    """A suspect against which there is clear evidence."""

    suspect: Suspect
    evidence: Evidence  # for the first of its terms
    level: float


@dataclass(frozen=True)
class _ScoreTests:
    residuals: Residuals
    labels: Sequence[Label]
    others: Sequence[Suspect]
    summary: FitSummary
    allowed: Allowed
    plain: Likelihood | None  # if X is the fit's only term

    def warnings(self) -> dict[Coded, float]:
        """One of each kind, with its z, for the strongest suspect that earlier ones leave."""
        rejections = [*self._of_labels(), *self._of_others()]
        found: dict[Code, tuple[Coded, float]] = {}
        earlier: list[Term] = []
        for rejection in sorted(rejections, key=lambda rejection: -rejection.evidence.gain):
            if (suspect := rejection.suspect).code in found or not self._stands(rejection, earlier):
                continue
            if self.summary.matters(move := self._move(suspect)):
                text = f"{suspect.cause}; {self.summary.after(move)}; {suspect.remedy}"
                text += self.allowed.beside_noise * (suspect.role == "noise")
                z = -float(ndtri(rejection.evidence.p_value))  # its own z has a long tail
                found[suspect.code] = Coded(suspect.code, text), z
                earlier += suspect.terms
        return dict(found.values())

    def _move(self, suspect: Suspect) -> Move:
        if suspect.components and self.plain is not None:
            return move_without_leading(self.plain, suspect.components)
        return suspect.as_mended(self.residuals.move(suspect.terms))

    def _stands(self, rejection: _Rejection, earlier: Sequence[Term]) -> bool:
        evidence = self._evidence(rejection.suspect, earlier)
        return evidence.p_value < rejection.level and evidence.z > _KEPT * rejection.evidence.z

    def _evidence(self, suspect: Suspect, beside: Sequence[Term] = ()) -> Evidence:
        term, beside = suspect.terms[0], (*beside, *suspect.beside)
        evidence = self.residuals.evidence(term, beside)
        if suspect.code == Code.NOISE_GROWS_WITH_SCALE and evidence.p_value < _LEVEL:
            return self.residuals.evidence(term, beside, self.residuals.by_tails(term))
        return evidence

    def _of_others(self) -> list[_Rejection]:
        counts = Counter(suspect.code for suspect in self.others)
        tests = (
            _Rejection(suspect, self._evidence(suspect), _LEVEL / counts[suspect.code])
            for suspect in self.others
        )
        return [test for test in tests if test.evidence.p_value < test.level]

    def _of_labels(self) -> list[_Rejection]:
        """Labels often go together, as cages do with days, so they are chosen step by step."""
        level = _LABELS_LEVEL / max(len(self.labels), 1)

        def clear(labels: Sequence[Label], beside: Sequence[Label]) -> dict[Label, Evidence]:
            fitted = [label.term for label in beside]
            tests = [(label, self.residuals.evidence(label.term, fitted)) for label in labels]
            tests.sort(key=lambda test: -test[1].gain)
            return {label: evidence for label, evidence in tests if evidence.p_value < level}

        alone = clear(self.labels, [])
        if not alone:
            return []
        chosen = self._first_labels(list(alone))
        left = [label for label in alone if label not in chosen]
        while len(chosen) < _MOST_LABELS and (left := list(clear(left, chosen))):
            chosen.append(left.pop(0))
        rest = [label for label in alone if label not in chosen]
        has_random = Code.ALIKE_WITHIN_LABEL in self.allowed.codes
        suspect = suspects.of_labels(chosen, rest, has_random=has_random)
        return [_Rejection(suspect, alone[chosen[0]], level)]

    def _first_labels(self, labels: Sequence[Label]) -> list[Label]:
        """The surest, and a finer one if that takes up clearly more of the variance."""
        moves = [self.residuals.move([label.term]) for label in labels]
        taken = [-move.of_columns - move.of_noise for move in moves]
        most = int(np.argmax(taken))
        return (
            [labels[0], labels[most]] if taken[most] > taken[0] + self.summary.se else [labels[0]]
        )
