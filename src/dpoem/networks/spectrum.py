"""σ = ‖W − J‖₂, the factor by which one exchange shrinks the agents' disagreement."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh, splu

_SMALL = 64  # ARPACK needs more rows than it keeps vectors
_SHIFT = 1 + 1e-10


def contraction(w: sparse.csr_array) -> float:
    n = w.shape[0]
    if n <= _SMALL:
        return float(np.abs(np.linalg.eigvalsh(w.toarray() - 1 / n)).max())
    try:
        # The identity keeps the operator nonzero when W = J.
        return math.sqrt(max(_largest(lambda x: w @ (w @ x) + x, n, restarts=30) - 1, 0.0))
    except ArpackNoConvergence:
        # Lanczos stalls on rings and grids, whose eigenvalues crowd at 1. Those are the graphs with
        # a cheap factorization, and (s² − W²)⁻¹ pulls the eigenvalues apart.
        shift = _SHIFT * sparse.eye_array(n)
        below, above = (splu((shift + sign * w).tocsc(), "MMD_AT_PLUS_A") for sign in (-1, 1))
        inverse = _largest(lambda x: below.solve(above.solve(x)), n, restarts=None)
        return math.sqrt(_SHIFT**2 - 1 / inverse)


def laplacian_norm(w: sparse.csr_array) -> float:
    """‖I − W‖₂ for a symmetric W, to two decimals."""
    laplacian = sparse.eye_array(n := w.shape[0]) - w
    if n <= _SMALL:
        return round(float(np.linalg.eigvalsh(laplacian.toarray())[-1]), 2)
    return round(_largest(lambda x: laplacian @ x, n, restarts=None, tolerance=1e-3), 2)


def _largest(
    apply: Callable[[np.ndarray], np.ndarray],
    n: int,
    restarts: int | None,
    tolerance: float = 1e-11,
) -> float:
    """The largest eigenvalue of a symmetric operator, among vectors that sum to zero."""

    def centred(x: np.ndarray) -> np.ndarray:
        y = apply(x - x.mean())
        return y - y.mean()

    operator = LinearOperator((n, n), matvec=centred, dtype=np.float64)
    start = np.random.default_rng(0).standard_normal(n)
    return float(eigsh(operator, k=1, which="LA", v0=start, maxiter=restarts, tol=tolerance)[0][0])
