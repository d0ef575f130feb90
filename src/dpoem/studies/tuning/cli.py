"""The `dpoem-tune` command's entry. It loads the rest only once it can handle Ctrl-C."""

from collections.abc import Sequence

from dpoem.experiment.commands.exits import exit_code, starting_up


def main(argv: Sequence[str] | None = None) -> int:
    with starting_up():
        from dpoem.studies.tuning.command import run_command
    return exit_code(lambda: run_command(argv))


if __name__ == "__main__":
    raise SystemExit(main())
