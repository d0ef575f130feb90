"""The `dpoem` command. It takes Hydra's flags, and loads nothing heavy for a bad config."""

import argparse
import copy
import io
import sys
from collections.abc import Sequence
from importlib.metadata import version

from hydra._internal.hydra import Hydra
from hydra._internal.utils import get_args_parser
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode

from dpoem.errors import InputError
from dpoem.experiment.commands.run import run_single
from dpoem.experiment.commands.unfinished import plan_again, sweep_to_resume
from dpoem.experiment.config.hydra_loader import Loader, plain_errors
from dpoem.experiment.config.overrides import normalize, parse
from dpoem.experiment.config.plan import plan_run, plan_sweep


def run_command(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every console can show σ
    parser = argparse.ArgumentParser(
        parents=[get_args_parser()], add_help=False, conflict_handler="resolve"
    )
    parser.add_argument("--version", action="store_true", help="Show dpoem's version and exit")
    args, unknown = parser.parse_known_intermixed_args(argv)
    if args.version:
        print(f"dpoem {version('dpoem')}")
        return 0
    if unknown:
        raise InputError(
            f"{unknown[0]} is not a flag; write settings as key=value, and see `--help`."
        )
    if args.experimental_rerun or args.shell_completion:
        raise InputError("dpoem supports neither --experimental-rerun nor --shell-completion.")
    loader = Loader(args.config_dir, args.config_path, args.config_name)
    sweep = args.multirun or "hydra.mode=MULTIRUN" in args.overrides
    arguments = [normalize(argument, sweep=sweep) for argument in args.overrides]
    args.overrides = [a for a in arguments if not parse(a).is_sweep_override()]
    frame = loader.frame(args.overrides)
    HydraConfig.instance().set_config(copy.deepcopy(frame))  # for ${hydra:...} in a config
    sweep = sweep or frame.hydra.mode == RunMode.MULTIRUN

    if _answer_question(parser, args, loader, arguments):
        return 0
    unfinished = sweep_to_resume(arguments)
    arguments = _with_output_folder(arguments, sweep)
    if not (sweep or unfinished):
        return run_single(loader, plan_run(loader, arguments))

    from dpoem.experiment.commands.sweep import run_sweep

    if unfinished:
        return run_sweep(loader, *plan_again(loader, unfinished, arguments), resumed=unfinished)
    if not frame.hydra.sweeper._target_.endswith(".BasicSweeper"):
        raise InputError("Only Hydra's basic sweeper is supported; to search, use dpoem-tune.")
    listed = (frame.hydra.sweeper.params or {}).items()
    arguments = [*(normalize(f"{key}={values}", sweep=True) for key, values in listed), *arguments]
    return run_sweep(loader, plan_sweep(loader, arguments), arguments)


def _answer_question(
    parser: argparse.ArgumentParser, args: argparse.Namespace, loader: Loader, arguments: list[str]
) -> bool:
    """Let Hydra answer the flags that run nothing."""
    hydra, name = Hydra("dpoem", loader), loader.config_name
    with plain_errors():
        if args.help:
            hydra.app_help(name, parser, args)
        elif args.hydra_help:
            hydra.hydra_help(name, parser, args)
        elif args.cfg and args.overrides != arguments:
            raise InputError("--cfg shows one job; give each key a single value.")
        elif args.cfg:
            overrides = plan_run(loader, arguments).overrides
            hydra.show_cfg(name, overrides, args.cfg, args.package, args.resolve)
        elif args.info:
            hydra.show_info(args.info, name, args.overrides)
        else:
            return False
    return True


def _with_output_folder(arguments: list[str], sweep: bool) -> list[str]:
    """Hydra ignores `hydra.run.dir` in a sweep and `hydra.sweep.dir` in a run. We take either."""
    used, other = ("sweep", "run") if sweep else ("run", "sweep")
    if any(parse(a).key_or_group == f"hydra.{used}.dir" for a in arguments):
        return arguments
    wrong, right = f"hydra.{other}.dir=", f"hydra.{used}.dir="
    return [right + a.removeprefix(wrong) if a.startswith(wrong) else a for a in arguments]
