import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpoem.data import partition
from dpoem.errors import InputError

KINDS = ["iid", "label", "dirichlet"]
LABELS = np.tile([1.0, -1.0], 500)


@pytest.mark.parametrize("kind", KINDS)
@given(
    labels=st.lists(st.integers(-20, 20), min_size=1, max_size=60),
    alpha=st.sampled_from([1e-6, 0.5, 1e6]),
    data=st.data(),
)
def test_every_row_has_one_agent_and_every_agent_a_row(kind, labels, alpha, data):
    n_agents = data.draw(st.integers(1, len(labels)))
    shards = partition(np.array(labels, dtype=float), n_agents, kind, alpha=alpha)
    sizes = [len(shard) for shard in shards]
    assert len(shards) == n_agents
    assert min(sizes) >= 1
    assert sorted(np.concatenate(shards)) == list(range(len(labels)))
    assert kind == "dirichlet" or max(sizes) - min(sizes) <= 1


@pytest.mark.parametrize("kind", KINDS)
def test_the_seed_fixes_the_shards(kind):
    first, again, other = (np.concatenate(partition(LABELS, 4, kind, seed=s)) for s in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_label_shards_are_sorted_by_label():
    assert [LABELS[shard].mean() for shard in partition(LABELS, 5, "label")] == [-1, -1, 0, 1, 1]


@pytest.mark.parametrize("labels", [LABELS, np.linspace(-1, 1, 1000)])
def test_a_smaller_alpha_skews_the_shards_more(labels):
    def skew(alpha):
        return np.std([labels[s].mean() for s in partition(labels, 10, "dirichlet", alpha=alpha)])

    assert skew(0.05) > 5 * skew(1000)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_agents": 1001}, r"more agents \(1,001\) than training rows \(1,000\)"),
        ({"n_agents": 0}, "at least 1"),
        ({"n_agents": 2, "kind": "random"}, "must be one of"),
        ({"n_agents": 2, "seed": -1}, "partition.seed"),
        ({"n_agents": 2, "kind": "dirichlet", "alpha": 0}, "partition.alpha"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        partition(LABELS, **options)


@pytest.mark.parametrize(("alpha", "least", "most"), [(0.01, 0.85, 1.0), (1000, 0.5, 0.6)])
@pytest.mark.parametrize("seed", range(3))
def test_equal_sizes_skew_the_labels_alone(alpha, least, most, seed):
    shards = partition(LABELS, 7, "dirichlet", alpha=alpha, seed=seed, equal_sizes=True)
    assert sorted(map(len, shards)) == [142] + [143] * 6
    assert sorted(np.concatenate(shards)) == list(range(1000))
    majority = np.mean([0.5 + abs(LABELS[shard].mean()) / 2 for shard in shards])
    assert least <= majority <= most
