"""Finding the fitted columns among the new ones: by name, by place and alleles, or by position."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bigvar.analyses.forecasts.alleles import Alleles, Relation
from bigvar.api.terms.column_index import plain_chromosome
from bigvar.arrays import Indices, Mask
from bigvar.errors import InputError
from bigvar.results.predictor import NAME_WITH_ALLELE, ColumnLabels
from bigvar.warning_codes import Code, Coded

# A variant of the wrong sign costs four times what leaving it out does. So A/T and C/G variants
# are left out if the chance that they were turned lies between this and 1 less this.
_AMBIGUOUS_STRAND = 0.25
_FEWEST_STRAND_VARIANTS = 20  # variants that show their strand
_NO_NAMES = ("", ".")


@dataclass(frozen=True)
class Matches:
    """An entry a fitted column."""

    places: Indices  # among the new columns; -1 where it is absent
    is_swapped: Mask
    is_turned: Mask
    by: str
    other_alleles: int = 0  # of those that are absent, how many have a namesake with those
    may_be_turned: int = 0  # of those, how many have a lone allele that the other strand explains
    warnings: tuple[Coded, ...] = ()

    @classmethod
    def as_written(cls, places: Indices, by: str) -> "Matches":
        none = np.zeros(len(places), dtype=bool)
        return cls(places, none, none, by)

    def among(self, kept: Mask) -> "Matches":
        places, is_swapped, is_turned = (
            self.places[kept],
            self.is_swapped[kept],
            self.is_turned[kept],
        )
        return replace(self, places=places, is_swapped=is_swapped, is_turned=is_turned)


def match(fitted: ColumnLabels, new: ColumnLabels, source: str) -> Matches:
    """`new` are all the columns of their X."""
    p = fitted.width
    if fitted.unnamed_width or new.unnamed_width:
        return _without_names(fitted, p, new, source)
    loci = "names", "chromosomes", "positions", "alleles", "other_alleles"
    if all(getattr(fitted, part) == getattr(new, part) for part in loci):
        return Matches.as_written(new.columns, "name")
    if not set(fitted.names) <= set(new.names):
        fitted, new = _alleles_from_names(fitted), _alleles_from_names(new)
    if not (fitted.alleles and new.alleles):
        by = "name" + ", without their alleles" * bool(fitted.alleles or new.alleles)
        return Matches.as_written(_by_name(fitted, p, new), by)
    return _with_strands_settled(*_of_variants(fitted, new))


def _alleles_from_names(labels: ColumnLabels) -> ColumnLabels:
    found = [] if labels.alleles else list(map(NAME_WITH_ALLELE.fullmatch, labels.names))
    if not found or not all(found):
        return labels
    names, alleles, others = map(
        list, zip(*(parsed.groups(".") for parsed in found if parsed), strict=True)
    )
    labels = replace(labels, chromosomes=["0"] * len(names), positions=[0] * len(names))
    return replace(labels, names=names, alleles=alleles, other_alleles=others)


def _without_names(fitted: ColumnLabels, p: int, new: ColumnLabels, source: str) -> Matches:
    if fitted.unnamed_width == new.unnamed_width:  # either may have been filtered
        return Matches.as_written(_by_name(fitted, p, new), "position")
    width, named = (
        (fitted.unnamed_width, new) if fitted.unnamed_width else (new.unnamed_width, fitted)
    )
    are_numbers = all(name.isdecimal() and int(name) < width for name in named.names)
    if are_numbers and not named.unnamed_width:  # in another order
        return Matches.as_written(_by_name(fitted, p, new), "number")
    if len(new.columns) == p:
        return Matches.as_written(fitted.columns, "position")
    if len(new.columns) == fitted.unnamed_width:
        return Matches.as_written(np.array(fitted.names, dtype=np.int64), "position")
    which = "the fit's X" if fitted.unnamed_width else source
    raise InputError(
        f"{source} has {len(new.columns):,} columns and the fit had {p:,}; as {which} has no "
        "column names, they must be the same columns in the same order"
    )


def _by_name(fitted: ColumnLabels, p: int, new: ColumnLabels) -> Indices:
    """Several columns of one name pair up in order, if both sides have as many."""
    import pandas as pd

    def keyed(names: list[str]) -> Any:
        groups = pd.Series(names, dtype=object).groupby(names, sort=False)
        return pd.MultiIndex.from_arrays([names, groups.transform("size"), groups.cumcount()])

    if not fitted.names:
        return np.empty(0, dtype=np.int64)
    places = keyed(new.names).get_indexer(keyed(fitted.names))
    if len(new.names) == p:  # a sparse fit keeps too few names to count the namesakes
        pairs = zip(fitted.names, fitted.columns.tolist(), strict=True)
        stays = np.array([new.names[column] == name for name, column in pairs])
        places = np.where((places < 0) & stays.all(), fitted.columns, places)
    return np.asarray(places, dtype=np.int64)


def _of_variants(fitted: ColumnLabels, new: ColumnLabels) -> tuple[Matches, Mask]:
    """With which of them are palindromic. A name comes before a place, and a strand as written
    before the other."""
    import pandas as pd

    ours, theirs = _frame(fitted), _frame(new)
    by_name = pd.merge(*(_uniquely_named(side) for side in (ours, theirs)), on="name")
    numbered = by_name["is_numbered_x"] & by_name["is_numbered_y"]
    by_name = by_name[~numbered | (by_name["chromosome_x"] == by_name["chromosome_y"])]
    placed = (side[side["position"] > 0] for side in (ours, theirs))
    by_place = pd.merge(*placed, on=["chromosome", "position"])
    pairs = pd.concat([by_name, by_place])[["place_x", "place_y"]].reset_index(drop=True)
    relation = Relation.of(
        Alleles.of(fitted.alleles, fitted.other_alleles).at(pairs["place_x"].to_numpy()),
        Alleles.of(new.alleles, new.other_alleles).at(pairs["place_y"].to_numpy()),
    )
    pairs["rank"] = 2 * (pairs.index >= len(by_name)) + relation.is_turned
    best = pairs[relation.fits].sort_values("rank", kind="stable")
    best = best.drop_duplicates("place_x").drop_duplicates("place_y")
    places, marks = np.full(len(ours), -1), np.zeros((3, len(ours)), dtype=bool)
    places[best["place_x"]] = best["place_y"]
    of_pairs = np.array([relation.is_swapped, relation.is_turned, relation.is_palindromic])
    marks[:, best["place_x"]] = of_pairs[:, best.index]
    ways = {"name": (best["rank"] < 2).any(), "place": (best["rank"] >= 2).any()}
    by = " or ".join(way for way, is_used in ways.items() if is_used) or "name or place"
    has_others = places[by_name["place_x"]] < 0
    counts = int(has_others.sum()), int(relation.may_be_turned[: len(by_name)][has_others].sum())
    return Matches(places, marks[0], marks[1], f"{by}, and alleles", *counts), marks[2]


def _frame(labels: ColumnLabels) -> Any:
    import pandas as pd

    written = pd.Series(labels.chromosomes, dtype=object)
    plain = {name: plain_chromosome(name) for name in written.unique()}
    is_numbered = {name: plain[name].isdecimal() and plain[name] != "0" for name in plain}
    return pd.DataFrame(
        {
            "place": np.arange(len(written)),
            "name": pd.Series(labels.names, dtype=object),
            "chromosome": written.map(plain),
            "is_numbered": written.map(is_numbered),  # X may be 23 or 20 in another file
            "position": labels.positions,
        }
    )


def _uniquely_named(frame: Any) -> Any:
    return frame[~frame["name"].duplicated(keep=False) & ~frame["name"].isin(_NO_NAMES)]


def _with_strands_settled(matches: Matches, is_palindromic: Mask) -> Matches:
    """The other variants say how likely a palindromic one is to have been turned.

    Those that only may be turned are a reason to leave it out but none to turn it.
    """
    turned, doubtful = matches.is_turned.sum(), matches.may_be_turned
    if not turned + doubtful or not is_palindromic.any():
        return matches
    unambiguous = np.sum((matches.places >= 0) & ~is_palindromic)
    share, outcome = (turned + doubtful) / (unambiguous + doubtful), "were taken as written"
    are_most = turned > (1 - _AMBIGUOUS_STRAND) * unambiguous
    if is_sure := are_most and unambiguous >= _FEWEST_STRAND_VARIANTS:
        is_swapped, outcome = matches.is_swapped ^ is_palindromic, "were turned too"
        matches = replace(
            matches, is_swapped=is_swapped, is_turned=matches.is_turned | is_palindromic
        )
    elif share >= _AMBIGUOUS_STRAND:
        places, outcome = np.where(is_palindromic, -1, matches.places), "were left out"
        matches = replace(matches, places=places, is_swapped=matches.is_swapped & ~is_palindromic)
    if share == 1 and is_sure:
        return matches
    text = (
        f"{share:.2%} of the variants seem to be on the other strand, which cannot be seen for "
        f"the {is_palindromic.sum():,} with the alleles A/T or C/G; those {outcome}. Put both "
        "files on one strand, or take those variants out of the fit"
    )
    return replace(matches, warnings=(Coded(Code.AMBIGUOUS_STRAND, text),))
