"""`engine=sites`: a process for each site, with its own table and its own folder."""

import os
import signal
from contextlib import ExitStack

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support.commands import run_in_process, summary, trace, wait_until
from support.forks import forked
from support.sites import Consortium, command

from dpoem import Ball, InputError
from dpoem.data import load_dataset
from dpoem.data.files.pooling import SiteTable, pooled_outline
from dpoem.engine import run
from dpoem.methods import DPOEM
from dpoem.networks.topology import Topology
from dpoem.problems.linear import LinearProblem
from dpoem.problems.losses import LOSSES

SHARDS = np.split(np.arange(30), [6, 20])
TABLES = ["dataset=file", "dataset.label=ill", "dataset.standardize=true", "loss=logistic"]


def folder_of(sites, name):
    (folder,) = (sites.folder / name).glob("outputs/runs/*")
    return folder


@pytest.fixture
def table(tmp_path):
    """Site a has one class only, and b another order of columns. `dose` varies between sites."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.normal(50, 9, 30), "dose": np.repeat([1, 2, 4], [6, 14, 10])})
    table["unit"], table["ill"] = 0.1, np.where(table["age"] > 50, "yes", "no")
    table.loc[:5, "ill"] = "no"
    table.to_csv(tmp_path / "pooled.csv", index=False)
    for name, rows in zip("abc", SHARDS, strict=True):
        table.iloc[rows, :: -1 if name == "b" else 1].to_csv(tmp_path / f"{name}.csv", index=False)
    return load_dataset("file", path=tmp_path / "pooled.csv", standardize=True)


def test_sites_with_their_own_tables_equal_one_process_though_one_is_killed(tmp_path, table):
    sites = Consortium(tmp_path, "ab bc")
    common = [*TABLES, "rounds=150", "checkpoint_seconds=0.05"]
    with ExitStack() as stack:

        def start(name):
            own = f"dataset.path={tmp_path / name}.csv"
            return stack.enter_context(forked(command, sites, name, *common, own))

        a, b, c = map(start, "abc")
        wait_until(lambda: any(tmp_path.glob("b/outputs/runs/*/checkpoint.npz")), b)
        os.kill(b.pid, signal.SIGKILL)
        for child in (a, start("b"), c):
            assert child.wait() == 0, child.output()

    problem = LinearProblem(table, SHARDS, LOSSES["logistic"], Ball(1.0))
    expected = run(DPOEM(), problem, Topology(nx.path_graph(3)), [0], 150).trace
    expected = expected.filter(regex="^(?!.*grad)")  # no site has the pooled gradient
    assert 0 < summary(folder_of(sites, "b"))["resumed_from_round"] < 150
    for name in "abc":
        folder = folder_of(sites, name)
        assert summary(folder)["n_samples"] == 30
        pd.testing.assert_frame_equal(trace(folder), expected, check_dtype=False, atol=1e-9, rtol=0)


def test_a_hub_leaves_the_objective_as_it_is_and_test_sets_are_pooled(tmp_path, table):
    sites = Consortium(tmp_path, "ah bh ch", listeners="h")
    own = {name: [f"dataset.path={tmp_path / name}.csv"] for name in "abc"}
    own |= {"h": ["engine.has_data=false"]}
    own["a"].append(f"dataset.test_path={tmp_path}/pooled.csv")
    common = [*TABLES, "rounds=20", "problem.l2=0.5", "method=dsf", "method.step=0.1"]
    with ExitStack() as stack:
        children = [stack.enter_context(forked(command, sites, k, *common, *own[k])) for k in own]
        for child in children:
            assert child.wait() == 0, child.output()

    facts, x = summary(folder := folder_of(sites, "h")), np.load(folder / "solution.npz")["x"][0]
    losses = np.logaddexp(0, -table.labels * (table.features @ x))
    assert np.abs(x).max() > 0.01
    assert facts["n_samples"] == 30
    assert facts["test_loss"] == pytest.approx(losses.mean(), abs=1e-12)
    mean = np.mean([losses[rows].mean() for rows in SHARDS])
    assert facts["objective"] == pytest.approx(mean + 0.25 * x @ x, abs=1e-12)


def outline(tmp_path, text, **options):
    (tmp_path / "table").write_text(text)
    return SiteTable(True, path=tmp_path / "table", **options)


@pytest.mark.parametrize(
    ("south", "cause"),
    [
        ("u,w,y\n1,2,1\n3,4,0\n", "south lacks 'v', and north lacks 'w'"),
        ("y,u,v\n1,2,1\n0,4,0\n", "label's column is 'y' at north, but 'v' at south"),
        ("1,2,1\n3,4,0\n", "names at north, but none at south"),
        ("u,v,y\n1,2,1\n3,4,2\n", "1, 0 at north; 1, 2 at south"),
        ("u,v,y\n1,2,1\n3,4,2\n5,6,3\n", "3 labels"),
    ],
)
def test_tables_that_do_not_match_are_refused(tmp_path, south, cause):
    texts = {"north": "u,v,y\n1,2,1\n3,4,0\n", "south": south}
    with pytest.raises(InputError, match=cause):
        pooled_outline({site: outline(tmp_path, text).outline for site, text in texts.items()})


def test_a_narrower_libsvm_file_is_widened(tmp_path):
    north, south = outline(tmp_path, "1 1:5\n1 2:6\n"), outline(tmp_path, "2 1:1 3:7\n")
    dataset = north.dataset(pooled_outline({"north": north.outline, "south": south.outline}))
    assert dataset.features.toarray().tolist() == [[5, 0, 0], [0, 6, 0]]
    assert dataset.labels.tolist() == [-1, -1]


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [("graph=ring", "gives the graph"), ("method=poem", "centralized"), ("dataset=file", "path")],
)
def test_a_wrong_command_is_refused_without_waiting(tmp_path, monkeypatch, capsys, wrong, cause):
    monkeypatch.chdir(tmp_path)
    site = ["engine=sites", f"engine.network={Consortium(tmp_path, 'ab').path}", "engine.site=a"]
    assert cause in run_in_process(capsys, *site, "tracking=none", wrong).refusal()
