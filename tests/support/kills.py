"""SIGKILL at a chosen change to the working directory, so that a moment needs no clock.

Between two changes a kill leaves the same files, so the changes are all the moments there are.
"""

import os
import signal
import sys
from pathlib import Path

from support.forks import forked


def killed(moment, function, *arguments):
    """Whether a child that calls `function` died before it ended well.

    `moment` is (the start of a path, n): the n-th change there, or a rename to there, is the last.
    With None, the function has to kill itself.
    """
    with forked(_live_until, *(moment or ("", -1)), function, arguments) as child:
        assert child.wait() in (0, -signal.SIGKILL), child.output()
    return child.exitcode != 0


def _live_until(prefix, left, function, arguments):
    prefix = os.path.join(Path.cwd(), prefix)
    sys.dont_write_bytecode = True

    def watch(event, details):
        nonlocal left
        opens = event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)
        if not (opens or event == "os.rename"):
            return
        path = details[0 if opens else 1]
        if not isinstance(path, int) and os.path.abspath(path).startswith(prefix):
            left -= 1
            if left == 0:
                if opens:  # just after it, with nothing written yet
                    os.open(path, details[2], 0o666)
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
    function(*arguments)
