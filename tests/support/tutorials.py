"""Follows a tutorial's page in the working directory.

As a script it uses a real shell and the installed commands, to try an installation:
python tests/support/tutorials.py docs/tutorials/paper.md
"""

import re
import socket
import subprocess
import sys
from pathlib import Path

_BLOCK = re.compile(r"^```(bash|python|yaml)\n(.*?)^```", re.S | re.M)


def follow(page, shell):
    """Saves each block that opens with a file's name, runs the rest, and returns Python's names."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        text = Path(page).read_text().replace(":7001", f":{free.getsockname()[1]}")
    names = {}
    for language, code in _BLOCK.findall(text):
        if named := re.match(r"# (\S+\.(?:py|yaml))\n", code):
            Path(named[1]).parent.mkdir(exist_ok=True)
            Path(named[1]).write_text(code)
        elif language == "bash":
            shell(code)
        else:
            exec(code, names)
    return names


if __name__ == "__main__":
    sys.path[0] = str(Path.cwd())
    follow(sys.argv[1], lambda code: subprocess.run(["bash", "-ec", code], check=True))
