"""The `dpoem-benchmark` command's entry. It loads the rest only once it can handle Ctrl-C."""

import atexit
import gc
from collections.abc import Sequence

from dpoem.experiment.commands.exits import exit_code, starting_up


def main(argv: Sequence[str] | None = None) -> int:
    atexit.register(gc.freeze)  # or the last search for garbage takes over a second
    with starting_up():
        from dpoem.studies.benchmark.command import run_command
    return exit_code(lambda: run_command(argv))


if __name__ == "__main__":
    raise SystemExit(main())
