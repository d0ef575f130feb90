"""Large runs are cheap where they can be, and are refused quickly where they cannot."""

import networkx as nx
import numpy as np
import pytest

import dpoem
from dpoem.api.settings import network_settings
from dpoem.api.squares.sizes import MOST_BETWEEN_SITES
from dpoem.networks import topology
from dpoem.search.squares import sums
from dpoem.sites import masks, messages
from dpoem.sites.roster import read_roster

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def test_a_search_on_the_default_graph_makes_no_edges(monkeypatch):
    monkeypatch.delattr(topology, "edges_of_complete_graph")
    assert dpoem.minimize([np.sum] * 2000, np.ones(2), max_calls=4000).nfev == 4000


@pytest.mark.parametrize("n", [1, 2, 6])
@pytest.mark.parametrize("weights", ["metropolis", "lazy_metropolis"])
def test_a_complete_graph_is_the_same_without_its_edges(monkeypatch, n, weights):
    def facts(graph):
        made = topology.Topology(nx.complete_graph(n), weights=weights)
        funcs = [np.linalg.norm] * n
        run = dpoem.minimize(funcs, np.ones(2), graph, max_calls=9 * n, leader=n - 1)
        mixing = made.edges.matrix().toarray().tolist()
        return network_settings(made), mixing, run.settings, run.exchanges, run.floats_sent

    direct = facts(None)
    monkeypatch.setattr(topology, "_is_complete", lambda graph: False)
    assert direct == facts(nx.complete_graph(n))


def test_too_many_agents_for_the_default_graph():
    with pytest.raises(dpoem.InputError, match="at most 20,000 agents"):
        dpoem.minimize([np.sum] * 20_001, np.ones(2))


def test_too_many_parameters_for_a_fit():
    with pytest.raises(dpoem.InputError, match="A fit takes at most 3,000"):
        dpoem.least_squares([pytest.fail], np.ones(3001))


def test_the_largest_fit_between_sites_has_room_in_a_message():
    width = sums.width({"do": "probe", "final": True}, MOST_BETWEEN_SITES)
    assert masks.MASK_BYTES * (width + 2 * (MOST_BETWEEN_SITES + 100)) < messages.MAX_BYTES - 1000


def test_too_many_rows_cost_one_call(monkeypatch):
    monkeypatch.setattr("dpoem.memory.available_bytes", lambda: 10**7)
    calls = []
    with pytest.raises(dpoem.InputError, match="100,000 residuals in 10 parameters"):
        dpoem.least_squares([lambda x: calls.append(x) or np.ones(10**5)], np.ones(10))
    assert len(calls) == 1


def test_too_many_sites(tmp_path):
    (path := tmp_path / "network.yaml").write_text(f"sites: {dict.fromkeys(range(201), 'x')}")
    with pytest.raises(dpoem.InputError, match="at most 200 sites"):
        read_roster(path, "0")
