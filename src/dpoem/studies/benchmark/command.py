"""The `dpoem-benchmark` command."""

import argparse
import io
import json
import logging
import sys
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from dpoem.errors import InputError
from dpoem.experiment.commands.exits import FAILED
from dpoem.experiment.config.hydra_loader import Loader
from dpoem.experiment.config.overrides import normalize, parse
from dpoem.experiment.runs.varying import X_AXES
from dpoem.reporting.metrics import METRICS
from dpoem.studies.benchmark.plan import Study, Terms, plan_study
from dpoem.studies.contest import Standing, contest
from dpoem.studies.identity import digest, shared_code_digest
from dpoem.studies.jobs import Runner
from dpoem.studies.results_folder import write_text

_FILES = ("results.csv", "differences.csv", "table.tex", "figure.pdf", "report.html")
_PICTURES = ("figure.png", "profile.png", "profile.pdf")
_RECEIPT = ".written.json"
# These would say for every job what the table and its notices say once.
_REPEATED = ("dpoem.experiment.runs.recorder", "dpoem.engine.rounds.simulation")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dpoem-benchmark",
        description="Compare methods on tasks, with one budget and the same tuning for all.",
        epilog="Example: dpoem-benchmark method=dsf,dpoem_plus dataset=wine,digits max_calls=5000",
    )
    add = parser.add_argument
    add("overrides", nargs="*", help="key=value, as for dpoem; lists span methods and tasks")
    add(
        "--suite",
        nargs="?",
        const="all",
        metavar="TASKS",
        help="the leaderboard's tasks: all (the default), design, test, raw, or a list of names",
    )
    add("--trials", type=int, default=40, help="settings tried for each method and task (40)")
    add("--tuning-seeds", type=int, default=2, metavar="N", help="seeds of each trial (2)")
    add(
        "--score",
        choices=("recommended", "best"),
        default="recommended",
        help="best: tuning also chooses between a method's own output and the network's average",
    )
    add("--metric", help=f"{', '.join(METRICS)} (the gap, or the objective where f* is unknown)")
    add("--against", metavar="KEY", help="draw the final metric against this swept setting")
    add("--rename", action="append", default=[], metavar="OLD=NEW", help="a task or a method")
    add("--width", choices=("column", "page"), help="of the figures (column for one panel)")
    add("--x", "-x", "--x-axis", action="append", choices=X_AXES, help="(default: the budget's)")
    add("--config-dir", "-cd", help="a folder with your own configs and code")
    add("--config-path", "-cp", help="the folder of --config-name")
    add("--config-name", "-cn", help="a config to start from")
    add("--output", "-o", type=Path, default=Path("outputs/benchmark"), help="(%(default)s)")
    add("--cache", type=Path, help="the jobs' folder, which studies may share (OUTPUT/jobs)")
    add("--multirun", "-m", action="store_true", help=argparse.SUPPRESS)  # always so
    return parser


def run_command(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every console can show ±
    args = _parser().parse_intermixed_args(argv)
    if args.suite and "=" in args.suite:  # a bare --suite before an override
        args.overrides, args.suite = [args.suite, *args.overrides], "all"
    logging.basicConfig(format="%(message)s")
    output = args.output.expanduser()
    if not (output / _RECEIPT).exists() and any((output / name).exists() for name in _FILES):
        raise InputError(f"{output} holds other results; choose another folder with --output.")

    arguments = [normalize(argument, sweep=True) for argument in args.overrides]
    launcher = [argument for argument in arguments if parse(argument).is_hydra_override()]
    if any(parse(each).key_or_group in ("hydra.run.dir", "hydra.sweep.dir") for each in launcher):
        raise InputError("A benchmark has a folder of its own; name it with --output.")
    loader = Loader(args.config_dir, args.config_path, args.config_name)
    arguments = [argument for argument in arguments if argument not in launcher]
    terms = Terms(**{field.name: getattr(args, field.name) for field in fields(Terms)})
    study = plan_study(loader, arguments, terms)
    runner = Runner(args.cache or output / "jobs", launcher, loader, strict=False)
    for name in _REPEATED:
        logging.getLogger(name).disabled = True
    try:
        standings = contest(study.slots, runner)
    except KeyboardInterrupt:
        print("The finished work is kept: the same command goes on from here.", file=sys.stderr)
        raise
    finally:
        for name in _REPEATED:
            logging.getLogger(name).disabled = False
    print(_written(study, standings, runner, output, args.x or [study.cost], args.width))
    print(f"\n{runner.executed} jobs ran, and {runner.reused} were cached.")
    files = [*_FILES, *["against.pdf"] * bool(study.against)]
    print(f"In {output}: {', '.join(files)}, and each winner's config in winners/")
    return FAILED if any("error" in standing.result for standing in standings) else 0


def _written(
    study: Study, standings: Sequence[Standing], runner: Runner, output: Path, *looks: Any
) -> str:
    """The tables as text. Files that would come out the same are not drawn again."""
    results = [standing.result for standing in standings]
    key = digest([repr(study), results, looks, shared_code_digest(left_out=("methods", "paper"))])
    receipt = output / _RECEIPT
    earlier = json.loads(receipt.read_bytes()) if receipt.is_file() else {}
    old = earlier.get("winners", [])  # and the other files that not every study has
    whole = all((output / name).is_file() for name in (*_FILES, *_PICTURES, *old))
    if whole and not runner.executed and earlier.get("key") == key:
        return earlier["text"]
    from dpoem.studies.benchmark.files import write_study

    write_text(receipt, json.dumps({"winners": old}))
    text, new = write_study(study, standings, runner, output, *looks)
    for path in (*output.glob("winners/*.yaml"), *output.glob("against.*")):
        if path.relative_to(output).as_posix() in set(old) - set(new):
            path.unlink()
    write_text(receipt, json.dumps({"key": key, "text": text, "winners": new}))
    return text
