import json
import pickle

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from support.problems import BreaksInRound13, hinge_problem, random_network, unequal_slopes

from dpoem import InputError, RunError
from dpoem.engine import Checkpoint, Hooks, metrics, run
from dpoem.engine.rounds import blocks
from dpoem.methods import DPOEM, DSF
from dpoem.networks.graphs import make_graph
from dpoem.networks.topology import Topology
from dpoem.problems.domains import Ball
from dpoem.problems.functions import BatchedProblem, FunctionProblem

NETWORKS = [
    {},
    {"drop": 0.3, "sleep": 0.2},
    {"pairwise": True, "redraw_every": 4},
    {"gossip_steps": 3, "chebyshev": True},
]


def run_dpoem(rounds, network=(), seeds=(0, 1), method=None, **settings):
    problem = hinge_problem(noise=0.01, independent=True, f_star=0.08)
    topology = random_network(**dict(network))
    return run(method or DPOEM(), problem, topology, seeds, rounds, **settings)


def test_the_trace_has_its_columns_and_rounds():
    trace = run_dpoem(123, seeds=[4, 5]).trace
    assert " ".join(trace.columns) == (
        "seed round oracle_calls comm_rounds floats_sent objective objective_weighted "
        "objective_worst_agent gap gap_weighted consensus_error radius step_size bits_sent "
        "gradient_norm gradient_norm_weighted projected_gradient_norm "
        "projected_gradient_norm_weighted"
    )
    rounds = [0, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 40, 50, 70, 100, 123]
    assert trace["round"].tolist() == 2 * rounds
    assert trace.seed.tolist() == [4] * 16 + [5] * 16
    assert trace.iloc[0][["objective", "objective_weighted"]].tolist() == pytest.approx([1, 1])


def test_a_large_network_is_evaluated_at_its_farthest_agents(monkeypatch):
    monkeypatch.setattr(metrics, "MOST_AGENTS_EVALUATED", 2)
    problem = hinge_problem()
    result = run(DPOEM(), problem, random_network(), range(8), 9)
    rows = problem.labels[:, None] * problem.features
    shards = np.split(rows, np.cumsum([82, 82, 81, 81, 81, 81]))  # 569 rows on 7 agents

    def f(x):
        return np.mean([np.maximum(0, 1 - shard @ x).mean() for shard in shards])

    by_distance = [
        sorted(x, key=lambda own: np.linalg.norm(own - x.mean(0))) for x in result.x_agents
    ]
    recorded = result.trace.query("round == 9").objective_worst_agent
    assert_allclose(recorded, [max(map(f, x[-2:])) for x in by_distance])
    assert any(recorded < [max(map(f, x)) - 1e-9 for x in by_distance])


@pytest.mark.parametrize("network", NETWORKS)
def test_blocks_and_evaluation_change_nothing(network, monkeypatch):
    whole = run_dpoem(40, network)
    monkeypatch.setattr(blocks, "_MOST_ROUNDS", 3)
    cut = run_dpoem(40, network, record=range(41))
    assert_array_equal(cut.x_agents, whole.x_agents)
    assert_frame_equal(cut.final, whole.final, check_exact=True)


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("pause", [0, 10, 23, 40])
def test_a_stored_checkpoint_continues_to_the_unbroken_result(network, pause, tmp_path):
    run_dpoem(pause, network).checkpoint.save(tmp_path / "at.npz")
    continued = run_dpoem(40, network, start=Checkpoint.load(tmp_path / "at.npz"))
    whole = run_dpoem(40, network)
    assert_frame_equal(continued.trace, whole.trace, check_exact=True)
    assert_array_equal(continued.x_weighted, whole.x_weighted)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seeds": [0, 2]}, "seeds"),
        ({"dtype": "float32"}, "dtype"),
        ({"method": DSF()}, "method"),
        ({"rounds": 4}, "has done 5 rounds"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused(change, named):
    with pytest.raises(InputError, match=named):
        run_dpoem(**{"rounds": 9, **change}, start=run_dpoem(5).checkpoint)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_a_bad_checkpoint_is_refused_and_runs_no_code(tmp_path):
    run_dpoem(3).checkpoint.save(tmp_path / "good.npz")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "good.npz").read_bytes()[:500])
    (tmp_path / "pickle.npz").write_bytes(pickle.dumps(Trap(tmp_path / "ran")))
    np.savez(tmp_path / "object.npz", header=np.array(Trap(tmp_path / "ran")))
    np.savez(tmp_path / "newer.npz", header=json.dumps({"format_version": 99}))
    np.savez(tmp_path / "unversioned.npz", header="{}")
    packed = bytearray((tmp_path / "good.npz").read_bytes())
    packed[packed.index(b"PK\1\2") + 10] = 99  # a compression method that zipfile lacks
    (tmp_path / "flipped.npz").write_bytes(packed)
    damaged = ("cut", "pickle", "object", "unversioned", "flipped")
    causes = dict.fromkeys(damaged, "damaged") | {"newer": "version 99"}
    for name, cause in (causes | {"absent": "No such file"}).items():
        with pytest.raises(InputError, match=f"{name}.npz: .*{cause}"):
            Checkpoint.load(tmp_path / f"{name}.npz")
    assert not (tmp_path / "ran").exists()


