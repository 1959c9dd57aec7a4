"""The commands that run one analysis for each response."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bigvar._options import TERM_FLAGS
from bigvar.cli.arguments import add_cluster, add_common, add_data, connected, open_data
from bigvar.cli.options import add_options, given_options, number_or_name
from bigvar.cli.printing import print_analysis, print_json, print_warnings

_OF_ESTIMATE = "cis", "cis_window", "effects"  # no analysis has a use for them
_FOR_Z = "for the z columns only; a number, or a method (default: rcv, or that of --mixed)"
_SIGMA2 = {
    "type": number_or_name,
    "metavar": "VALUE",
    "help": "the error variance, or the method that is to estimate it (default: rcv)",
}


@dataclass(frozen=True)
class Command:
    SUMMARY: str
    EXAMPLE: str
    flags: dict[str, dict[str, Any]] = field(default_factory=dict)
    takes_options: bool = True
    refused: tuple[str, ...] = ()  # not in the help, but parsed, so that the error can say why

    def add_arguments(self, parser: ArgumentParser) -> None:
        add_data(parser)
        for name, settings in self.flags.items():
            parser.add_argument(f"--{name}", default=SUPPRESS, **settings)
        if self.takes_options:
            group = parser.add_argument_group("options of the method")
            add_options(group, unlisted=_OF_ESTIMATE + self.refused)
        add_common(parser)
        add_cluster(parser)
        parser.add_argument("--json", action="store_true", help="print JSON in place of the table")

    def run(self, arguments: Namespace) -> None:
        with connected(arguments):
            results = self._analyse(arguments)
        if arguments.json:
            from bigvar.pipeline.storage import plain

            listed = [
                {k: v for k, v in vars(result).items() if k != "points"} for result in results
            ]
            print_json({"analyses": plain(listed)})
        else:
            for result in results:
                print_analysis(result)
        print_warnings(results)

    def _analyse(self, arguments: Namespace) -> list[Any]:
        from bigvar.analyses.association import associate_many
        from bigvar.analyses.table import ANALYSES

        options = given_options(arguments) if self.takes_options else {}
        design, roles = open_data(arguments, options)
        options |= roles.labels | {k: v for k, v in vars(arguments).items() if k in self.flags}
        options |= {"covariates": roles.covariates, "seed": arguments.seed}
        options, responses = options | {"progress": not arguments.quiet}, roles.responses
        if arguments.command == "associate" and len(responses.columns) > 1:
            return associate_many(design, responses, **options)
        analyse = ANALYSES[arguments.command]
        return [analyse(design, responses.only([y]), **options) for y in responses.columns]


COMMANDS = {
    "intervals": Command(
        "Confidence intervals for the coefficients of named or selected columns.",
        "bigvar intervals expression.zarr traits.tsv --form debiased --columns TP53 BRCA1",
        {
            "form": {"metavar": "NAME", "help": "debiased, multi-split, scad (default) or refits"},
            "columns": {
                "nargs": "+",
                "action": "extend",
                "metavar": "NAME",
                "help": "names of X's columns, or their numbers from 0, for the first two forms",
            },
            "sigma2": _SIGMA2,
            "level": {"type": float, "metavar": "P", "help": "default: 0.95"},
        },
        refused=TERM_FLAGS,
    ),
    "associate": Command(
        "Write every column's effect and tests to a table, on its own or in a mixed model.",
        "bigvar associate genotypes.bed traits.tsv --mixed reml --out tests.parquet",
        {
            "out": {
                "type": Path,
                "required": True,
                "metavar": "FILE",
                "help": ".parquet, .tsv or .tsv.gz; with several responses, one file each",
            },
            "overwrite": {"action": "store_true", "help": "replace a file that exists"},
            "mixed": {
                "metavar": "NAME",
                "help": "reml or auto: test beside the other chromosomes, for related samples",
            },
            "factors": {
                "type": int,
                "metavar": "N",
                "help": "add the false discovery proportion, given so many factors of X",
            },
            "sigma2": _SIGMA2 | {"help": _FOR_Z},
        },
        refused=("annotations",),
    ),
    "criteria": Command(
        "Cp, AIC and BIC along the lasso path.",
        "bigvar criteria expression.zarr traits.tsv --sigma2 0.4",
        {"sigma2": _SIGMA2},
        refused=TERM_FLAGS,
    ),
    "prediction-error": Command(
        "A method's cross-validated error and R^2, beside what the error variance allows.",
        "bigvar prediction-error genotypes.bed traits.tsv --method reml --groups FID",
        {"method": {"metavar": "NAME", "help": "any but the dicker methods (default: rcv)"}},
    ),
    "spurious": Command(
        "The largest correlation that pure noise reaches with X.",
        "bigvar spurious genotypes.bed traits.tsv --draws 1000",
        {"draws": {"type": int, "metavar": "N", "help": "default: 500"}},
        takes_options=False,
    ),
}
