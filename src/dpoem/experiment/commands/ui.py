"""Serve the MLflow store on localhost: `python -m dpoem.experiment.commands.ui`."""

import argparse
import os
import sys
from collections.abc import Sequence

from dpoem.errors import InputError
from dpoem.experiment.commands.exits import exit_code
from dpoem.experiment.runs.mlflow_store import configure_mlflow, follow_move
from dpoem.experiment.runs.tracking import current_store


def server_command(port: int) -> list[str]:
    configure_mlflow()
    uri, database = current_store().uri, current_store().file
    if uri.startswith(("http://", "https://")):
        raise InputError("MLFLOW_TRACKING_URI names a server; open that address in your browser.")
    if database is not None and not database.is_file():
        raise InputError(f"There is no MLflow store at {database} yet; run an experiment first.")
    if database is not None:
        follow_move(database)
    address = ["--host", "127.0.0.1", "--port", str(port)]
    store = ["--backend-store-uri", uri, "--workers", "1"]
    return [sys.executable, "-m", "mlflow", "server", *address, *store]


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Serve the MLflow store on localhost.")
    parser.add_argument("--port", type=int, default=5000)
    port = parser.parse_args(argv).port

    def serve() -> int:
        command = server_command(port)
        # The server's background workers serve features that dpoem does not use.
        os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
        print(f"Open http://127.0.0.1:{port}, choose Model training, then the dpoem experiment.")
        print("Ctrl-C stops the server.", flush=True)
        os.execv(sys.executable, command)

    return exit_code(serve)


if __name__ == "__main__":
    sys.exit(main())
