"""Every trial of a search as arrays in its own coordinates, for the stages that learn from all."""

from __future__ import annotations

import numpy as np

from dpoem.search.region import Region


class Trials:
    """`limits` are the constraints' values, each of which must be at most 0."""

    def __init__(self, region: Region, width: int) -> None:
        self.region, self.width, self.size = region, width, 0
        self._table = np.empty((64, region.dim + 1 + width))
        self._rows: dict[int, list[int]] = {}

    @property
    def points(self) -> np.ndarray:
        return self._table[: self.size, : self.region.dim]

    @property
    def values(self) -> np.ndarray:
        return self._table[: self.size, self.region.dim]

    @property
    def limits(self) -> np.ndarray:
        return self._table[: self.size, self.region.dim + 1 :]

    def add(self, points: np.ndarray, values: np.ndarray, limits: np.ndarray) -> None:
        first, self.size = self.size, self.size + len(points)
        if self.size > len(self._table):
            self._table = np.resize(self._table, (2 * self.size, self._table.shape[1]))
        self._table[first : self.size] = np.column_stack([points, values, limits])
        for row, key in enumerate(self.keys(points), first):
            self._rows.setdefault(key, []).append(row)

    def keys(self, points: np.ndarray) -> list[int]:
        """Points that the function cannot tell apart share one."""
        return [hash(x.tobytes()) for x in self.region.embed(points) + 0.0]

    def new(self, points: np.ndarray, besides: np.ndarray | None = None) -> np.ndarray:
        """Those that have not been asked, each once and in their order."""
        taken = set() if besides is None else set(self.keys(besides))
        rows = {key: row for row, key in enumerate(self.keys(points)) if key not in self._rows}
        return points[[row for key, row in rows.items() if key not in taken]]

    def limits_at(self, points: np.ndarray, errors: float = 0) -> np.ndarray:
        """Of points that have been asked. Of several draws, their mean plus so many errors."""
        limits = np.full((len(points), self.width), np.inf)
        for place, key in enumerate(self.keys(points) if self.width else ()):
            if rows := [row for row in self._rows.get(key, ()) if self.values[row] < np.inf]:
                draws = self.limits[rows]
                limits[place] = draws.mean(0)
                if errors and len(rows) > 1:
                    limits[place] += errors * draws.std(0, ddof=1) / len(rows) ** 0.5
        return limits

    def ranking(self) -> np.ndarray:
        """The rows from the best on: feasible ones by value, then the others, then failures."""
        over = np.where(self.values < np.inf, self.limits.max(1, initial=0), np.inf)
        return np.lexsort((self.values, over))
