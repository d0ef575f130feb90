"""The `dpoem-tune` command."""

import argparse
import logging
import shlex
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from dpoem.errors import InputError, exit_as_failure
from dpoem.experiment.config import stored
from dpoem.experiment.config.compose import compose_config
from dpoem.experiment.config.flat_keys import plain, shown
from dpoem.experiment.config.overrides import normalize, parse
from dpoem.experiment.runs import claiming
from dpoem.experiment.runs.tracking import log_files
from dpoem.studies.tuning.configured import SUMMARY, TABLE, starting_grid, tune_on_grid
from dpoem.studies.tuning.trials import FIRST_SEED, SCORES


def run_command(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="dpoem-tune",
        description="Find the best setting of a method's options.",
        epilog="Example: dpoem-tune method=dsf dataset=digits rounds=10000 --screen 1000",
    )
    add = parser.add_argument
    add("overrides", nargs="*", help="key=value, as for dpoem; an option given here is not tuned")
    add("--grid", action="append", default=[], metavar="OPTION=A,B", help="set or add one axis")
    add("--score", choices=SCORES, default="objective", help="best: the better of the two outputs")
    add("--screen", type=int, metavar="ROUNDS", help="run all this long, then the best in full")
    add("--finalists", type=int, default=8, help="how many of the best to rerun (default: 8)")
    add("--extensions", type=int, default=4, help="how often an axis may grow (default: 4)")
    add("--workers", type=int, default=1, help="processes (default: 1)")
    add("--config-dir", "-cd", help="a folder with your own configs")
    add("--output", "-o", type=Path, help="a new folder (default: under outputs/tuning)")
    add("--multirun", "-m", action="store_true", help=argparse.SUPPRESS)  # lists get advice
    args = parser.parse_intermixed_args(argv)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("dpoem.studies.tuning").setLevel(logging.INFO)
    with exit_as_failure():
        return _tune(args)


def _tune(args: argparse.Namespace) -> int:
    given = {override.partition("=")[0].lstrip("+") for override in args.overrides}
    _refuse_lists(args.overrides)
    unreported = [] if "seed" in given else [f"seed={FIRST_SEED}"]
    cfg = compose_config([*args.overrides, *unreported], config_dir=args.config_dir)
    if cfg.resume or cfg.engine.name != "local":
        raise InputError("Tuning neither resumes nor spreads agents; for more cores use --workers.")
    grid = _grid(cfg, given, args.grid)
    default = Path(f"outputs/tuning/{datetime.now():%Y-%m-%d_%H-%M-%S}")
    if args.output and any(args.output.glob("*")):
        raise InputError(f"{args.output} is not empty; choose another folder with --output.")
    folder = claiming.claim(
        args.output or default,
        stored.CONFIG,
        stored.settings_text(plain(cfg)),
        numbered=args.output is None,
    )
    try:
        tuning = tune_on_grid(
            cfg,
            folder,
            grid,
            score=args.score,
            screen_rounds=args.screen,
            finalists=args.finalists,
            extensions=args.extensions,
            workers=args.workers,
        )
    except BaseException:
        claiming.release(folder)
        raise
    print(_account(tuning, folder), flush=True)
    if cfg.tracking.name == "mlflow":
        metrics = {name: tuning[name] for name in ("score", "oracle_calls")}
        params = {**plain(cfg), "best": tuning["best"]}
        log_files(f"tune {cfg.method.label}", [folder / TABLE, folder / SUMMARY], params, metrics)
    return 0


def _refuse_lists(overrides: Sequence[str]) -> None:
    for override in overrides:
        if parse(normalize(override, sweep=False)).is_sweep_override():
            axis = override.lstrip("+").removeprefix("method.")
            advice = (
                f"to try them, write --grid {axis}"
                if axis != override.lstrip("+")
                else "dpoem-benchmark tunes and compares several methods or tasks"
            )
            raise InputError(f"{override} lists several values; {advice}.")


def _grid(cfg: DictConfig, given: set[str], axes: Sequence[str]) -> dict[str, Any]:
    own = (plain(cfg.method).get("grid") or {}) if axes else starting_grid(cfg)
    grid = {name: values for name, values in own.items() if f"method.{name}" not in given}
    for axis in axes:
        name, _, values = axis.partition("=")
        if not (name and values):
            raise InputError(f"Cannot read --grid {axis}; write it as in --grid step=0.1,1,10.")
        grid[name.removeprefix("method.")] = parse(f"values=[{values.strip('[]')}]").value()
    return grid


def _account(tuning: dict[str, Any], folder: Path) -> str:
    import pandas as pd

    best = shlex.join(f"method.{name}={shown(value)}" for name, value in tuning["best"].items())
    leaders = pd.read_csv(folder / TABLE)[[*tuning["grid"], "rounds", "score"]].head(5)
    seeds = len(tuning["seeds"])
    return (
        f"{leaders.to_string(index=False)}\n\n"
        f"  best     {best}\n"
        f"  score    {tuning['score']:.6g} ({tuning['output']}, mean over {seeds} seeds)\n"
        f"  cost     {tuning['oracle_calls']:,} oracle calls for {tuning['settings']} settings\n"
        f"  folder   {folder}"
    )
