import json
import threading
import time
from contextlib import closing

import pytest
from support.forks import forked
from support.sites import Cable, Consortium, free_addresses, mortal_hub, persisting, until

from dpoem import InputError
from dpoem.engine.distributed.group import PeerLost
from dpoem.sites import session

ranks = persisting(lambda group: group.collect(group.rank))


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(session, "_QUIET_SECONDS", 0.05)
    monkeypatch.setattr(session, "_REVIEW_SECONDS", 0.02)


def impatient(script, *neighbours):
    """The patience is short only once these links are up, which a busy machine delays."""

    def shortened(net):
        links = net.group._session.neighbours.links
        until(lambda: not any(links[name].down_since for name in neighbours))
        net.group._session._patience = 0.2
        return script(net)

    return shortened


def test_early_sites_show_whom_they_wait_for(tmp_path, caplog):
    sites = Consortium(tmp_path, "ab bc")
    early = [sites.start(name, ranks) for name in "ab"]
    until(lambda: "a: waiting for c." in caplog.messages)
    until(lambda: "b: waiting for c. No answer from c yet" in caplog.text)
    assert [future.result(30) for future in (*early, sites.start("c", ranks))] == [[0, 1, 2]] * 3


def test_a_slow_site_is_not_a_dead_one(tmp_path):
    def work(group):
        time.sleep(0.6 * group.rank)
        return group.largest(group.rank)

    sites, script = Consortium(tmp_path, "ab"), persisting(work)
    started = [sites.start("a", impatient(script, "b")), sites.start("b", script)]
    assert [future.result(30) for future in started] == [[1], [1]]


def test_a_cut_link_heals_unnoticed_though_only_one_direction_is_open(tmp_path):
    sites = Consortium(tmp_path, "ab")
    inner, closed = free_addresses(2)
    calls = []

    def work(group):
        calls.append(group.rank)
        sums = []
        for step in range(30):
            if step % 5 == 0 and group.rank == step % 2:
                cable.cut()
            sums.append(sum(group.collect(step * group.rank)))
        return sums, group.broadcast("confidential")

    with closing(Cable(inner)) as cable:
        sites.sites["a"] |= {"address": cable.address, "listen": inner}
        sites.sites["b"] |= {"address": closed, "listen": sites.sites["b"]["address"]}
        sites.write("network.yaml")
        assert sites.run(work) == [(list(range(30)), "confidential")] * 2
    assert sorted(calls) == [0, 1]
    assert cable.carried and b"confidential" not in cable.carried


def test_nothing_is_lost_on_a_link_that_comes_up_after_all_have_joined(tmp_path):
    sites = Consortium(tmp_path, "ab bc ca", listeners="ac")

    def work(group):
        if group.rank == 1:
            threading.Timer(0.2, cable.plugged.set).start()
        return group.collect(group.rank)

    with closing(Cable(sites.sites["a"]["address"])) as cable:
        cable.plugged.clear()
        detour = sites.write("b.yaml", a=sites.sites["a"] | {"address": cable.address})
        started = map(sites.start, "abc", [persisting(work)] * 3, [None, detour, None])
        assert [future.result(30) for future in list(started)] == [[0, 1, 2]] * 3


def test_after_the_patience_all_name_the_missing_site_from_inside_their_work(tmp_path):
    def work(group):
        with pytest.raises(PeerLost, match="no link to c"):
            group.collect(0)
        return "so far"

    sites = Consortium(tmp_path, "ab bc")
    script = persisting(work)
    for future in [sites.start("a", script), sites.start("b", impatient(script, "a"))]:
        assert future.exception(30).result == "so far"


def test_a_site_learns_who_has_gone_though_it_is_no_neighbour(tmp_path, caplog):
    sites = Consortium(tmp_path, "ab bc")
    started = [sites.start(name, ranks) for name in "ab"]
    sites.start("c", persisting(lambda group: caplog.clear() or 1 / 0)).exception(30)
    until(lambda: "a: waiting for c." in caplog.messages)
    assert [future.result(30) for future in (*started, sites.start("c", ranks))] == [[0, 1, 2]] * 3


