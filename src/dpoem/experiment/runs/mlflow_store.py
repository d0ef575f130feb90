"""The calls to MLflow itself. Run as a module, it answers them for another process.

Their arguments and results are plain JSON, and this module imports MLflow only when it is used.
"""

import json
import os
import sqlite3
import sys
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from dpoem.errors import InputError, describe
from dpoem.storage import atomic_path

_LOCK_SECONDS = 120
_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_LOGGING_LEVEL": "WARNING",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # By default MLflow would try an unreachable server for minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
}


def configure_mlflow() -> None:
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)


class Store(NamedTuple):
    named: str | None  # MLFLOW_TRACKING_URI
    default_file: str

    @property
    def uri(self) -> str:
        from sqlalchemy.engine import make_url

        if self.named:
            return self.named
        # No more is quoted than must be: MLflow before 3.18 makes folders from the quoted path,
        # and SQLAlchemy before 2.1 takes it as it stands.
        path = self.default_file
        for spelling in (path, path.replace("%", "%25").replace("?", "%3F")):
            if make_url(uri := f"sqlite:///{spelling}").database == path:
                return uri
        raise InputError(f"The store {path} has a ? in its path, which needs SQLAlchemy 2.1.")

    @property
    def file(self) -> Path | None:
        from sqlalchemy.engine import make_url

        if not self.named:
            return Path(self.default_file)
        is_file = self.named.startswith("sqlite:///")
        return Path(make_url(self.named).database or "").absolute() if is_file else None

    def client(self) -> Any:
        configure_mlflow()
        from mlflow import MlflowClient

        return MlflowClient(self.uri)

    def experiment_id(self, name: str) -> str:
        if (file := self.file) is None:
            return _live_experiment(self.client(), name, None)
        file.parent.mkdir(parents=True, exist_ok=True)
        # Two processes that create the tables at once both crash.
        with FileLock(f"{file}.lock", timeout=_LOCK_SECONDS):
            artifacts = (file.parent / "mlartifacts").as_uri()
            if not file.exists():
                _create(file.resolve(), artifacts)
            client = self.client()
            follow_move(file)
            return _live_experiment(client, name, artifacts)

    def create_run(self, experiment: str, name: str, tags: dict[str, str]) -> str:
        experiment_id = self.experiment_id(experiment)
        return self.client().create_run(experiment_id, run_name=name, tags=tags).info.run_id

    def log(self, run_id: str, params: dict[str, str], points: list[list[Any]]) -> None:
        """A point is a metric's name, its value and its step."""
        from mlflow.entities import Metric, Param

        now = int(time.time() * 1000)
        metrics = [Metric(key, value, now, step) for key, value, step in points]
        # The client cuts a long list into batches of the size that the store accepts.
        self.client().log_batch(run_id, metrics, [Param(*item) for item in params.items()])

    def finish(self, run_id: str, status: str, files: list[str]) -> None:
        client = self.client()
        for path in files:
            client.log_artifact(run_id, path)
        client.set_terminated(run_id, status.upper())

    def has_whole(self, run_id: str) -> bool:
        if self.file and not self.file.exists():  # a client would begin to create it
            return False
        run = self.client().get_run(run_id).info
        return run.status != "RUNNING" and run.lifecycle_stage == "active"


def _create(database: Path, artifacts: str) -> None:
    """MLflow adds its tables one by one, and can never open a store where a kill cut that short."""
    configure_mlflow()
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    with atomic_path(database) as scratch:
        SqlAlchemyStore(Store(None, str(scratch)).uri, artifacts).engine.dispose()


def follow_move(database: Path) -> None:
    """MLflow stores absolute paths, so point them at the artifacts that moved with the store."""
    from mlflow.utils.file_utils import local_file_uri_to_path

    here = database.parent / "mlartifacts"
    with closing(sqlite3.connect(database)) as store, store:
        query = "SELECT artifact_location FROM experiments WHERE artifact_location LIKE ?"
        for (old,) in set(store.execute(query, ["file:%/mlartifacts"])):
            there = Path(local_file_uri_to_path(old))
            if there != here and (here.exists() or not there.exists()):
                for table, column in ("experiments", "artifact_location"), ("runs", "artifact_uri"):
                    change = f"UPDATE {table} SET {column} = replace({column}, ?, ?)"
                    store.execute(change, [old, here.as_uri()])


def _live_experiment(client: Any, name: str, artifacts: str | None) -> str:
    from mlflow.exceptions import MlflowException

    found = client.get_experiment_by_name(name)
    if found is not None and found.lifecycle_stage == "active":
        return found.experiment_id
    if found is not None:  # a deleted experiment keeps its name, and only a live one can change it
        client.restore_experiment(found.experiment_id)
        client.rename_experiment(found.experiment_id, f"{name} (deleted {found.experiment_id})")
        client.delete_experiment(found.experiment_id)
    try:
        return client.create_experiment(name, artifact_location=artifacts)
    except MlflowException as error:  # on a server, another job may have been quicker
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise
    return client.get_experiment_by_name(name).experiment_id


def answer(store: list[Any], method: str, *arguments: Any) -> list[Any]:
    """The result, and else what went wrong."""
    try:
        return [getattr(Store(*store), method)(*arguments), None]
    except Exception as error:
        # MLflow wraps SQLAlchemy's error, whose first line may not have the database's words.
        return [None, describe(getattr(error.__cause__, "orig", None) or error)]


def _serve() -> None:
    answers, sys.stdout = sys.stdout, sys.stderr
    configure_mlflow()
    with suppress(ImportError):
        import mlflow.store.tracking.sqlalchemy_store  # noqa: F401
    for line in sys.stdin:
        print(json.dumps(answer(*json.loads(line))), file=answers, flush=True)
    os._exit(0)  # an orderly end would take another second


if __name__ == "__main__":
    _serve()
