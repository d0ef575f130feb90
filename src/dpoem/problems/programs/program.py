"""`dpoem.Program`."""

import errno
import os
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from dpoem import checks
from dpoem.errors import InputError, RunError
from dpoem.problems.programs import output as reading
from dpoem.problems.programs import process
from dpoem.problems.programs.filling import by_name, filled

FilePath = str | os.PathLike[str]

MAX_OUTPUT = 2**26
# A search makes the retries itself, so that it can count them and keep to its budget.
caller_retries = ContextVar("caller_retries", default=False)


class ProgramFailed(RunError):
    """One run failed. Another point, or another try, may work."""

    retries = 0  # that the program is granted
    folder: Path | None = None
    is_unreadable = False  # it ended well, but with no result that can be read


class ProgramUnusable(InputError):
    """No run can work."""


class Program:
    """A command as a function for `minimize` and `least_squares`.

    Each run has a fresh folder and no shell. A failed run's folder is kept, with what it printed.

    Args:
        command: The program and its arguments. Each `{name}` or `{name:.3f}` is filled in, and a
            vector's entries are `{0}`, `{1}`, …. Paths of existing files are made absolute.
        template: A file that is filled in likewise and put into the folder, under its own name;
            or a dict from names in the folder to such files.
        files: Files and folders to copy into the folder.
        output: The file that the program writes its result to; by default it prints a last line.
        timeout: The seconds after which a run is ended, with all its children.
        retries: How often a failed run is tried again. Each retry counts as a call.
        constants: Further values to fill in, such as a site's data file.
        env: Further environment variables.
        folder: Where the runs' folders are made; by default with the system's temporary files.
        max_output: The bytes that a run may print, and that `output` may hold.
    """

    def __init__(
        self,
        command: Sequence[Any],
        *,
        template: FilePath | Mapping[str, FilePath] | None = None,
        files: Sequence[FilePath] = (),
        output: FilePath | None = None,
        timeout: float | None = None,
        retries: int = 0,
        constants: Mapping[str, Any] | None = None,
        env: Mapping[str, Any] | None = None,
        folder: FilePath | None = None,
        max_output: int = MAX_OUTPUT,
    ) -> None:
        if isinstance(command, str | bytes) or not isinstance(command, Sequence) or not command:
            raise InputError(
                "command must be a list such as ['Rscript', 'model.R', '{dose}'], as no shell "
                f"splits it, not {command!r:.80}."
            )
        self.timeout = None if timeout is None else checks.positive("timeout", timeout)
        self.retries = checks.whole_number("retries", retries, 0)
        self.max_output = checks.whole_number("max_output", max_output, 1)
        self.output = None if output is None else _inner("output", output)
        self.folder = None if folder is None else checks.path("folder", folder).absolute()
        self.constants = _by_text("constants", constants)
        self.env = {name: str(value) for name, value in _by_text("env", env).items()}
        files = [files] if isinstance(files, str | os.PathLike) else files
        self.files = [_existing("files", file) for file in files or ()]
        if not isinstance(template, Mapping):
            template = {} if template is None else {_existing("template", template).name: template}
        sources = {_inner("template", k): _existing("template", v) for k, v in template.items()}
        self.templates = {name: _text(source) for name, source in sources.items()}
        first, *arguments = map(str, command)
        self.command = [_executable(first), *(self._located(each, sources) for each in arguments)]

    def __repr__(self) -> str:
        return f"Program({self.command!r})"

    def __call__(self, x: Any, own: Any = None) -> Any:
        """A number, a vector, or a `Value` with constraints. A failure raises a RunError."""
        command, texts = self.inputs(x, own)
        for _ in range(0 if caller_retries.get() else self.retries):
            with suppress(ProgramFailed):
                return self._run(command, texts)
        return self._run(command, texts)

    def inputs(self, x: Any, own: Any = None) -> tuple[list[str], dict[Path, str]]:
        """The command and the templates' texts at this point."""
        values, (first, *arguments) = self.constants | by_name(x, own), self.command
        try:
            return [first, *(filled(each, values, "The command") for each in arguments)], {
                name: filled(text, values, f"The template of {name}")
                for name, text in self.templates.items()
            }
        except InputError as error:
            raise ProgramUnusable(str(error)) from None

    def _located(self, argument: str, templates: Mapping[Path, Path]) -> str:
        """As the program finds it from its own folder."""
        path = Path(argument)
        if path == self.output or path in templates:
            return argument
        for name, source in templates.items():
            if source == Path(os.path.abspath(path)):
                return str(name)
        is_copied = any(path.parts[:1] == (file.name,) for file in self.files)
        # A bare word is more likely a module or a subcommand than a folder of that name.
        exists = os.path.isfile(path) or ("/" in argument and os.path.isdir(path))
        return str(path.absolute()) if exists and not is_copied else argument

    def _run(self, command: list[str], texts: Mapping[Path, str]) -> Any:
        folder = self._prepared(texts)
        try:
            cause = process.run(command, folder, self.env, self.timeout, self.max_output)
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.EACCES, errno.ENOEXEC, errno.E2BIG):
                raise self._failure(f"could not start ({error.strerror})", folder) from error
            shutil.rmtree(folder)
            raise ProgramUnusable(
                f"Cannot start {command[0]}: {error.strerror}. A script needs a first line such "
                "as #!/bin/sh with a Unix line end, or its interpreter before it in the command."
            ) from error
        if cause:
            raise self._failure(cause, folder)
        result = self._result(folder)
        shutil.rmtree(folder, ignore_errors=True)
        return result

    def _prepared(self, texts: Mapping[Path, str]) -> Path:
        try:
            if self.folder:
                self.folder.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="dpoem-run-", dir=self.folder))
            for file in self.files:
                (shutil.copytree if file.is_dir() else shutil.copy)(file, folder / file.name)
            for name, text in texts.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(text.encode(errors="surrogateescape"))
        except OSError as error:
            raise ProgramUnusable(f"Cannot prepare a folder for the program: {error}.") from error
        return folder

    def _result(self, folder: Path) -> Any:
        path = folder / (self.output or process.STDOUT)
        if not path.is_file():
            raise self._failure(f"wrote no {path.name}", folder, is_unreadable=True)
        if path.stat().st_size > self.max_output:
            raise self._failure(f"wrote more than max_output, {self.max_output:,} bytes", folder)
        text = path.read_text("utf-8-sig", "replace")
        text = text.strip() if self.output else reading.last_line(text)
        gave = (
            f"wrote {text!r:.80} to {self.output}" if self.output else f"printed {text!r:.80} last"
        )
        try:
            return reading.parsed(text)
        except ArithmeticError:
            raise self._failure(f"{gave}, which is not finite", folder) from None
        except reading.DecimalCommas:
            cause = f"{gave}, whose commas could be decimal ones: write numbers with a point"
            raise self._failure(cause, folder, is_unreadable=True) from None
        except (ValueError, RecursionError):
            cause = f"{gave} instead of {reading.FORMS}"
            raise self._failure(cause, folder, is_unreadable=True) from None

    def _failure(self, cause: str, folder: Path, is_unreadable: bool = False) -> ProgramFailed:
        with suppress(OSError):
            if said := reading.last_line((folder / process.STDERR).read_text("utf-8", "replace")):
                cause += f", saying {said!r:.200}"
        name = " ".join(os.path.basename(part) for part in self.command[:2] if os.path.isabs(part))
        failure = ProgramFailed(f"{name} {cause} (its folder and output are kept in {folder})")
        failure.retries, failure.folder, failure.is_unreadable = self.retries, folder, is_unreadable
        return failure


