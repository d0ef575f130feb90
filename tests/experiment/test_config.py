import networkx as nx
import numpy as np
import pytest

from dpoem.engine import run
from dpoem.errors import InputError
from dpoem.experiment.config.build import build_method, build_problem, build_topology
from dpoem.experiment.config.compose import compose_config
from dpoem.experiment.config.hydra_loader import CONF_DIR

# These need more than a selection, and have test files of their own.
TESTED_ELSEWHERE = (
    "problem=function",
    "problem=module",
    "engine=distributed",
    "method=portfolio",
    "method=auto",
    "method=mezo",
    "method=fit",
    "engine=sites",
    "problem=residuals",
    "problem=program",
    "method=least_squares",
)
DOWNLOADED = ("dataset=mushrooms", "dataset=a9a", "dataset=w8a")
OPTIONS = [
    option
    for path in sorted(CONF_DIR.glob("*/*.yaml"))
    if path.parent.name != "experiment"
    and (option := f"{path.parent.name}={path.stem}") not in TESTED_ELSEWHERE
]
KEYS = [
    "method.fused=true",
    "graph.weights=lazy_metropolis graph.drop=0.3",
    "graph.weights=max_degree graph.sleep=0.3",
    "graph.pairwise=true graph.redraw_every=3",
    "graph.gossip_steps=2 graph.chebyshev=true",
    "compression=quantized compression.bits=2 graph=directed_ring max_bits=10000000",
    "oracle.batch_size=3 oracle.noise=0.1",
    "dataset.test_fraction=0.2 dtype=float32 device=auto",
]


def run_briefly(*overrides):
    cfg = compose_config(["graph.n=6", "rounds=10", "optimum=never", *overrides])
    parts = build_method(cfg), build_problem(cfg), build_topology(cfg)
    return run(*parts, seeds=[0], rounds=cfg.rounds, dtype=cfg.dtype, device=cfg.device)


@pytest.mark.parametrize("option", OPTIONS + KEYS)
def test_every_option_builds_and_runs(option, request, tmp_path):
    overrides = option.split()
    if option in DOWNLOADED:
        request.getfixturevalue("libsvm_dir")
    elif option == "dataset=diabetes":
        overrides.append("loss=squared")
    elif option == "domain=none":
        overrides.append("method=dsf")
    elif option == "dataset=file":
        (tmp_path / "rows.csv").write_text("".join(f"{i},{i % 3},{i % 2}\n" for i in range(12)))
        overrides.append(f"dataset.path={tmp_path / 'rows.csv'}")
    elif option == "graph=file":
        nx.write_edgelist(nx.path_graph(6), tmp_path / "edges.txt", data=False)
        overrides.append(f"graph.path={tmp_path / 'edges.txt'}")
    final = run_briefly(*overrides).final.iloc[0]
    assert final["round"] == 10
    assert final["oracle_calls"] > 0
    assert np.isfinite(final["objective"])


@pytest.mark.parametrize(
    "change",
    [
        "method.r_eps=0.5",
        "graph.p=0.9",
        "graph.seed=1",
        "graph.weights=lazy_metropolis",
        "graph.drop=0.5",
        "graph.sleep=0.5",
        "graph.pairwise=true",
        "graph.redraw_every=2",
        "graph.gossip_steps=2",
        "partition.seed=1",
        "oracle=independent",
        "oracle.batch_size=2",
        "oracle.noise=0.5",
        "domain.radius=0.01",
        "dataset.test_fraction=0.5",
    ],
)
def test_a_key_reaches_the_run(change, default_result):
    assert not np.allclose(run_briefly(change).x_agents, default_result.x_agents, atol=1e-9)


@pytest.fixture(scope="module")
def default_result():
    return run_briefly()


@pytest.mark.parametrize("overlay", sorted(p.stem for p in CONF_DIR.glob("experiment/*.yaml")))
def test_every_overlay_composes(overlay, command):
    assert command("--help", f"+experiment={overlay}").code == 0


def test_defaults():
    cfg = compose_config()
    assert (cfg.method.name, cfg.method.r_eps, cfg.dataset.name) == ("dpoem", 0.1, "breast_cancer")
    assert (cfg.graph.name, cfg.graph.n, cfg.graph.p) == ("erdos_renyi", 20, 0.25)
    assert (cfg.rounds, cfg.seed, cfg.replicas) == (10_000, 0, 3)


def test_values_take_their_own_type():
    cfg = compose_config(["rounds=1e3", "graph.p=1"])
    assert (type(cfg.rounds), type(cfg.graph.p)) == (int, float)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("graph.p=2", "graph.p=2 is not valid: it should be less than or equal to 1"),
        ("method.r_eps=0", "method.r_eps=0 is not valid: it should be greater than 0"),
        ("method.r_eps=nan", "method.r_eps=nan is not valid"),
        ("rounds=-1", "rounds=-1 is not valid"),
        ("rounds=true", "rounds=true is not valid"),
        ("rounds=[1", r"rounds=\[1 is not valid"),
        ("graph.n=null", "graph.n=null is not valid"),
        ("dtype=half", "'float64' or 'float32'"),
        ("method.reps=1", "did you mean method.r_eps"),
        ("r_eps=1", "did you mean method.r_eps"),
        ("+colour=red", "colour is not a setting"),
        ("graph=rings", "graph=rings is not an option; choose from complete,"),
        ("dataset.path=mine.csv", "select dataset=file"),
        ("graph=ring graph.p=0.3", "select graph=erdos_renyi"),
        ("graph=ring ++graph.p=0.3", "select graph=erdos_renyi"),
        ("method.step=1", "method=dsf"),
        ("problem=function dataset=digits", "dataset has no effect on a function"),
        ("problem=function problem.gain=1", r"write \+problem.gain="),
        ("seed=1,2", "add -m"),
        ("seed=${nowhere}", "'nowhere' not found"),
        ("mine.csv", "write key=value"),
    ],
)
def test_a_bad_config_gets_one_sentence(overrides, message):
    with pytest.raises(InputError, match=message) as raised:
        compose_config(overrides.split())
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    "name", ["data (1).csv", "Größe.csv", "a,b.csv", "it's [new].csv", "007", "a=b\\c.csv"]
)
def test_file_names_need_no_quotes(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cfg = compose_config(["dataset=file", f"dataset.path={name}"])
    assert cfg.dataset.path == str(tmp_path / name)


def test_a_misspelt_key_in_an_overlay_is_refused(tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "mine.yaml").write_text("# @package _global_\nround: 5\n")
    with pytest.raises(InputError, match="round is not a setting"):
        compose_config(["+study=mine"], config_dir=tmp_path)


def test_option_overrides_may_differ_by_replica():
    cfg = compose_config(["graph.n=6", "optimum=never"])
    method = build_method(cfg, r_eps=[0.1, 0.5])
    both = run(method, build_problem(cfg), build_topology(cfg), seeds=[0, 0], rounds=10)
    np.testing.assert_allclose(both.x[1], run_briefly("method.r_eps=0.5").x[0], atol=1e-12)


def test_a_budget_lifts_the_default_limit_on_rounds_but_not_the_users():
    assert compose_config(["max_calls=50000"]).rounds is None
    assert compose_config(["max_calls=50000", "rounds=10000"]).rounds == 10000
    with pytest.raises(InputError, match="without a budget"):
        compose_config(["rounds=null"])
