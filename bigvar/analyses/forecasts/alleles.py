"""Whether a variant of the new samples counts the same allele as the fitted one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bigvar.arrays import Array, Mask

_UNKNOWN = ("", ".", "0")  # PLINK writes these for an allele that no sample has
_BASES = list("ACGT")
_COMPLEMENTS = {"A": "T", "T": "A", "C": "G", "G": "C", "": ""}


class Alleles(NamedTuple):
    """In capitals, and empty where unknown."""

    counted: Array
    other: Array

    @classmethod
    def of(cls, counted: Sequence[str], other: Sequence[str]) -> "Alleles":
        return cls(_plain(counted), _plain(other))

    def at(self, places: Array) -> "Alleles":
        return Alleles(self.counted[places], self.other[places])

    @property
    def swapped(self) -> "Alleles":
        return Alleles(self.other, self.counted)

    @property
    def on_other_strand(self) -> "Alleles":
        """Only bases can be turned; other known alleles then match nothing."""
        return Alleles(
            *(np.array([_COMPLEMENTS.get(base, "?") for base in side], object) for side in self)
        )

    def agree_with(self, new: "Alleles") -> Mask:
        """An unknown allele agrees with any, if the other one is the same or nothing is known."""
        same = [(ours == theirs) & (ours != "") for ours, theirs in zip(self, new, strict=True)]
        blank = [(ours == "") | (theirs == "") for ours, theirs in zip(self, new, strict=True)]
        return np.asarray((same[0] | blank[0]) & (same[1] | blank[1]) & (same[0] | same[1]))

    @property
    def are_known(self) -> Mask:
        return np.asarray((self.counted != "") & (self.other != ""))

    @property
    def are_bases(self) -> Mask:
        return np.asarray(np.isin(self.counted, _BASES) & np.isin(self.other, _BASES))

    @property
    def are_palindromic(self) -> Mask:
        return self.are_known & (self.on_other_strand.counted == self.other)

    @property
    def are_unknown(self) -> Mask:
        return np.asarray((self.counted == "") & (self.other == ""))


def _plain(alleles: Sequence[str]) -> Array:
    plain = {allele: "" if allele in _UNKNOWN else allele.upper() for allele in set(alleles)}
    return np.array([plain[allele] for allele in alleles], dtype=object)


class Relation(NamedTuple):
    """Of pairs of variants."""

    fits: Mask
    is_swapped: Mask  # the new one counts the other allele
    is_turned: Mask  # it is written on the other strand
    is_palindromic: Mask  # A/T or C/G, so that a turn would look like a swap
    may_be_turned: Mask  # it does not fit: one side names a lone allele, a turned one or a third

    @classmethod
    def of(cls, fitted: Alleles, new: Alleles) -> "Relation":
        turned = fitted.on_other_strand
        # Among named alleles, a .raw's rs1_0 says only that all samples have the same one.
        same = fitted.agree_with(new) | fitted.are_unknown | new.are_unknown.all()
        # Where both name only the counted allele, two different ones are the variant's two.
        # But A and T may as well be one allele on two strands, and so match nothing.
        are_halves = (fitted.other == "") & (new.other == "") & (fitted.counted != "")
        are_halves &= (turned.counted != new.counted) & (new.counted != "")
        swapped = ~same & (fitted.swapped.agree_with(new) | are_halves)
        is_left = ~same & ~swapped & (fitted.are_bases | new.are_bases)
        same_turned = is_left & turned.agree_with(new)
        swapped_turned = is_left & turned.swapped.agree_with(new)
        seems_turned = same_turned | swapped_turned
        is_turned = seems_turned & fitted.are_known & new.are_known
        return cls(
            fits=same | swapped | is_turned,
            is_swapped=swapped | (swapped_turned & is_turned),
            is_turned=is_turned,
            is_palindromic=fitted.are_palindromic | new.are_palindromic,
            may_be_turned=seems_turned & ~is_turned,
        )
