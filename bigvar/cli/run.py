"""`bigvar run`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from bigvar.cli.arguments import add_cluster, add_quiet
from bigvar.cli.correlate import print_correlations, print_remarks
from bigvar.cli.estimate import print_estimates, print_skipped
from bigvar.cli.printing import print_json, print_notes, print_table, print_warnings

if TYPE_CHECKING:
    from bigvar.pipeline.settings import Pipeline

SUMMARY = "Run the stages of a pipeline file that are not up to date."
EXAMPLE = "bigvar run pipelines/quick-start.toml --dry-run"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("pipeline", type=Path, metavar="PIPELINE.toml")
    add("--stage", action="append", metavar="NAME", help="run only this stage; repeatable")
    add("--dry-run", action="store_true", help="show the plan, and run nothing")
    add("--graph", action="store_true", help="print the folder and what each stage needs, as JSON")
    add("--out", type=Path, metavar="DIR", help="in place of the file's own")
    add_cluster(parser)
    add_quiet(parser)


def run(arguments: Namespace) -> None:
    from bigvar.estimators.checks.advice import as_told
    from bigvar.pipeline.analyses import load_correlations
    from bigvar.pipeline.dependencies import upstream
    from bigvar.pipeline.runner import run_pipeline
    from bigvar.pipeline.spec import read_pipeline
    from bigvar.pipeline.storage import load_result

    where = {"out": arguments.out, "cluster": arguments.cluster}
    pipeline = read_pipeline(arguments.pipeline, **where)
    if arguments.graph:
        needs = {stage: upstream(pipeline, stage) for stage in pipeline.stages}
        print_json({"out": str(pipeline.out), "needs": needs})
        return
    if arguments.dry_run:
        _print_plan(pipeline, arguments.stage)
        return
    run_pipeline(arguments.pipeline, stages=arguments.stage, progress=not arguments.quiet, **where)
    if "estimate" in (arguments.stage or pipeline.stages):
        estimates = load_result(pipeline.out)
        print_estimates(estimates, pipeline.out)
        if not arguments.quiet:
            print_notes(estimates)
        print_warnings(as_told(estimates))
        print_skipped(estimates)
    if "correlate" in (arguments.stage or pipeline.stages):
        print_correlations(found := load_correlations(pipeline.out), pipeline.out)
        print_remarks(found, quiet=arguments.quiet)


def _print_plan(pipeline: "Pipeline", only: list[str] | None) -> None:
    from bigvar.engine.budget import size
    from bigvar.pipeline.plan import plan

    (n, p), threads, stages = plan(pipeline, only)
    print(f"design: {n:,} samples x {p:,} columns; results in {pipeline.out}\n")
    rows = [
        [
            planned.stage,
            "up to date" if planned.current else "to run",
            str(planned.passes),
            size(planned.bytes_read),
            size(planned.worker_bytes),
        ]
        for planned in stages
    ]
    print_table(["stage", "state", "passes", "bytes to read", "memory a worker"], rows, 2)
    print(f"\nMemory is for {threads} thread(s) a worker. Iterative passes are typical figures.")
