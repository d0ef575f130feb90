"""What a site's residuals weigh: by its noise, and less beyond the corner of a robust loss."""

from dataclasses import dataclass

import numpy as np

LOSSES = ("linear", "huber", "soft_l1")


@dataclass(frozen=True)
class Loss:
    """As SciPy's. Its methods take residuals in units of the noise."""

    name: str = "linear"
    corner: float | None = None  # until it is known, the loss is linear

    @property
    def is_linear(self) -> bool:
        return self.name == "linear" or not self.corner

    def cost(self, z: np.ndarray) -> float:
        return float(z @ z if self.is_linear else self._costs(z).sum())

    def root(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Residuals whose squares are the costs, and their derivatives unless those are all 1."""
        if self.is_linear:
            return z, None
        roots = np.copysign(np.sqrt(self._costs(z)), z)
        return roots, np.divide(self.pull(z)[0], roots, out=np.ones(len(z)), where=roots != 0)

    def pull(self, z: np.ndarray) -> tuple[np.ndarray, float]:
        """Half of each cost's derivative, and the sum of its own derivatives."""
        if not self.corner or self.is_linear:
            return z, len(z)
        if self.name == "huber":
            return z.clip(-self.corner, self.corner), int((np.abs(z) <= self.corner).sum())
        stretch = np.hypot(1, z / self.corner)
        return z / stretch, float((stretch**-3).sum())

    def _costs(self, z: np.ndarray) -> np.ndarray:
        if self.name == "huber":
            pull = self.pull(z)[0]
            return pull * (2 * z - pull)
        return 2 * z**2 / (1 + np.hypot(1, z / self.corner))  # type: ignore[operator]
