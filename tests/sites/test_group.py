import hashlib
import math
import multiprocessing
import stat

import numpy as np
import pytest
import torch
from support.sites import Consortium, persisting

from dpoem import InputError, RunError


def test_every_call_of_a_group_works_along_the_edges(tmp_path):
    sites = Consortium(tmp_path, "ab bc cd da", listeners="ac")

    def work(group):
        rank, left = group.rank, torch.empty(2, 2)
        group.swap({(rank + 1) % 4: torch.full((2, 2), float(rank))}, {(rank - 1) % 4: left})
        own = torch.full((1, 1, 2), rank, dtype=torch.bfloat16)
        return (
            left.flatten().tolist(),
            group.collect({rank: (-math.inf, "é")}),
            group.broadcast(np.arange(3) + rank).tolist(),
            group.largest(rank, -rank),
            group.add_up(torch.tensor(rank)).item(),
            group.assigned([3, 2, 1, 0]).gather(own, 4)[0, :, 0].tolist(),
            group.bytes_sent,
        )

    everyone = [{rank: (-math.inf, "é")} for rank in range(4)]
    for rank, result in enumerate(sites.run(work)):
        assert result == ([(rank - 1) % 4] * 4, everyone, [0, 1, 2], [3, 0], 6, [3, 2, 1, 0], 16)
    assert {line["to"] for line in sites.audit("a")} == {"b", "d"}


def test_ranks_follow_the_names_whatever_the_order_in_a_file(tmp_path):
    sites = Consortium(tmp_path, "ab bc")
    sites.sites = dict(reversed(sites.sites.items()))
    paths = sites.path, sites.write("reversed.yaml", [["c", "b"], ["b", "a"]]), sites.path

    def script(network):
        return list(network.graph), persisting(lambda group: group.collect(network.site))(network)

    started = [sites.start(name, script, path) for name, path in zip("abc", paths, strict=True)]
    assert [future.result(30) for future in started] == [(list("abc"), list("abc"))] * 3


def test_misuse_is_refused_and_the_run_goes_on(tmp_path):
    def script(network):
        group = network.group
        with pytest.raises(RunError, match="only inside"):
            group.collect(1)

        def work():
            with pytest.raises(RunError, match="no link"):
                group.swap({2: torch.ones(1)}, {})
            with pytest.raises(InputError, match="only JSON and arrays"):
                group.broadcast({1, 2})
            return group.broadcast(group.rank)

        return group.persist(work)

    sites = Consortium(tmp_path, "ab bc")
    first = sites.start("a", script)
    others = [sites.start(name, persisting(lambda group: group.broadcast(9))) for name in "bc"]
    assert [future.result(30) for future in (first, *others)] == [0, 0, 0]


@pytest.mark.parametrize(
    "work",
    [
        lambda group: group.largest(1) if group.rank else group.collect(1),
        lambda group: group.add_up(torch.ones(1 + group.rank)),
    ],
)
def test_sites_that_run_unlike_programs_all_stop(tmp_path, work):
    sites = Consortium(tmp_path, "ab")
    for future in [sites.start(name, persisting(work)) for name in "ab"]:
        assert "out of step" in str(future.exception(30))


def test_the_audit_log_is_readable_and_appended_and_digests_big_arrays(tmp_path):
    sites = Consortium(tmp_path, "ab")
    big = np.arange(1_000_000.0)  # beyond gRPC's usual 4 MB
    value = {"small": np.array([1.5, np.nan]), "big": big}
    for _ in range(2):
        assert sites.run(lambda group: group.broadcast(value)["big"][-1]) == [999_999] * 2
    first, _ = [line for line in sites.audit("a") if line["kind"] == "broadcast"]
    assert first["to"] == "b" and 8_000_016 < first["bytes"] < 8_001_000 and first["time"]
    assert first["content"]["value"]["small"]["values"] == [1.5, "nan"]
    assert first["content"]["value"]["big"]["sha256"] == hashlib.sha256(big.tobytes()).hexdigest()
    assert stat.S_IMODE((tmp_path / "a.audit.jsonl").stat().st_mode) == 0o600


def test_what_was_sent_is_let_go_even_if_nothing_comes_back(tmp_path):
    def work(group):
        for _ in range(200):
            group.broadcast(np.zeros(500))
        group.largest(0)
        return sum(len(link.unconfirmed) for link in group._session.neighbours.links.values())

    assert max(Consortium(tmp_path, "ab").run(work)) <= 2


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_links_outlive_a_fork(tmp_path):
    def work(group):
        if group.is_main:
            child = multiprocessing.get_context("fork").Process(target=int)
            child.start()
            child.join()
        return group.collect(group.rank)

    assert Consortium(tmp_path, "ab").run(work) == [[0, 1]] * 2
