"""The report's sentences: the answer, what was left out, and the methods."""

from collections.abc import Mapping, Sequence
from typing import Any

from bigvar.catalog import METHODS
from bigvar.display.numbers import number
from bigvar.estimators.options import options_of
from bigvar.estimators.papers import CHEN, GOLAN, TITLES
from bigvar.results import Estimate
from bigvar.results.estimate import further_terms, noise_share, other_terms
from bigvar.warning_codes import Code

_PREFERRED = ("auto", "rcv", "reml")
_APART = 1.25  # a ratio of two estimates that needs explaining, where there is no interval


def headline(estimates: Sequence[Estimate]) -> Estimate:
    """The one to lead with: free of warnings of its own if any is, then with an interval."""

    def rank(own: Estimate) -> tuple[Any, ...]:
        preference = _PREFERRED.index(own.method) if own.method in _PREFERRED else len(_PREFERRED)
        return (
            not further_terms(own),
            not (own.shares and _asks_for_groups(estimates)),
            own.method == "naive",
            own.method != "auto",
            own.ci is None,
            len(own.warnings),
            preference,
        )

    return min(estimates, key=rank)


def _asks_for_groups(estimates: Sequence[Estimate]) -> bool:
    return any(Code.UNEVEN_EFFECTS in estimate.warning_codes for estimate in estimates)


def answer(own: Estimate) -> str:
    interval = ""
    if own.ci:
        interval = f" ({100 * own.level:g}% interval {number(own.ci[0])} to {number(own.ci[1])})"
    first = (
        f"By {own.method}, the error variance of {own.response} is {number(own.sigma2)}{interval}."
    )
    whole = f"its variance of {number(own.variance)}"
    if own.covariate_count:
        whole += " after the covariates"
    if own.sigma2 < 0:
        return f"{first} No variance is negative, so this method does not suit these data."
    others = other_terms(own)
    if own.explained <= 0 and not others:
        return f"{first} That is all of {whole}: no signal was found."
    noise, signal = f"{noise_share(own):.0%}", f"{own.explained:.0%}"
    if own.explained_ci:
        signal += " ({:z.0%} to {:z.0%})".format(*own.explained_ci)
    shared = "".join(f"{share:.0%} goes with {label}, " for label, share in others.items())
    return (
        f"{first} So about {noise} of {whole} is noise, {shared}and the columns explain {signal}."
    )


def liability(own: Estimate | None) -> str:
    if own is None or (found := own.liability) is None:
        return ""
    low, high = found.ci
    return (
        f"At a prevalence of {100 * found.prevalence:g}%, the columns explain {found.share:z.0%} "
        f"of the liability ({100 * own.level:g}% interval {low:z.0%} to {high:z.0%})."
    )


def disagreement(estimates: Sequence[Estimate], lead: Estimate) -> str:
    """Why some of one response's estimates lie outside the leading one's interval, if any do."""
    low, high = lead.ci or (lead.sigma2 / _APART, lead.sigma2 * _APART)
    sentences = []
    for own in estimates:
        if own is lead or low <= own.sigma2 <= high:
            continue
        side, method = "higher" if own.sigma2 > high else "lower", METHODS[own.method]
        reason = method.why_high if side == "higher" else method.why_low
        because = f": it {reason}" if reason else ""
        sentences.append(f"{own.method} is {side}, at {number(own.sigma2)}{because}.")
    if not sentences:
        return ""
    advice = "Go by auto, which allows" if lead.method == "auto" else "Run auto, which allows"
    closing = f"{advice} for a few large effects and many small ones together."
    if lead.shares and _asks_for_groups(estimates):
        closing = "Go by reml, whose groups allow for effects that differ between them."
    if further_terms(lead):
        allowed = " and ".join(other_terms(lead)) or "unequal noise"
        closing = f"Go by reml, which alone allows for {allowed}."
    return " ".join([f"The methods disagree. Beside {lead.method},", *sentences, closing])


def overview(leading: Sequence[Estimate]) -> str:
    shares = sorted(min(max(noise_share(own), 0), 1) for own in leading)
    middle = (shares[len(shares) // 2] + shares[(len(shares) - 1) // 2]) / 2
    return (
        f"Across the {len(leading)} responses, noise makes up from {shares[0]:.0%} to "
        f"{shares[-1]:.0%} of the variance, with a median of {middle:.0%}."
    )


def data_used(own: Estimate) -> str:
    parts = [f"{own.n:,} samples and {_count(own.p, 'column', 'columns')} were used"]
    if own.covariate_count:
        parts[0] += f", with {_count(own.covariate_count, 'covariate', 'covariates')}"
    if own.rows_left_out:
        left_out = _count(own.rows_left_out, "sample was", "samples were")
        parts.append(
            f"{left_out} left out, for lack of a response or a covariate, or because the "
            "covariates fit them exactly"
        )
    if own.constant_columns:
        parts.append(
            f"{_count(own.constant_columns, 'column was', 'columns were')} constant and so ignored"
        )
    if own.imputed:
        entries = _count(own.imputed, "missing entry", "missing entries")
        parts.append(
            f"{entries} of X ({100 * own.imputed / (own.n * own.p):.2g}%) took their column's mean"
        )
    return ". ".join(parts) + "."


def methods(estimates: Sequence[Estimate], run: Mapping[str, Any]) -> tuple[str, list[str]]:
    """A paragraph, and the works that it cites."""
    version = run.get("versions", {}).get("bigvar", "")
    sentences = [
        f"Error variances were estimated with bigvar {version}".strip() + ".",
        "Columns were standardised, and the intercept and any covariates projected out.",
        *(
            f"The method {name} {METHODS[name].about.sentence}."
            for name in dict.fromkeys(e.method for e in estimates)
        ),
    ]
    if any(own.components for own in estimates):
        sentences.append(f"Selected columns entered as cubic B-splines, after {CHEN}.")
    if any(own.shares for own in estimates):
        sentences.append("Each group of columns had a variance component of its own.")
    if others := dict.fromkeys(label for own in estimates for label in other_terms(own)):
        sentences.append(f"In reml, rows with the same {' or '.join(others)} shared an effect.")
    if any(own.liability for own in estimates):
        sentences.append(f"The liability's share is the moment estimate (PCGC) of {GOLAN}.")
    rcv = next((own for own in estimates if own.split_estimates is not None), None)
    if rcv is not None and rcv.split_estimates is not None:
        selector = f", screening by {rcv.score_profile.selector}" if rcv.score_profile else ""
        sentences.append(
            f"RCV used {_count(len(rcv.split_estimates), 'split', 'splits')}{selector}."
        )
    settings = {
        k: v for k, v in run.get("settings", {}).items() if k not in ("data", "methods", "level")
    }
    if settings:
        names = list(dict.fromkeys(estimate.method for estimate in estimates))
        listed = (f"{key} = {value}{_takers(key, names)}" for key, value in settings.items())
        sentences.append(f"Options: {', '.join(listed)}.")
    if "seed" in run:
        sentences.append(f"The seed was {run['seed']}.")
    text = " ".join(sentences)
    return text, [f"{work}. {title}." for work, title in TITLES.items() if work in text]


def _takers(option: str, methods: Sequence[str]) -> str:
    """Where only some of the methods took it."""
    takers = [name for name in methods if option in options_of(METHODS[name])]
    return f" (for {' and '.join(takers)})" if 0 < len(takers) < len(methods) else ""


def _count(amount: int, one: str, many: str) -> str:
    return f"{amount:,} {one if amount == 1 else many}"
