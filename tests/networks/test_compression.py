"""The compressors, and CHOCO against a plain NumPy version."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from support.network_methods import LocalSteps, average
from support.problems import hinge_problem, random_network

from dpoem import InputError
from dpoem.engine import Checkpoint, run
from dpoem.engine.distributed.halo import packed, unpacked
from dpoem.methods import DSF, DPOEMPlus
from dpoem.networks import Codes, Compressor, Quantized, RandomK, Sign, TopK, Topology, make_graph
from dpoem.networks.compression import row_bits, values_of
from dpoem.problems.domains import Ball
from dpoem.problems.functions import FunctionProblem

COMPRESSORS = [Quantized(), Quantized(2), Sign(), TopK(fraction=0.25), RandomK(k=3)]
START = np.random.default_rng(0).normal(size=(6, 8))
RING = nx.cycle_graph(6)
ENTRIES = st.floats(-1, 1).filter(lambda entry: not 0 < abs(entry) < 1e-12)
VECTORS = arrays(float, st.tuples(st.just(2), st.just(3), st.integers(1, 20)), elements=ENTRIES)


@given(
    st.sampled_from([*COMPRESSORS, Quantized(1), Quantized(16)]),
    VECTORS,
    st.sampled_from([1e-20, 1, 1e15]),
    st.sampled_from([torch.float32, torch.float64]),
)
def test_a_message_survives_the_wire_and_never_makes_a_copy_worse(compressor, v, unit, dtype):
    v = torch.tensor(v * unit, dtype=dtype)
    generator = torch.Generator().manual_seed(0)
    message = compressor.encode(v, lambda: torch.rand(v.shape, generator=generator))
    arrived = []
    for part, values in zip(message, values_of(message), strict=True):
        data = packed(part, values)
        assert len(data) == -(-6 * row_bits(part) // 8)
        arrived.append(unpacked(part, data, torch.ones(2, 3, dtype=torch.bool)))
        assert torch.equal(arrived[-1], values)
    error = (compressor.decode(arrived, v.shape[-1]) - v).double()
    assert (error.norm(dim=-1) <= v.double().norm(dim=-1)).all()
    if getattr(compressor, "bits", 0) == 4:  # half of one of seven levels, on a rounded scale
        assert (error.abs().amax(-1) <= v.abs().amax(-1) / 14 * 1.03).all()


@given(VECTORS, st.integers(1, 24), st.integers(2, 16))
def test_each_compressor_keeps_what_it_says_in_the_bits_that_it_says(v, k, bits):
    def sent(compressor):
        message = compressor.encode(torch.tensor(v), lambda: torch.tensor(draws))
        return compressor.decode(values_of(message), width).numpy(), sum(map(row_bits, message))

    width, draws = v.shape[-1], np.random.default_rng(k).random(v.shape)
    kept = min(k, width)
    sparse_bits = kept * (64 + np.ceil(np.log2(width)))

    copy, size = sent(RandomK(k))
    assert_array_equal(copy, v * (draws >= np.sort(draws)[..., [-kept]]))
    assert size == sparse_bits

    copy, size = sent(TopK(k))  # it may take an entry within 0.1% of a larger one
    assert ((copy == v) | (copy == 0)).all()
    largest = np.sort(abs(v)) * (np.arange(width) >= width - kept)
    assert_allclose(np.sort(abs(copy)), largest, rtol=1.1e-3)
    assert size == sparse_bits

    copy, size = sent(Sign())  # a scale is rounded by at most 2^(1/32) = 1.022
    assert_allclose(abs(copy), abs(v).mean(-1, keepdims=True).repeat(width, -1), rtol=0.022)
    assert (copy * v > 0)[abs(v) > 1e-3].all()
    assert size == width + 16

    copy, size = sent(Quantized(bits))  # half a level, or the top cut off by a rounded scale
    share = max(1.022 / (2**bits - 2), 0.022)
    assert (abs(copy - v) <= share * abs(v).max(-1, keepdims=True)).all()
    assert size == width * bits + 16


def top_two(v):
    return np.where(np.abs(v) >= np.sort(np.abs(v))[:, -2:-1], v, 0)


def scaled_sign(v):
    octaves = np.log2(np.abs(v).mean(1, keepdims=True))
    return np.sign(v) * 2 ** ((np.round(16 * octaves + 1 / 3) - 1 / 3) / 16)


@pytest.mark.parametrize(
    ("compressor", "q"),
    [(TopK(2, consensus_step=0.3), top_two), (Sign(consensus_step=0.3), scaled_sign)],
)
def test_it_is_choco_sgd(compressor, q):
    w = (np.eye(6) + nx.to_numpy_array(RING)) / 3
    x, x_hat = START, np.zeros_like(START)
    for _ in range(20):
        x = x - 0.1 * (x - START)
        x_hat = x_hat + q(x - x_hat)
        x = x + 0.3 * (w - np.eye(6)) @ x_hat
    result = average(START, Topology(RING, compression=compressor), 20, pull=0.1)
    assert_allclose(result.x_agents[0], x, atol=1e-12)


@pytest.mark.parametrize("compressor", COMPRESSORS, ids=repr)
@pytest.mark.parametrize(
    ("graph", "links"),
    [(RING, {"drop": 0.2, "sleep": 0.1}), (make_graph("exponential", 6), {"drop": 0.2})],
    ids=["unreliable", "directed"],
)
def test_the_agents_agree_on_the_exact_mean(compressor, graph, links):
    result = average(START, Topology(graph, compression=compressor, **links), 400, record=[])
    assert_allclose(result.x_agents[0], np.tile(START.mean(0), (6, 1)), atol=1e-5)


@pytest.mark.parametrize(
    ("compressor", "entries", "bits"),
    [
        (None, 30, 30 * 32),
        ("quantized", 30, 30 * 4 + 16),
        (Sign(), 30, 30 + 16),
        (TopK(), 3, 3 * (32 + 5)),
        (RandomK(k=7), 7, 7 * (32 + 5)),
        (TopK(k=29), 30, 30 * 32),  # with its indices it would be longer than the vector
    ],
)
def test_bits_count_indices_scales_and_five_exact_scalars(compressor, entries, bits):
    topology = Topology(nx.cycle_graph(7), compression=compressor)
    final = run(DPOEMPlus(), hinge_problem(), topology, [0], 3, dtype="float32").final
    assert final.floats_sent[0] == 3 * 14 * (entries + 5)
    assert final.bits_sent[0] == 3 * 14 * (bits + 5 * 32)


@pytest.mark.parametrize("method", [DPOEMPlus(), LocalSteps(3)], ids=repr)
def test_a_resumed_run_keeps_its_copies_and_draws(method, tmp_path):
    graph = make_graph("random_digraph", 7, p=0.4)
    parts = method, hinge_problem(), Topology(graph, compression=RandomK(), drop=0.2), [0, 1]
    run(*parts, 95).checkpoint.save(tmp_path / "saved.npz")
    continued, whole = (
        run(*parts, 105, start=Checkpoint.load(tmp_path / "saved.npz")),
        run(*parts, 105),
    )
    assert_array_equal(continued.x_agents, whole.x_agents)
    assert_frame_equal(continued.trace, whole.trace)


def test_a_compiled_run_with_every_correction_gives_the_same_numbers():
    graph = make_graph("random_digraph", 7, p=0.4)
    job = LocalSteps(3), hinge_problem(), Topology(graph, compression=RandomK(), drop=0.2), [0, 1]
    compiled, eager = (run(*job, 100, compile=when) for when in ("always", "never"))
    assert compiled.compiled
    assert_allclose(compiled.x_agents, eager.x_agents, rtol=0, atol=1e-9)
    assert_frame_equal(compiled.trace, eager.trace, rtol=0, atol=1e-9)


def test_a_start_far_from_the_origin_changes_nothing():
    def from_(x0):
        funcs = [lambda x, c=c: np.abs(x - x0 - c).sum() for c in START]
        problem = FunctionProblem(funcs, np.full(8, x0), Ball(1e4))
        return run(DSF(), problem, Topology(RING, compression=TopK(2)), [0], 30).x_agents - x0

    assert_allclose(from_(1000.0), from_(0.0), atol=1e-8)


@dataclass(frozen=True)
class Unbiased(Compressor):
    """Overshoots fourfold on a random quarter of the entries."""

    code_bits: int = 3

    def encode(self, v, draw):
        places = draw().argsort()[..., :2]
        return 4 * v.gather(-1, places), Codes(places, self.code_bits)

    def decode(self, message, width):
        return message[0].new_zeros(*message[0].shape[:-1], width).scatter(-1, *message[::-1])


def test_a_users_compressor_needs_no_tuning_and_must_fit_its_bits():
    result = average(START, Topology(RING, compression=Unbiased()), 400, record=[])
    assert_allclose(result.x_agents[0], np.tile(START.mean(0), (6, 1)), atol=1e-5)
    assert result.final.bits_sent[0] == 400 * 12 * 2 * (64 + 3)
    (only,) = result.warnings  # averaging never calls its function
    assert only.startswith("0 rounds of descent")
    with pytest.raises(InputError, match="whole numbers from 0 to 3"):
        average(START, Topology(RING, compression=Unbiased(2)), 1)


def test_compression_that_cannot_apply_is_announced(caplog):
    average(START, Topology(RING, compression="sign"), 1)
    assert not caplog.text
    average(START, Topology(RING, compression="sign"), 1, positive=True)
    assert "Compression changes nothing" in caplog.text


def test_agents_that_do_not_agree_are_reported():
    topology = Topology(RING, compression=RandomK(k=1, consensus_step=1))
    assert "lower compression.consensus_step" in average(START, topology, 500).warnings[0]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Quantized(0), "compression.bits"),
        (lambda: Quantized(17), "compression.bits"),
        (lambda: TopK(0.1), "compression.k"),
        (lambda: RandomK(fraction=2), "compression.fraction"),
        (lambda: Sign(consensus_step=0), "compression.consensus_step"),
        (lambda: random_network(compression="zip"), "one of none, quantized"),
        (lambda: random_network(compression=4), "must be a compressor"),
        (lambda: random_network(compression="sign", chebyshev=True), "graph.chebyshev"),
    ],
)
def test_bad_settings_are_refused_by_name(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


class LateTalker(LocalSteps):
    def exchange(self, x, env):
        return env.network.mix(x) if env.t == 1 else x


def test_a_method_that_is_silent_at_first_is_compressed_without_a_notice(caplog):
    problem = FunctionProblem([np.sum] * 6, np.zeros(8), Ball(1.0))
    result = run(LateTalker(), problem, Topology(RING, compression="sign"), [0], 3)
    assert result.final.bits_sent[0] == 12 * (8 + 16)
    assert not caplog.text
