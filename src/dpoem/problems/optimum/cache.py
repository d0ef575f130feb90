"""Optima on disk. The cache only saves time, so no fault in it may fail a run."""

import hashlib
import json
import logging
from pathlib import Path

import numpy as np

from dpoem.data.dataset import Dataset
from dpoem.problems.domains import Domain
from dpoem.problems.losses import Loss
from dpoem.problems.model import PLAIN, LinearModel
from dpoem.problems.optimum.certificate import Optimum
from dpoem.storage import atomic_path, cache_dir

FORMAT_VERSION = 1

log = logging.getLogger(__name__)


def entry_path(
    dataset: Dataset, weights: np.ndarray, loss: Loss, domain: Domain, model: LinearModel
) -> Path:
    """Named by everything that f* depends on. Of the shards, that is only the rows' weights."""
    convex_part = {"intercept": model.intercept, "l1": model.l1, "l2": model.l2}
    extras = [] if model == PLAIN else [convex_part]
    settings = json.dumps([FORMAT_VERSION, dataset.checksum, loss.name, domain.describe(), *extras])
    digest = hashlib.sha256(settings.encode() + weights.tobytes())
    return cache_dir() / "optima" / f"{digest.hexdigest()}.npz"


def load(path: Path) -> Optimum | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as entry:
            if entry["format_version"] != FORMAT_VERSION:
                return None
            return Optimum(float(entry["value"]), float(entry["lower_bound"]), entry["x"])
    # Missing or damaged: zipfile and NumPy have a dozen ways of saying so.
    except Exception:
        return None


def store(path: Path, optimum: Optimum) -> None:
    try:
        with atomic_path(path) as scratch:
            np.savez(scratch, format_version=FORMAT_VERSION, **vars(optimum))
    except OSError as error:
        log.warning("f* was not cached (%s); set DPOEM_CACHE_DIR to a writable folder.", error)
