import gc
import os
import shutil
import signal
from getpass import getuser
from pathlib import Path
from tempfile import gettempdir

import pytest
from hypothesis import settings
from support import figures

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# Tests run side by side, and their tensors are tiny.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Compiled rounds outlive the private cache below, and all workers share them.
os.environ.setdefault(
    "TORCHINDUCTOR_CACHE_DIR", str(Path(gettempdir(), f"dpoem-tests-{getuser()}"))
)
# A shell ignores Ctrl-C for a job in the background, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Imports make millions of objects that never are garbage, and each full search visits them all.
gc.set_threshold(100_000)


def pytest_collection_finish():
    from support import compositions  # only now, after the settings above

    compositions.remember()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DPOEM_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        yield


@pytest.fixture
def undrawn():
    """Runs, sweeps and benchmarks write stand-ins for their figures."""
    with figures.undrawn():
        yield


@pytest.fixture(scope="session")
def _empty_store(tmp_path_factory):
    from dpoem.experiment.runs.mlflow_store import Store

    path = tmp_path_factory.mktemp("store") / "mlflow.db"
    Store(None, str(path)).experiment_id("Default")
    return path


@pytest.fixture
def mlflow_client(_empty_store, tmp_path, monkeypatch):
    """Of an empty store, which runs log into. Copying one is far quicker than creating one."""
    from mlflow import MlflowClient

    uri = f"sqlite:///{shutil.copy(_empty_store, tmp_path)}"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    return MlflowClient(uri)


@pytest.fixture
def libsvm_dir(monkeypatch):
    """Points DPOEM_DATA_DIR at the three LIBSVM datasets, or skips the test."""
    beside_checkout = Path(__file__).parents[2] / "shared" / "datasets"
    folder = Path(os.environ.get("DPOEM_DATA_DIR") or beside_checkout)
    if not all((folder / name).is_file() for name in ("mushrooms", "a9a", "w8a")):
        pytest.skip("needs mushrooms, a9a and w8a in DPOEM_DATA_DIR")
    monkeypatch.setenv("DPOEM_DATA_DIR", str(folder))
    return folder
