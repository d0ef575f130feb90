"""Generated data of any size and density, with a planted linear model."""

import math

import numpy as np
from scipy import sparse

from dpoem.checks import share, whole_number
from dpoem.data.dataset import Dataset, Matrix
from dpoem.memory import require_memory

_RELATIVE_NOISE = 0.1
_PEAK_BYTES_PER_DENSE_ENTRY = 16
_PEAK_BYTES_PER_SPARSE_ENTRY = 48


def synthetic(
    classification: bool, *, dim: int = 20, rows: int = 2000, density: float = 1.0, seed: int = 0
) -> Dataset:
    """Gaussian rows a with E‖a‖² = 1, and targets ⟨a, w⟩ + noise for a random unit vector w.

    The rows' scale keeps a loss's Lipschitz constant from growing with `dim`. For
    classification the label is the target's sign.
    """
    dim = whole_number("dataset.dim", dim, 1)
    rows = whole_number("dataset.rows", rows, 1)
    seed = whole_number("dataset.seed", seed, 0)
    share("dataset.density", density)
    per_entry = _PEAK_BYTES_PER_DENSE_ENTRY if density == 1 else _PEAK_BYTES_PER_SPARSE_ENTRY
    require_memory(
        per_entry * (rows * dim * density + rows + dim),
        f"Generating {rows:,} × {dim:,} values at density {density:g}",
        "lower dataset.rows, dataset.dim or dataset.density",
    )

    rng = np.random.default_rng(seed)
    planted = rng.standard_normal(dim)
    planted /= np.linalg.norm(planted)
    features = _gaussian_matrix(rng, rows, dim, density)
    features /= math.sqrt(dim * density)
    targets = features @ planted + _RELATIVE_NOISE / math.sqrt(dim) * rng.standard_normal(rows)
    labels = np.where(targets >= 0, 1.0, -1.0) if classification else targets
    return Dataset("synthetic", features, labels)


def _gaussian_matrix(rng: np.random.Generator, rows: int, dim: int, density: float) -> Matrix:
    if density == 1:
        return rng.standard_normal((rows, dim))
    # The gaps between nonzero cells are geometric, so the cost is that of the nonzeros alone.
    cells = rows * dim
    expected = cells * density
    gaps = rng.geometric(density, size=int(expected + 10 * math.sqrt(expected) + 10))
    positions = np.cumsum(np.minimum(gaps, cells + 1)) - 1
    positions = positions[positions < cells]
    values = rng.standard_normal(len(positions))
    return sparse.csr_array((values, np.divmod(positions, dim)), shape=(rows, dim))
