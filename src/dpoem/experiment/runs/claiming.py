"""Taking a folder for one run or sweep, so that no result is ever overwritten."""

import itertools
import shutil
from contextlib import suppress
from pathlib import Path

from dpoem.errors import InputError
from dpoem.experiment.config.stored import BEGINNINGS, CONFIG, RESULTS, TRACE


def require_unused(folder: Path) -> None:
    for name in RESULTS:
        if (folder / name).exists():
            raise _taken(folder, name)


def holds(folder: Path, text: str) -> bool:
    """Whether a job with these very settings has taken the folder."""
    return (folder / CONFIG).is_file() and (folder / CONFIG).read_text(encoding="utf-8") == text


def claim(folder: Path, name: str, text: str, *, numbered: bool = False) -> Path:
    """Create the file `name` in `folder`. Of several processes that try, exactly one succeeds.

    With `numbered`, the others move on to `folder`_2, `folder`_3 and so on.
    """
    for number in itertools.count(1):
        candidate = folder if number == 1 else folder.with_name(f"{folder.name}_{number}")
        try:
            if not numbered:
                require_unused(candidate)
            candidate.mkdir(parents=True, exist_ok=not numbered)
            with (candidate / name).open("x", encoding="utf-8") as file:
                file.write(text)
            break
        except OSError as error:
            if not (isinstance(error, FileExistsError) and Path(error.filename).exists()):
                raise _unwritable(candidate, error) from None
            if not numbered:
                clash = _taken(candidate, name)
                raise clash if candidate.is_dir() else _unwritable(candidate, error) from None
    return candidate


def release(folder: Path) -> None:
    """Give back the folder of a run that was refused, so that the corrected command can use it."""
    if (folder / TRACE).exists():
        return
    shutil.rmtree(folder / ".hydra", ignore_errors=True)
    with suppress(OSError):
        for name in BEGINNINGS:
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()


def _taken(folder: Path, name: str) -> InputError:
    return InputError(
        f"{folder} already holds results ({name}), which dpoem never overwrites; "
        "choose another folder or remove that one."
    )


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write to {folder} ({error.strerror}); "
        "choose another folder with hydra.run.dir or hydra.sweep.dir."
    )
