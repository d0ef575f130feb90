"""The `dpoem` command's entry. It loads the rest only once it can handle Ctrl-C."""

import atexit
import gc
from collections.abc import Sequence

from dpoem.experiment.commands.exits import exit_code, starting_up


def main(argv: Sequence[str] | None = None) -> int:
    # Python's last search for garbage takes over a second once PyTorch and MLflow are loaded.
    atexit.register(gc.freeze)
    if argv is None:  # the process is ours, and imports make much that is never garbage
        gc.set_threshold(100_000)
    with starting_up():
        from dpoem.experiment.commands.dispatch import run_command
    return exit_code(lambda: run_command(argv))
