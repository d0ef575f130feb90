"""The suite. D-POEM+ is designed on the design tasks alone, so the test tasks measure it fairly."""

from dataclasses import dataclass

ROUNDS, SEEDS = 10_000, 5  # of the published results


@dataclass(frozen=True)
class Task:
    split: str
    dataset: str
    loss: str
    domain: str
    radius: float
    partition: str
    graph: str
    agents: int
    noise: float = 0.0
    extra: tuple[str, ...] = ()  # further overrides, which win

    def overrides(self) -> list[str]:
        """The command line that sets this task up."""
        radius = [] if self.domain == "none" else [f"domain.radius={self.radius}"]
        return [
            f"dataset={self.dataset}",
            f"loss={self.loss}",
            f"domain={self.domain}",
            *radius,
            f"partition={self.partition}",
            f"graph={self.graph}",
            f"graph.n={self.agents}",
            f"oracle.noise={self.noise}",
            "dtype=float32",
            "optimum=always",
            *self.extra,
        ]


_RANDOM = "erdos_renyi"
TASKS = {
    "mushrooms_unit": Task("design", "mushrooms", "hinge", "ball", 1, "iid", _RANDOM, 20),
    "mushrooms_wide": Task("design", "mushrooms", "hinge", "ball", 30, "iid", _RANDOM, 10),
    "a9a_skewed": Task("design", "a9a", "hinge", "ball", 1, "label", "ring", 10),
    "cancer_huge": Task("design", "breast_cancer", "hinge", "ball", 1000, "iid", _RANDOM, 20),
    "cancer_box": Task("design", "breast_cancer", "logistic", "box", 1, "dirichlet", "ring", 30),
    "digits_tight": Task("design", "digits", "squared", "ball", 0.1, "iid", _RANDOM, 12),
    "synthetic_crowd": Task("design", "synthetic", "absolute", "ball", 10, "iid", _RANDOM, 100),
    "w8a_few": Task("design", "w8a", "logistic", "ball", 10, "iid", "ring", 5),
    "mushrooms_noisy": Task("design", "mushrooms", "hinge", "ball", 1, "iid", _RANDOM, 10, 0.1),
    "cancer_noisy": Task("design", "breast_cancer", "logistic", "ball", 100, "iid", "ring", 8, 0.1),
    "a9a_box": Task("test", "a9a", "squared", "box", 0.1, "dirichlet", _RANDOM, 12),
    "digits_huge": Task("test", "digits", "hinge", "ball", 1000, "iid", _RANDOM, 16),
    "w8a_skewed": Task("test", "w8a", "logistic", "ball", 1, "label", "ring", 6),
    "cancer_crowd": Task("test", "breast_cancer", "absolute", "box", 1, "dirichlet", _RANDOM, 50),
    "digits_noisy": Task("test", "digits", "hinge", "ball", 3, "iid", "ring", 10, 0.2),
}
