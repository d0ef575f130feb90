"""`dpoem-compare FOLDER...`. It loads the rest only once it can handle Ctrl-C."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from dpoem.experiment.commands.exits import exit_code, starting_up


def main(argv: Sequence[str] | None = None) -> int:
    with starting_up():
        from dpoem.experiment.runs.comparison import compare, runs_in
        from dpoem.experiment.runs.varying import X_AXES

    parser = argparse.ArgumentParser(
        prog="dpoem-compare", description="Compare runs in one table and one figure."
    )
    parser.add_argument("folders", nargs="+", type=Path, help="run folders, or folders with runs")
    parser.add_argument(
        "--output",
        "-o",
        type=Path,
        default=Path("outputs/comparison"),
        help="the folder for comparison.csv, .png and .pdf (default: %(default)s)",
    )
    parser.add_argument(
        "--x",
        "-x",
        "--x-axis",
        action="append",
        choices=X_AXES,
        help="the figure's x axis; repeat it for more (default: oracle_calls and comm_rounds)",
    )
    args = parser.parse_args(argv)

    def command() -> int:
        print(compare(runs_in(args.folders), args.output, args.x or X_AXES[:2]))
        return 0

    return exit_code(command)


if __name__ == "__main__":
    raise SystemExit(main())
