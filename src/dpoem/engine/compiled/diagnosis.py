"""Why a round did not compile, in terms of the user's own code where that is the cause."""

import sysconfig
import traceback
from pathlib import Path

from dpoem.errors import describe

_NOT_THE_USERS = (
    str(Path(__file__).parents[2]),
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    "<",
)


class Miscompiled(Exception):
    """The compiled round does not compute what the eager one does."""


def explain(error: BaseException) -> str:
    if isinstance(error, Miscompiled):
        return (
            "The compiled round gave other numbers than the eager one, as it can with scatter, "
            "in-place changes, or draws that do not come from env.draws."
        )
    frames = traceback.extract_tb(error.__traceback__)
    names = [frame.name for frame in frames]
    if "round" not in names:
        return (
            "Compiling needs a C++ compiler such as g++ (compile=never skips it), and failed "
            f"with {describe(error)}."
        )
    inside = frames[names.index("round") :]
    theirs = [frame for frame in inside if not frame.filename.startswith(_NOT_THE_USERS)]
    # A method from an installed package lies among the libraries.
    frame = (theirs or [frame for frame in inside if frame.name == "step"] or inside)[-1]
    return (
        f"{frame.filename}, line {frame.lineno}, cannot be compiled: `{frame.line}`. A compiled "
        "round cannot read a tensor's value, so use torch.where in place of an `if`, and no "
        f"item() or NumPy ({type(error).__name__})."
    )
