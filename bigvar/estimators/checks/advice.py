"""The words with which a warning sends the reader to `auto`."""

import re
from collections.abc import Sequence
from dataclasses import replace

from bigvar.results import Estimate
from bigvar.results.warned import coded_warnings
from bigvar.warning_codes import Code, Coded

TRY_AUTO = "; try the method auto"
USE_AUTO = ". Use the method auto"
TRY_OTHERS = ". Try reml or auto"

FEW_COLUMNS = (
    "rcv and the penalised methods assume that few columns matter; when many do, their value is an "
    "upper bound"
)
UNSELECTED = "assumes that few columns matter, and counts the effects that it misses as noise"
BY_GROUPS = 'use auto, or reml with partition="maf-ld" (--partition maf-ld)'
UNEVEN = "expects every column to have a small effect, and a few large ones can move it either way"

_ADVICE = {Code.SIGNAL_LEFT: TRY_AUTO, Code.LARGE_EFFECTS: USE_AUTO, Code.OUT_OF_RANGE: TRY_OTHERS}
AS_SIGMA2 = " as sigma2 (--sigma2 auto)"
_TERM_FLAG = re.compile(r"\(--(random|time|row-scale)\b")
_NO_TERMS = ". bigvar estimate takes that option, as does associate with mixed; sigma2 does not"


def as_told(estimates: Sequence[Estimate]) -> list[Estimate]:
    """For a reader who sees them together: with no advice to run `auto` where it has run."""
    ran = {estimate.response for estimate in estimates if estimate.method == "auto"}
    return [
        replace(estimate, warnings=tuple(map(_beside_auto, coded_warnings(estimate))))
        if estimate.response in ran
        else estimate
        for estimate in estimates
    ]


def _beside_auto(warning: Coded) -> Coded:
    advice = _ADVICE.get(warning.code)
    if advice is None or not warning.endswith(advice):
        return warning
    return Coded(warning.code, warning.removesuffix(advice) + "; auto's estimate allows for that")


def doubts_the_method(warning: Coded) -> bool:
    """Whether it says that the method does not suit the signal, and so advises another."""
    return warning.endswith((AS_SIGMA2, BY_GROUPS, *_ADVICE.values()))


def for_sigma2(warning: Coded) -> Coded:
    """Of the method that an analysis ran for its error variance, where no term can be given."""
    if warning.endswith(BY_GROUPS):
        text = warning.removesuffix(BY_GROUPS) + "use auto" + AS_SIGMA2
    elif warning.endswith(tuple(_ADVICE.values())):
        text = warning + AS_SIGMA2
    elif _TERM_FLAG.search(warning):
        text = warning + _NO_TERMS
    else:
        return warning
    return Coded(warning.code, text)


def shown(p_value: float) -> str:
    return f"p = {p_value:.1g}" if p_value >= 1e-4 else "p < 0.0001"
