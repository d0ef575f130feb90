"""How a command ends: an exit code, and one line where there would be a traceback."""

import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager

from dpoem.errors import DpoemError, InputError
from dpoem.interrupts import on_ctrl_c

FAILED = 1
REFUSED = 2
STOPPED = 130


def starting_up() -> AbstractContextManager[None]:
    """Ctrl-C ends the process at once, since an import may turn it into any other error."""

    def leave(*_: object) -> None:
        print("Interrupted.", file=sys.stderr, flush=True)
        os._exit(STOPPED)

    return on_ctrl_c(leave)


def exit_code(command: Callable[[], int]) -> int:
    try:
        return command()
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return STOPPED
    except (DpoemError, OSError) as error:
        if os.environ.get("HYDRA_FULL_ERROR") == "1":
            raise
        print(f"Error: {error}", file=sys.stderr)
        return REFUSED if isinstance(error, InputError) else FAILED
