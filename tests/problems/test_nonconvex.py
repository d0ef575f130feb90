"""The nonconvex losses and the trace's gradient, against formulas written in NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from support.problems import random_network

from dpoem.data import load_dataset, partition
from dpoem.engine import run
from dpoem.experiment.config import compose_config
from dpoem.experiment.config.build import build_problem
from dpoem.methods import DPOEMPlus, Relay
from dpoem.problems.domains import Ball
from dpoem.problems.linear import LinearProblem
from dpoem.problems.losses import LOSSES
from dpoem.problems.model import LinearModel

DATA = load_dataset("wine")
MODEL = LinearModel(intercept=True, l2=0.1, capped_l1=0.03, cap=0.1, nonconvex_l2=0.2)


def f(x):
    w, margins = x[:-1], DATA.labels * (DATA.features @ x[:-1] + x[-1])
    penalty = 0.05 * w**2 + 0.03 * np.minimum(abs(w), 0.1) + 0.2 * w**2 / (1 + w**2)
    return expit(-margins).mean() + penalty.sum()


def gradient(x):
    return np.array([f(x + step) - f(x - step) for step in 1e-6 * np.eye(len(x))]) / 2e-6


def problem(data=DATA):
    shards = partition(data.labels, 7, "dirichlet", equal_sizes=True)
    return LinearProblem(data, shards, LOSSES["sigmoid"], Ball(0.5), model=MODEL, pooled=True)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_trace_has_the_objective_and_its_gradient_at_both_points(form):
    data = replace(DATA, features=form(DATA.features))
    result = run(DPOEMPlus(), problem(data), random_network(), [0], 200, record=[])
    row = result.final.iloc[0]
    assert np.isnan(row["gap"])
    for x, end in ((result.x_agents[0].mean(0), ""), (result.x_weighted[0], "_weighted")):
        moved = x - gradient(x)
        moved *= min(1, 0.5 / np.linalg.norm(moved))
        assert row[f"objective{end}"] == pytest.approx(f(x))
        assert row[f"gradient_norm{end}"] == pytest.approx(np.linalg.norm(gradient(x)), rel=1e-5)
        assert row[f"projected_gradient_norm{end}"] == pytest.approx(np.linalg.norm(x - moved))
    assert row["objective_worst_agent"] == pytest.approx(max(map(f, result.x_agents[0])))


def test_the_oracle_holds_the_penalties_so_that_a_method_feels_them():
    def size(model):
        shards = partition(DATA.labels, 7)
        task = LinearProblem(DATA, shards, LOSSES["sigmoid"], Ball(1.0), model=model)
        return np.linalg.norm(run(Relay(), task, random_network(), [0], 300, record=[]).x_weighted)

    free = size(LinearModel())
    assert size(LinearModel(nonconvex_l2=1.0)) < 0.5 * free
    assert size(LinearModel(capped_l1=1.0)) < 0.5 * free


def test_only_equal_sizes_keep_the_optimum_and_a_nonconvex_problem_has_none():
    def f_star(*more):
        task = ["dataset=wine", "loss=squared", "partition=dirichlet", *more]
        return build_problem(compose_config(task)).f_star

    equal = "partition.equal_sizes=true"
    assert f_star(equal, "partition.alpha=0.1") == f_star(equal, "graph.n=7")
    assert abs(f_star("partition.alpha=0.1") - f_star(equal)) > 1e-3
    assert f_star("problem.nonconvex_l2=0.1") is None
    assert f_star("loss=sigmoid") is None
