"""`dpoem-track FOLDER...`: log run folders that the MLflow store lacks."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from dpoem.experiment.commands.exits import FAILED, exit_code, starting_up


def main(argv: Sequence[str] | None = None) -> int:
    with starting_up():
        from dpoem.experiment.runs.comparison import runs_in
        from dpoem.experiment.runs.console import short_path
        from dpoem.experiment.runs.mlflow_process import ask
        from dpoem.experiment.runs.recorder import track_stored
        from dpoem.experiment.runs.results import read_run
        from dpoem.experiment.runs.tracking import current_store

    parser = argparse.ArgumentParser(
        prog="dpoem-track",
        description="Log runs into outputs/mlflow.db, or MLFLOW_TRACKING_URI if that is set.",
    )
    parser.add_argument("folders", nargs="+", type=Path, help="run folders, or folders with runs")
    parser.add_argument("--experiment", help="the experiment (default: each run's own)")
    args = parser.parse_args(argv)

    def command() -> int:
        for run in map(read_run, runs_in(args.folders)):
            run_id, name = run.summary.get("mlflow_run_id"), short_path(run.folder)
            if run.summary.get("status") == "running":
                print(f"Skipped {name}, which has not ended.")
            elif run_id and ask(current_store(), "has_whole", run_id)()[0]:
                print(f"The store already has {name}.")
            elif track_stored(run, args.experiment):
                print(f"Logged {name}.")
            else:
                return FAILED
        return 0

    return exit_code(command)


if __name__ == "__main__":
    raise SystemExit(main())
