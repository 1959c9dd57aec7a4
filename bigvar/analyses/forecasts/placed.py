"""One estimate's predictor on the new columns: what it asks of the pass, and makes of the sums."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from bigvar.analyses.forecasts.checks import MATTERS
from bigvar.analyses.forecasts.covariates import NewCovariates
from bigvar.analyses.forecasts.matching import Matches
from bigvar.arrays import Floats, Indices
from bigvar.errors import InputError, some
from bigvar.results import Estimate
from bigvar.results.predictor import Predictor, Score
from bigvar.solvers.prediction.scoring import Lane, error_variances, moved, parts_of
from bigvar.warning_codes import Code, Coded

_MOST_ABSENT = 0.5  # of the columns that have an effect
_MOST_LEVERAGE = 10.0  # a leverage: that of covariates which add ten times the noise to the error
_OF_STRAND = ", and may be on the other strand, which a .bed on both sides would correct"
_REFIT = (
    "fit again on the columns that both have, by open_design(X, keep_columns=...) (--keep-columns)"
)


@dataclass(frozen=True)
class Placed:
    estimate: Estimate
    predictor: Predictor
    lanes: list[Lane]  # the signal, the variance, and any structure
    absent_share: float  # of the score's variance
    absence: str = ""  # in words, if it matters
    is_lost: bool = False  # most of its columns are absent

    @classmethod
    def of(cls, estimate: Estimate, matches: Matches, source: str) -> "Placed":
        predictor = estimate.predictor
        assert predictor is not None and predictor.labels is not None
        labels, parts = predictor.labels, parts_of(predictor.signal)

        def on_new(score: Score) -> Score:
            entries = np.searchsorted(labels.columns, score.columns)
            return moved(score, matches.places[entries], matches.is_swapped[entries])

        entries = np.searchsorted(labels.columns, predictor.signal.columns)
        absent = np.flatnonzero((matches.places[entries] < 0) & (parts > 0))
        share, signal = float(parts[absent].sum() / (parts.sum() or 1.0)), on_new(predictor.signal)
        lanes = [Lane(signal, linear=1.0), Lane.of_variance(predictor)._replace(score=signal)]
        lanes += [Lane(on_new(predictor.structure), linear=1.0)] if predictor.structure else []
        if len(absent) <= _MOST_ABSENT * np.count_nonzero(parts) and share < MATTERS:
            return cls(estimate, predictor, lanes, share)
        names = (labels.names[entry] for entry in entries[absent[np.argsort(-parts[absent])[:4]]])
        text = (
            f"{source} lacks {len(absent):,} of the {np.count_nonzero(parts):,} columns that have "
            f"an effect on {estimate.response} in {estimate.method}, such as "
            f"{', '.join(names)} (matching by "
            + matches.by
            + f"; {matches.other_alleles:,} have other alleles there" * bool(matches.other_alleles)
            + _OF_STRAND * bool(matches.may_be_turned)
            + ")"
        )
        is_lost = bool(len(absent) > _MOST_ABSENT * np.count_nonzero(parts))
        return cls(estimate, predictor, lanes, share, text, is_lost)

    def among(self, read: Indices) -> list[Lane]:
        """Its lanes, on a design of only these new columns."""
        return [
            lane._replace(
                score=replace(lane.score, columns=np.searchsorted(read, lane.score.columns))
            )
            for lane in self.lanes
        ]

    def rows(
        self, sums: Floats, covariates: NewCovariates, level: float
    ) -> tuple[dict[str, Floats], tuple[Coded, ...]]:
        """From each lane's sums."""
        estimate, (signal, variance, *structure) = self.estimate, sums
        baseline, leverages, unseen = covariates.fitted(self.predictor.baseline)
        signal = np.full(len(signal), np.nan) if self.is_lost else signal
        prediction = baseline + signal + sum(structure)
        variances = error_variances(self.predictor, variance, leverages)
        se = np.where(np.isnan(prediction), np.nan, np.sqrt(variances))
        half_width = stdtrit(estimate.n - estimate.covariate_count - 1, (1 + level) / 2) * se
        rows = {"prediction": prediction, "low": prediction - half_width}
        rows |= {"high": prediction + half_width, "signal": signal, "se": se}
        names, warnings = some(coding.name for coding in self.predictor.codings), []
        if unseen:
            text = (
                f"{unseen:,} of the samples have values of {names} whose effect the rows with "
                f"{estimate.response} could not tell, as when a category or a sex had none; they "
                "get only their signal"
            )
            warnings.append(Coded(Code.NOT_PREDICTED, text))
        if (leverages[~np.isnan(prediction)] > _MOST_LEVERAGE).any():
            text = f"some values of {names} lie far beyond the fitted ones; check their units"
            warnings.append(Coded(Code.UNLIKE_SAMPLES, text))
        return rows, tuple(warnings)


def absence_warnings(placed: Sequence[Placed]) -> list[Coded]:
    """One for the estimates that are lost, and one for the others. It is an error if all are."""
    lost = [fit for fit in placed if fit.is_lost]
    if lost and all(fit.is_lost or not fit.predictor.signal.effects.any() for fit in placed):
        raise InputError(f"{lost[0].absence}; name them alike, or {_REFIT}")
    weakened = [fit for fit in placed if fit.absence and not fit.is_lost]
    warnings = []
    for group in filter(None, (lost, weakened)):
        worst = max(group, key=lambda fit: fit.absent_share)
        outcome = "that has no predictions" if group is lost else "the intervals are wider"
        text = f"{worst.absence}. They hold {worst.absent_share:.0%} of the score, so {outcome}"
        text += f", and likewise for {len(group) - 1:,} more estimates" * (len(group) > 1)
        warnings.append(Coded(Code.ABSENT_COLUMNS, f"{text}; better, {_REFIT}"))
    return warnings
