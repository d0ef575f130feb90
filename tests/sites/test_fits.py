"""A fit in several processes. Run as a script, this file is what each does under torchrun."""

import json
import pickle
import sys
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpoem

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

T, START = np.linspace(0.25, 12, 15), {"dose": 6, "out": 0.1}


class Killed(BaseException):
    pass


class Ward:
    """Counts its finished calls, and dies once, in place of call number `dies_at`."""

    def __init__(self, name, dies_at=None, clock=1):
        noise = np.random.default_rng(ord(name)).normal(0, 0.1, len(T))
        self.y, self.t = 10 * np.exp(-0.2 * T) + ord(name) % 3 + noise, clock * T
        self.dies_at, self.calls = dies_at, 0

    def __call__(self, x, own):
        if self.calls == self.dies_at:
            self.dies_at = None
            raise Killed
        self.calls += 1
        return x["dose"] * np.exp(-x["out"] * self.t) + own - self.y


def fitted(funcs, graph, **options):
    fit = dpoem.least_squares(funcs, START, graph, private=dict.fromkeys(funcs, 0.0), **options)
    return fit, [*fit.x.values(), *fit.stderr.values(), *fit.interval("out"), fit.nfev]


@pytest.fixture(scope="module")
def alone():
    return fitted({name: Ward(name) for name in "abc"}, nx.path_graph("abc"))


def between_sites(folder, funcs, killed=None, **options):
    """The hub holds no data."""
    from support.sites import Consortium

    def script(network):
        site = network.site
        own = {site: funcs[site]} if site in funcs else {}
        return fitted(own, network, checkpoint=folder / f"{site}.jsonl", **options)

    sites = Consortium(folder, "ah bh ch")
    started = {name: sites.start(name, script) for name in sites.names}
    if killed:
        assert isinstance(started[killed].exception(30), Killed)
        started[killed] = sites.start(killed, script)
    return {name: future.result(30) for name, future in started.items()}


@pytest.mark.parametrize("share_of_calls", [0.2, 0.9])
def test_a_site_rejoins_in_the_search_or_in_a_profile(tmp_path, alone, share_of_calls):
    whole, numbers = alone
    funcs = {name: Ward(name) for name in "ac"} | {
        "b": Ward("b", int(share_of_calls * whole.nfev / 3))
    }
    for name, (fit, theirs) in between_sites(tmp_path, funcs, "b").items():
        assert_allclose(theirs, numbers, rtol=1e-9)
        assert fit.private == {name: whole.private[name] for name in {name} - {"h"}}
        assert list(fit.sites.index) == list(fit.residuals) == list(fit.private)
    assert sum(func.calls for func in funcs.values()) == whole.nfev


def test_an_odd_site_that_keeps_its_row_is_named_only_at_home(tmp_path):
    fits = between_sites(
        tmp_path, {"a": Ward("a"), "b": Ward("b"), "c": Ward("c", clock=2)}, share={"a": True}
    )
    assert "site 'c' disagree" in fits["c"][0].message
    assert "keeps its row to itself disagrees" in fits["b"][0].message
    assert list(fits["b"][0].sites.index) == ["a", "b"]


def test_a_profile_in_anothers_log_that_was_never_agreed_is_refused(tmp_path):
    """Site a leads. It restarts after the fit, with a log that claims an unfinished profile."""
    from support.sites import Consortium

    wards, sites = {name: Ward(name) for name in "ab"}, Consortium(tmp_path, "ab")

    def script(network, dies=False):
        site, log = network.site, tmp_path / f"{network.site}.jsonl"
        own = {"private": {site: 0.0}, "checkpoint": log, "leader": "a"}
        fit = dpoem.least_squares({site: wards[site]}, START, network, **own)
        calls[site] = wards[site].calls
        if dies:
            asked = [line for line in log.read_text().splitlines() if '"asked"' in line][-1]
            forged = json.loads(asked) | {"stage": "profile"}
            forged["batch"]["task"] |= {"aside": "unheard of", "from": "fit"}
            log.write_text(log.read_text() + json.dumps(forged) + "\n")
            raise Killed
        return fit.interval("out")

    calls = {}
    other = sites.start("b", script)
    assert isinstance(sites.start("a", partial(script, dies=True)).exception(30), Killed)
    for future in sites.start("a", script), other:
        assert "agreed budget" in str(future.exception(30))
    assert wards["b"].calls == calls["b"]


def test_torchrun_gives_the_numbers_of_one_process(tmp_path, alone):
    from support.forks import torchrun

    torchrun(__file__, tmp_path)
    for names in ("ac", "b"):
        fit, numbers = pickle.loads((tmp_path / names).read_bytes())
        assert numbers == alone[1]
        assert list(fit.private) == list(names)
        assert fit.sites.equals(alone[0].sites)


if __name__ == "__main__":
    import os

    names = ("ac", "b")[int(os.environ["RANK"])]
    found = fitted({name: Ward(name) for name in names}, nx.path_graph("abc"))
    Path(sys.argv[1], names).write_bytes(pickle.dumps(found))