def test_an_error_stays_at_its_site_which_counts_as_away_though_still_connected(tmp_path):
    sites = Consortium(tmp_path, "ab bc")
    stay = threading.Event()

    def failing(net):
        with pytest.raises(KeyError):
            net.group.persist(lambda: {}["patient 17"])
        stay.wait(30)

    last = sites.start("c", failing)
    for future in [sites.start("a", ranks), sites.start("b", impatient(ranks, "a", "c"))]:
        assert "no link to c for 0.2 s (it has left)" in str(future.exception(30))
    stay.set()
    last.result(30)
    assert "patient" not in json.dumps(sites.audit("c"))


def test_an_error_that_all_sites_share_is_raised_at_each(tmp_path):
    sites = Consortium(tmp_path, "ab bc cd da")
    script = persisting(lambda group: {}[sum(group.collect(1))])
    for future in [sites.start(name, script) for name in sites.names]:
        assert future.exception(30).args == (4,)


def test_one_site_can_end_all_at_once(tmp_path):
    sites = Consortium(tmp_path, "ab bc")
    script = persisting(lambda g: g.abort("The budgets differ.") if g.rank == 2 else g.collect(0))
    for future in [sites.start(name, script) for name in sites.names]:
        with pytest.raises(InputError, match="The budgets differ"):
            future.result(30)


@pytest.mark.parametrize("doomed", "ac")
def test_a_site_that_stops_in_the_second_run_takes_all_through_both_again(tmp_path, doomed):
    sites = Consortium(tmp_path, "ab bc cd da")
    masks = {name: [] for name in sites.names}

    def script(net, stop=False):
        group = net.group

        def work(run):
            group.largest(0)
            masks[net.site].append((run, *group.masks(1)))
            group.largest(0)
            if stop and run == 2:
                raise KeyboardInterrupt
            return group.collect((run, len(masks[net.site])))

        return group.persist(lambda: work(1)), group.persist(lambda: work(2))

    others = [sites.start(name, script) for name in sites.names if name != doomed]
    stopped = sites.start(doomed, lambda net: script(net, stop=True))
    assert isinstance(stopped.exception(30), KeyboardInterrupt)
    assert sites.start(doomed, script).result(30) == ([(1, 3)] * 4, [(2, 4)] * 4)
    assert [future.result(30) for future in others] == [([(1, 1)] * 4, [(2, 4)] * 4)] * 3
    assert all([run for run, _ in drawn] == [1, 2, 1, 2] for drawn in masks.values())
    assert len({mask for drawn in masks.values() for _, mask in drawn}) == 16


def test_a_killed_hub_rejoins_and_nothing_of_the_first_attempt_is_delivered(tmp_path):
    sites = Consortium(tmp_path, "ab ac", listeners="a")
    script = persisting(lambda group: [group.collect(step) for step in range(6)])
    others = [sites.start(name, script, patience=60) for name in "bc"]
    try:
        for dies_at, code in ((2, -9), (9, 0)):
            with forked(mortal_hub, sites.path, dies_at) as hub:
                assert hub.wait() == code, hub.output()
    finally:
        sites.path.unlink()
    for future in others:
        assert future.result(30) == [[900, step, step] for step in range(6)]


def test_a_site_that_leaves_in_the_last_moment_keeps_nobody_beyond_the_patience(tmp_path):
    def last_moment(net):
        def work():
            net.group._session.exchange("finished", {}, ["c"])
            net.group._session.exchange("finished", {"a": None}, ["a"])
            raise KeyboardInterrupt  # before c hears that all have finished

        net.group.persist(work)

    sites = Consortium(tmp_path, "ab bc")
    done = persisting(lambda group: "done")
    a, b, c = map(sites.start, "abc", [done, last_moment, impatient(done, "b")])
    assert a.result(30) == c.exception(30).result == "done"
    assert "no link to b" in str(c.exception()) and isinstance(b.exception(30), KeyboardInterrupt)