def test_a_stop_keeps_the_trace_and_checkpoints_come_by_time():
    rounds, saved = [], []
    hooks = Hooks(
        on_progress=rounds.append,
        should_stop=lambda: bool(rounds) and rounds[-1] >= 20,
        on_checkpoint=saved.append,
        checkpoint_seconds=0,
    )
    result = run_dpoem(10**9, compile="never", hooks=hooks)
    assert not result.finished
    assert_frame_equal(result.trace, run_dpoem(rounds[-1]).trace)
    assert [each.rounds for each in saved] == rounds
    assert run_dpoem(50, hooks=Hooks(on_record=lambda so_far: so_far.rounds == 15)).rounds == 15


def test_nan_stops_the_run_and_names_the_round():
    with pytest.raises(RunError, match="in round 13") as failure:
        run_dpoem(1000, method=BreaksInRound13(step=[1, 2]))
    assert failure.value.round == 13
    assert 10 <= failure.value.result.rounds < 13
    assert np.isfinite(failure.value.result.trace.objective).all()


def test_a_diverged_replica_can_be_left_behind():
    result = run_dpoem(30, method=BreaksInRound13(step=[1, 2]), stop_on_nan=False)
    assert result.final.objective.isna().tolist() == [False, True]


def test_users_functions_and_methods_run_once_in_every_round():
    asked, stepped = [], []

    class Counting(DSF):
        def step(self, state, env):
            stepped.append(1)
            return super().step(state, env)

    problem = FunctionProblem([lambda x: asked.append(1) or x.sum()] * 2, np.zeros(2), Ball())
    run(Counting(), problem, Topology(make_graph("ring", 2)), [0], 50)
    assert (len(asked), len(stepped)) == (2 * 2 * 50, 50)


def test_float32_follows_float64():
    single, double = (run_dpoem(300, dtype=dtype) for dtype in ("float32", "float64"))
    assert single.x_agents.dtype == np.float32
    assert_allclose(single.trace.objective, double.trace.objective, atol=1e-4)


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a CUDA device")
def test_cuda_is_refused_where_there_is_none():
    with pytest.raises(InputError, match="no CUDA device"):
        run_dpoem(1, device="cuda")
    assert run_dpoem(1, device="auto").finished


def test_a_job_that_cannot_fit_is_refused_with_its_size():
    problem = BatchedProblem(torch.sum, 1000, np.zeros(10**6), Ball())
    with pytest.raises(InputError, match=r"would need about 128,00\d\.\d GB"):
        run(DPOEM(), problem, Topology(make_graph("ring", 1000)), range(1000), 1)


def test_ten_thousand_agents_run():
    centres = torch.linspace(0, 1, 10_000, dtype=torch.float64)
    problem = BatchedProblem(lambda x: (x[..., 0] - centres).abs(), 10_000, [0.0], Ball())
    result = run(DSF(smoothing=1e-6), problem, Topology(make_graph("ring", 10_000)), [0], 100)
    assert result.x.item() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("record", [None, [], [900]])
def test_dpoem_warns_of_a_stalled_radius_and_of_unequal_steps(record):
    def warnings(method, problem, network):
        return " ".join(run(method, problem, network, [0], 1000, record=record).warnings)

    usual = hinge_problem(), random_network()
    assert not warnings(DPOEM(), *usual)
    assert "radius has barely grown" in warnings(DPOEM(r_eps=1e-9), *usual)
    assert "step sizes differ by a factor of 10" in warnings(DPOEM(), *unequal_slopes())


def test_a_device_that_reports_divergence_late_still_returns_a_sound_state(monkeypatch):
    monkeypatch.setattr("dpoem.engine.loop._answers_at_once", lambda carry: False)
    with pytest.raises(RunError, match="in round 13") as failure:
        run(BreaksInRound13(step=2), hinge_problem(), random_network(), [0], 999, record=[10])
    assert failure.value.result.rounds == 10
    assert np.isfinite(failure.value.result.x_agents).all()
