"""A stable name for each kind of warning, so that a program need not match its words."""

from collections.abc import Iterable, Mapping
from enum import StrEnum
from typing import Any, Self


class Code(StrEnum):
    """Once released, a value keeps its meaning. Each has a row in docs/warnings.md."""

    # Files
    NOT_UTF8 = "not-utf8"
    SEVERAL_SHEETS = "several-sheets"
    ABSENT_CHUNKS = "absent-chunks"
    SLOW_LAYOUT = "slow-layout"
    COMPUTED_AGAIN = "computed-again"

    # Samples and columns
    NO_SAMPLE_IDS = "no-sample-ids"
    AMBIGUOUS_IDS = "ambiguous-ids"
    MATCHED_BY_POSITION = "matched-by-position"
    MATCHED_BY_INDEX = "matched-by-index"
    UNMATCHED_SAMPLES = "unmatched-samples"
    RESPONSE_IN_COVARIATES = "response-in-covariates"
    KINSHIP_AS_X = "kinship-as-x"
    HETEROZYGOTE_CODE = "heterozygote-code"
    LONE_CATEGORIES = "lone-categories"
    DUPLICATE_ROWS = "duplicate-rows"
    UNMATCHED_NAMES = "unmatched-names"
    COLUMNS_LEFT_OUT = "columns-left-out"
    NEGATIVE_POSITIONS = "negative-positions"
    RESPONSE_IN_X = "response-in-x"
    RESPONSE_TAKEN_OUT = "response-taken-out"
    UNLABELLED_COLUMNS = "unlabelled-columns"

    # Values
    POSSIBLE_MISSING_CODE = "possible-missing-code"
    READ_AS_MISSING = "read-as-missing"
    SIMILAR_LABELS = "similar-labels"
    NUMBERS_AS_CATEGORIES = "numbers-as-categories"
    CATEGORIES_AS_NUMBERS = "categories-as-numbers"
    DROPPED_COVARIATES = "dropped-covariates"

    # Fits
    SIGNAL_LEFT = "signal-left"
    NOTHING_SELECTED = "nothing-selected"
    SATURATED_FIT = "saturated-fit"
    NAIVE_BIAS = "naive-bias"
    NO_COLUMN_VARIES = "no-column-varies"
    WIDE_INTERVAL = "wide-interval"
    ON_BOUNDARY = "on-boundary"
    NOT_CONVERGED = "not-converged"
    LARGE_EFFECTS = "large-effects"
    UNEVEN_EFFECTS = "uneven-effects"
    RIDGE_BIAS = "ridge-bias"
    OUT_OF_RANGE = "out-of-range"
    SHARES_HELD_AT_ZERO = "shares-held-at-zero"
    EMPTY_GROUP = "empty-group"
    GROUPS_ALIKE = "groups-alike"
    FEW_CASES = "few-cases"
    LIABILITY_OUT_OF_RANGE = "liability-out-of-range"

    # Coefficients
    IGNORES_SELECTION = "ignores-selection"
    NOT_IDENTIFIED = "not-identified"
    DENSE_COVARIATE = "dense-covariate"
    STAND_INS = "stand-ins"

    # Prediction
    ABSENT_COLUMNS = "absent-columns"
    AMBIGUOUS_STRAND = "ambiguous-strand"
    UNLIKE_SAMPLES = "unlike-samples"
    NOT_PREDICTED = "not-predicted"

    # Several responses
    UNDEFINED_CORRELATION = "undefined-correlation"
    COPIED_RESPONSE = "copied-response"
    SKIPPED = "skipped"

    # Confounding
    ALIKE_WITHIN_LABEL = "alike-within-label"
    ALIKE_IN_ORDER = "alike-in-order"
    NOISE_GROWS_WITH_SCALE = "noise-grows-with-scale"
    STRUCTURE = "structure"
    SAMPLES_LACK_ENTRIES = "samples-lack-entries"
    MUCH_IMPUTED = "much-imputed"
    MISSING_BY_RESPONSE = "missing-by-response"
    SEX_CHROMOSOMES = "sex-chromosomes"
    DEPENDENT_ROWS = "dependent-rows"
    SELECTED_BEFOREHAND = "selected-beforehand"
    INFLATED_TESTS = "inflated-tests"
    ONE_CHROMOSOME = "one-chromosome"
    ROUGH_TESTS = "rough-tests"

    # Terms
    MISSING_LABELS = "missing-labels"
    TERM_ABSORBED = "term-absorbed"
    TERMS_ALIKE = "terms-alike"
    INDEFINITE_KINSHIP = "indefinite-kinship"
    NO_DOMINANCE = "no-dominance"
    LONG_MEMORY = "long-memory"
    LABELS_IGNORED = "labels-ignored"
    CONTINUOUS_ANNOTATIONS = "continuous-annotations"

    UNKNOWN = "unknown"

    @classmethod
    def _missing_(cls, value: object) -> "Code":
        """A later release may have stored a code that this one lacks."""
        return cls.UNKNOWN


class Coded(str):
    """A warning's text, which carries its code wherever it is passed."""

    code: Code

    def __new__(cls, code: Code, text: str) -> Self:
        warning = super().__new__(cls, text)
        warning.code = code
        return warning

    def __reduce__(self) -> tuple[Any, ...]:
        return Coded, (self.code, str(self))


def code_of(warning: str) -> Code:
    """A plain string has none: it comes from a user's own method, or from an earlier release."""
    return warning.code if isinstance(warning, Coded) else Code.UNKNOWN


def with_codes(texts: Iterable[str], codes: Iterable[str]) -> tuple[Coded, ...]:
    """Put together again what was kept as two lists."""
    return tuple(Coded(Code(code), text) for text, code in zip(texts, codes, strict=True))


# Earlier releases stored no codes. These are the warnings of theirs that the report acts on, by
# their last words, which must stay as those releases wrote them.
_OLD_ENDINGS = {
    'use reml with partition="maf-ld" (--partition maf-ld)': Code.UNEVEN_EFFECTS,
    "; try the method auto": Code.SIGNAL_LEFT,
    ". Use the method auto": Code.LARGE_EFFECTS,
    ". Try reml or auto": Code.OUT_OF_RANGE,
}


def code_of_old(text: str) -> Code:
    """For a warning that was stored without its code."""
    return next((code for end, code in _OLD_ENDINGS.items() if text.endswith(end)), Code.UNKNOWN)


def upgraded(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a stored result, with `warning_codes` if it is from before they existed."""
    if "warning_codes" in stored:
        return dict(stored)
    codes = [code_of_old(text).value for text in stored.get("warnings", ())]
    return {**stored, "warning_codes": codes}
