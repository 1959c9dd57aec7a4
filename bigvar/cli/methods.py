"""`bigvar methods`."""

from argparse import ArgumentParser, Namespace

from bigvar.cli.printing import print_table

SUMMARY = "List the estimators and selectors, and when to use each."
EXAMPLE = "bigvar methods"


def add_arguments(parser: ArgumentParser) -> None:
    """It takes none."""


def run(arguments: Namespace) -> None:
    from bigvar.catalog import METHODS
    from bigvar.screening.selection import SELECTORS

    methods = [[name, method.about.use] for name, method in METHODS.items()]
    selectors = [[name, selector.use] for name, selector in SELECTORS.items()]
    for heading, rows in (("--method", methods), ("--screen", selectors)):
        print_table([heading, "when to use it"], rows, text_columns=2)
        print()
