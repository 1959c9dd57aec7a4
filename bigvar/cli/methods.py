"""`bigvar methods`."""

from argparse import ArgumentParser, Namespace

from bigvar.catalog import METHODS
from bigvar.cli.printing import print_table

SUMMARY = "List the estimators and selectors, and when to use each."
EXAMPLE = "bigvar methods"


def add_arguments(parser: ArgumentParser) -> None:
    """It takes none."""


def run(arguments: Namespace) -> None:
    from bigvar.screening.selection import SELECTORS

    for heading, entries in (("--method", METHODS), ("--screen", SELECTORS)):
        rows = ([name, entry.use] for name, entry in entries.items())
        print_table([heading, "when to use it"], rows, text_columns=2)
        print()
