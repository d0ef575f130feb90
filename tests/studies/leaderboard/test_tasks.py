"""The suite covers what it claims to."""

from pathlib import Path

import pytest
from omegaconf import OmegaConf

from dpoem import InputError
from dpoem.studies.leaderboard.raw_tasks import prepared_task
from dpoem.studies.leaderboard.tasks import ROUNDS, SEEDS, TASKS

DIMS = {
    "mushrooms": 112,
    "a9a": 123,
    "w8a": 300,
    "breast_cancer": 30,
    "digits": 64,
    "synthetic": 20,
}


@pytest.mark.parametrize("split", ["design", "test"])
def test_each_split_has_the_hard_cases(split):
    tasks = [task for task in TASKS.values() if task.split == split]
    assert len(tasks) >= len(TASKS) / 3
    assert {task.loss for task in tasks} == {"hinge", "logistic", "absolute", "squared"}
    assert {task.domain for task in tasks} == {"ball", "box"}
    assert {task.radius for task in tasks} >= {0.1, 1000}
    assert any(task.noise for task in tasks)
    assert all(task.agents * DIMS[task.dataset] < 3000 for task in tasks)


def test_the_suite_of_a_benchmark_has_the_budget_of_the_published_rows():
    published = OmegaConf.load(Path(__file__).parents[3] / "params.yaml").leaderboard
    assert (published.rounds, published.seeds) == (ROUNDS, SEEDS)


def test_an_unknown_task_is_named():
    with pytest.raises(InputError, match="no task 'tiny': choose from mushrooms_unit"):
        prepared_task("tiny")