def programs_among(funcs: Any) -> list[Program]:
    """Also behind the wrappers that keep theirs as `func`."""
    if isinstance(funcs, list):
        return [program for func in funcs for program in programs_among(func)]
    if isinstance(funcs, Program):
        return [funcs]
    return programs_among(vars(funcs)["func"]) if "func" in getattr(funcs, "__dict__", ()) else []


def _executable(name: str) -> str:
    if found := shutil.which(os.path.expanduser(name)):
        return os.path.abspath(found)
    if os.path.isfile(name):
        raise InputError(
            f"The file {name!r} cannot be started: put its interpreter before it in the command, "
            "or make it executable and name it with its folder, as in ./model."
        )
    advice = "; give each argument as an entry of its own" if " " in name else ""
    raise InputError(f"The program {name!r} was not found, here or on the PATH{advice}.")


def _existing(what: str, given: Any) -> Path:
    if not (path := checks.path(what, given)).exists():
        raise InputError(f"{what} names {path}, which does not exist.")
    return Path(os.path.abspath(path))


def _inner(what: str, given: Any) -> Path:
    if (path := checks.path(what, given)).is_absolute() or ".." in path.parts or not path.parts:
        raise InputError(f"{what} must name a file inside each run's own folder, not {path}.")
    return path


def _text(path: Path) -> str:
    """Its line ends and its encoding stay as they are."""
    try:
        return path.read_bytes().decode(errors="surrogateescape")
    except OSError as error:
        raise InputError(f"Cannot read the template {path}: {error.strerror}.") from error


def _by_text(what: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{what} must be a dict, not {given!r:.80}.")
    return {str(name): value for name, value in (given or {}).items()}
