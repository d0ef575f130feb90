"""`resume=<sweep folder>`: the command that made a sweep, read back from its folder."""

from collections.abc import Sequence
from pathlib import Path

from dpoem.errors import InputError
from dpoem.experiment.config import inherited, stored
from dpoem.experiment.config.flat_keys import BOOKKEEPING_KEYS, is_under
from dpoem.experiment.config.hydra_loader import Loader
from dpoem.experiment.config.overrides import parse, quote
from dpoem.experiment.config.plan import PlannedJob, plan_sweep


def sweep_to_resume(arguments: Sequence[str]) -> Path | None:
    for override in map(parse, arguments):
        if override.key_or_group == "resume" and not override.is_sweep_override():
            folder = Path(str(override.value())).expanduser().absolute()
            if (folder / stored.SWEEP_CONFIG).is_file():
                return folder
    return None


def plan_again(
    loader: Loader, folder: Path, arguments: Sequence[str]
) -> tuple[list[PlannedJob], list[str]]:
    """The sweep's jobs and arguments. The launcher is this command's, not the first one's."""
    path = folder / stored.SWEEP_CONFIG
    try:
        hydra = stored.read_data(path)["hydra"]
        first = {parse(a).key_or_group: a for a in hydra["overrides"]["task"]}
        subdir = str(hydra["sweep"]["subdir"])
    except (KeyError, TypeError):
        raise stored.damaged(path) from None
    escapes = ".." in subdir or subdir.startswith("/")
    if escapes or any(parse(a).is_hydra_override() for a in first.values()):
        raise stored.damaged(path)
    given = {parse(a).key_or_group: a for a in arguments if parse(a).key_or_group != "resume"}
    for key, argument in given.items():
        free = parse(argument).is_hydra_override() or is_under(key, BOOKKEEPING_KEYS)
        if not (free and not parse(argument).is_sweep_override()) and first.get(key) != argument:
            raise InputError(
                f"A sweep is finished as it was started, so leave out {argument}; to change one "
                f"of its runs, resume that run's folder, such as {folder / '0'}."
            )
    again = [f"hydra.sweep.subdir={quote(subdir)}", *(first | given).values()]
    jobs = plan_sweep(loader, again)
    for job in jobs:
        named = [
            o for o in job.overrides if loader.is_selection(o) or parse(o).key_or_group in given
        ]
        inherited.require_trusted(job.settings | {"resume": folder}, loader.named_targets(named))
    return jobs, again


def require_same_jobs(folder: Path, names: Sequence[str], jobs: Sequence[PlannedJob]) -> None:
    """A config file may have changed since."""
    for name, job in zip(names, jobs, strict=True):
        path = folder / name / stored.CONFIG
        if path.is_file() and not path.stat().st_size:  # killed as it took its folder
            path.unlink()
        if path.is_file():
            then = inherited.stored_settings(folder / name)
            inherited.require_same(then, job.settings | {"resume": folder / name}, only_stored=True)
