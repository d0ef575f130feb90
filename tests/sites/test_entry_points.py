"""The entry points on a network. A site is a thread, which dies by an uncaught exception."""

import json
from collections import Counter

import networkx as nx
import numpy as np
import pytest
import torch
from scipy import optimize
from support.sites import Consortium, until

import dpoem
from dpoem.api.leading.run import Run
from dpoem.engine.distributed import exact
from dpoem.engine.distributed.group import PeerLost

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

CENTRES = {"a": [1.0, 2.0], "b": [0.5, -1.0], "c": [-0.3, 0.2]}
PATH, BOX = nx.path_graph("abc"), dpoem.Box(-3, 3)


class Killed(BaseException):
    pass


class Bowl:
    """Notes its finished calls, and dies once, in place of call number `dies_at`."""

    def __init__(self, name, dies_at=None):
        self.centre, self.dies_at, self.calls = np.array(CENTRES[name]), dies_at, []

    def __call__(self, x):
        if len(self.calls) == self.dies_at:
            self.dies_at = None
            raise Killed
        self.calls.append((x.tobytes(), value := float(np.cosh(x - self.centre).sum())))
        return value


def bowls(names="abc", **dies_at):
    return {name: Bowl(name, dies_at.get(name)) for name in names}


def own(funcs, net):
    return {net.site: funcs[net.site]} if net.site in funcs else {}


def outcomes(sites, script, killed=None, **options):
    """Each site's result or error. The one that is `killed` is started again."""
    started = {name: sites.start(name, script, **options) for name in sites.names}
    if killed:
        assert isinstance(started[killed].exception(30), Killed)
        started[killed] = sites.start(killed, script, **options)
    return [future.exception(30) or future.result() for future in started.values()]


@pytest.fixture
def path(tmp_path):
    return Consortium(tmp_path, "ab bc")


@pytest.fixture
def star(tmp_path):
    return Consortium(tmp_path, "ah bh ch", listeners="h")


@pytest.mark.parametrize("killed", ["a", "b"], ids=["follower", "leader"])
def test_a_killed_site_rejoins_and_no_call_is_repeated(path, killed):
    alone, funcs = bowls(), bowls(**{killed: 12})
    expected = dpoem.minimize(alone, [0, 0], PATH, BOX, max_calls=120, method="portfolio")

    def script(net):
        log = path.folder / "log.jsonl" if net.site == killed else None
        return dpoem.minimize(own(funcs, net), [0, 0], net, BOX, max_calls=120, checkpoint=log)

    for result in outcomes(path, script, killed):
        assert (result.method, result.nfev) == ("portfolio", expected.nfev)
        np.testing.assert_array_equal(result.x, expected.x)
    assert all(funcs[name].calls == alone[name].calls for name in "abc")


def test_a_fit_of_residuals_outlasts_its_leaders_restart(star):
    doses = dict(zip("abc", np.arange(12.0).reshape(3, 4), strict=True))
    funcs = bowls(a=5)

    def script(net):
        def residuals(x):
            funcs[net.site](x)
            return x[0] * doses[net.site] + x[1] - np.sqrt(doses[net.site])

        mine = {} if net.site == "h" else {net.site: residuals}
        log = star.folder / f"{net.site}.jsonl" if mine else None
        return dpoem.least_squares(mine, [1, 1], net, leader="a", checkpoint=log)

    for fit in outcomes(star, script, "a"):
        np.testing.assert_allclose(fit.x, np.polyfit(range(12), np.sqrt(range(12)), 1), rtol=1e-7)
        assert fit.nfev == sum(len(func.calls) for func in funcs.values())


def batch(points, **fields):
    return {"stage": "descend", "points": np.array(points, float), **fields}


@pytest.mark.parametrize(
    ("order", "cause"),
    [
        (batch([[0, 4]]), "outside the agreed domain"),
        (batch([[0, 0]] * 11), "agreed budget"),
        (batch([[0, 0]] * 11, values=np.zeros(11)), "malformed"),
        (batch([[0, 0]], stage="profile"), "agreed budget"),
        (batch([[0, 0]], run="code"), "cannot read"),
        ({"kind": "budget", "points": 11}, "agreed budget"),
        ({"kind": "outage", "trials": 10**12}, "unknown kind"),
        ({"kind": "verdict", "ending": "spent"}, "cannot read"),
        (7, "cannot read"),
    ],
)
def test_a_site_refuses_a_wrong_order_before_any_call(path, monkeypatch, order, cause):
    def mislead(self, team):
        team.shared.courier.announce(order, 1, np.size)
        team.shared.group.receive(0)

    monkeypatch.setattr(Run, "_lead", mislead)
    funcs = bowls()
    errors = outcomes(
        path, lambda net: dpoem.minimize(own(funcs, net), [0, 0], net, BOX, max_calls=30)
    )
    assert all(cause in str(error) for error in errors), errors
    assert not any(func.calls for func in funcs.values())


def test_a_site_refuses_an_unfinished_batch_from_anothers_log(path):
    funcs, log = bowls(a=3), path.folder / "b.jsonl"
    with pytest.raises(Killed):
        dpoem.minimize(funcs, [0, 0], PATH, BOX, max_calls=30, checkpoint=log, leader="b")
    lines = list(map(json.loads, log.read_text().splitlines()))
    [line for line in lines if line["kind"] == "asked"][-1]["points"][-1] = [0, 4]
    log.write_text("".join(json.dumps(line) + "\n" for line in lines))

    def script(net):
        mine = log if net.site == "b" else None
        return dpoem.minimize(own(fresh, net), [0, 0], net, BOX, max_calls=30, checkpoint=mine)

    fresh = bowls()
    assert all("outside the agreed domain" in str(error) for error in outcomes(path, script))
    assert not any(func.calls for func in fresh.values())


def test_a_hub_sees_no_value_and_no_mask_twice_across_a_restart(star, caplog):
    funcs = bowls(c=6)
    expected = dpoem.minimize(bowls(), [0, 0], PATH, max_calls=60)
    results = outcomes(
        star, lambda net: dpoem.minimize(own(funcs, net), [0, 0], net, max_calls=60), "c"
    )
    for result in results:
        np.testing.assert_array_equal(result.x, expected.x)
    assert "mask" not in caplog.text

    for name, func in funcs.items():
        values, lines = [value for _, value in func.calls], star.audit(name)
        assert not any(repr(value) in json.dumps(lines) for value in values)
        sums = [line["content"]["value"] for line in lines if line["kind"] == "pass"]
        data = b"".join(bytes.fromhex(each["hex"]) for each in sums if "hex" in each)
        sent = exact.unpacked(np.frombuffer(data, np.uint8))
        assert len(sent) > 20
        assert not np.isin(exact.as_floats(sent), values).any()
        # A value moves only the lower bits of its mask, so a mask used twice shows in the upper.
        assert len({integer >> 1200 for integer in sent}) == len(sent)


def test_two_sites_with_data_are_told_that_masks_hide_nothing(path, caplog):
    funcs = bowls("ac")
    outcomes(path, lambda net: dpoem.minimize(own(funcs, net), [0, 0], net, max_calls=8))
    assert caplog.text.count("masks hide nothing") == 3


def test_a_disagreement_is_named_before_any_call_and_the_network_lives_on(path):
    funcs = bowls()

    def script(net):
        odd = {"max_calls": 90, "method": "dpoem"} if net.site == "c" else {"max_calls": 9}
        with pytest.raises(dpoem.InputError) as refusal:
            dpoem.minimize(own(funcs, net), [0, 0], net, BOX, **odd)
        assert not funcs[net.site].calls
        return str(refusal.value), dpoem.minimize(own(funcs, net), [0, 0], net, max_calls=9).nfev

    for message, calls in outcomes(path, script):
        assert "method (portfolio at a, DPOEM at c)" in message
        assert "max_calls (9 at a, 90 at c)" in message
        assert calls == 9


def test_an_errors_text_stays_at_its_site(path):
    def leaky(x):
        raise KeyError("patient 4711")

    funcs = bowls("bc") | {"a": leaky}
    errors = outcomes(path, lambda net: dpoem.minimize(own(funcs, net), [0, 0], net, max_calls=60))
    assert all(isinstance(error, dpoem.RunError) for error in errors)
    assert ["patient" in str(error) for error in errors] == [True, False, False]
    assert "patient" not in json.dumps(path.audit("a"))


@pytest.mark.parametrize("method", ["portfolio", "dpoem"])
def test_when_patience_ends_the_others_have_results_to_go_on_from(path, method):
    funcs, so_far = bowls(c=12), {}
    settings = {"domain": BOX, "max_calls": 90, "method": method}

    def script(net):
        nets.append(net)
        return dpoem.minimize(own(funcs, net), [0, 0], net, resume=so_far.get(net.site), **settings)

    nets = []
    started = {name: path.start(name, script) for name in "abc"}
    until(started["c"].done)
    for net in nets:
        net.group._session._patience = 0.1
    for name in "ab":
        error = started[name].exception(30)
        assert isinstance(error, PeerLost)
        assert "no link to c" in str(error)
        assert error.result.nfev >= 24
        so_far[name] = error.result
    expected = dpoem.minimize(bowls(), [0, 0], PATH, **settings)
    for result in outcomes(path, script):
        np.testing.assert_allclose(result.x, expected.x, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("method", "more"),
    [
        ("dpoem", {}),
        ("dpoem_plus", {"drop": 0.2, "compression": "sign"}),
        ("relay", {"rounds": 130}),
    ],
)
def test_gossip_goes_back_to_a_checkpoint_and_a_hub_has_the_function_zero(
    path, caplog, method, more
):
    funcs, settings = bowls("ac", a=25), {"rounds": 16, "method": method, **more}
    expected = dpoem.minimize(bowls("ac") | {"b": lambda x: 0.0}, [0, 0], PATH, BOX, **settings)
    results = outcomes(
        path, lambda net: dpoem.minimize(own(funcs, net), [0, 0], net, BOX, **settings), "a"
    )
    assert expected.x.any()
    for result in results:
        np.testing.assert_allclose(result.x_agents, expected.x_agents, rtol=0, atol=1e-12)
    assert 0 < len(funcs["c"].calls) - expected.nfev / 3 < 20  # those of ten rounds are kept
    assert "c: this method's values are not masked" in caplog.text


def test_one_site_runs_any_optimizer_while_the_others_serve(star):
    funcs = bowls(b=5)

    def script(net):
        shared = dpoem.SharedObjective(own(funcs, net), net)
        return optimize.minimize(shared, [0, 0]).x if net.site == "a" else shared.serve()

    expected = optimize.minimize(dpoem.SharedObjective(alone := bowls(), PATH), [0, 0]).x
    answer, *served = outcomes(star, script, "b")
    np.testing.assert_array_equal(answer, expected)
    assert served == [None] * 3
    assert all(Counter(funcs[name].calls) == Counter(alone[name].calls) for name in "abc")


@pytest.mark.parametrize(
    ("points", "cause"), [([[0, 4]], "outside"), ([[0, 0]] * 3, "more points")]
)
def test_a_site_serves_only_within_its_limits(path, points, cause):
    funcs = bowls()

    def script(net):
        shared = dpoem.SharedObjective(own(funcs, net), net)
        return shared.batch(points) if net.site == "a" else shared.serve(BOX, max_points=2)

    assert all(cause in str(error) for error in outcomes(path, script))
    assert not funcs["b"].calls + funcs["c"].calls


def test_fit_outlasts_a_restart_and_leaves_a_hub_out(path):
    rows = torch.linspace(-1, 1, 24).reshape(2, 4, 3)
    loaders = {name: [(x, x.sum(1, keepdim=True))] for name, x in zip("ac", rows, strict=True)}
    calls = Counter()

    def fitted(loaders, graph, site=None):
        def loss(model, batch):
            calls[site] += 1
            return (model(batch[0]) - batch[1]).square().mean()

        model = torch.nn.Linear(3, 1)
        for parameter in model.parameters():
            torch.nn.init.constant_(parameter, 0.1)
        return dpoem.fit(model, loaders, loss, graph, rounds=25, checkpoint_every=5), model

    def script(net):
        exchange = net.group._session.exchange

        def mortal(*arguments):  # on an exception from its loss, a fit ends in good order
            if net.site == "a" and calls["a"] >= 40 and not calls["deaths"]:
                calls["deaths"] += 1
                raise Killed
            return exchange(*arguments)

        net.group._session.exchange = mortal
        return fitted(own(loaders, net), net, net.site)

    expected, trained = fitted(loaders, None)
    for result, model in outcomes(path, script, "a"):
        assert result.loss == expected.loss
        assert (model.weight != 0.1).all()
        assert torch.equal(model.weight, trained.weight)
    assert calls[None] / 2 < calls["c"] < calls[None] / 2 + 20


def test_what_makes_no_sense_on_a_network_is_refused_without_waiting(path):
    with dpoem.connect(path.path, site="a") as net:
        for funcs in (bowls(), [np.sum], np.sum, {"a": None}):
            with pytest.raises(dpoem.InputError, match="its own function alone"):
                dpoem.minimize(funcs, [0, 0], net)
        with pytest.raises(dpoem.InputError, match="AskTell"):
            dpoem.AskTell([0, 0], graph=net)
        with pytest.raises(dpoem.InputError, match="fixed"):
            dpoem.minimize({}, [0, 0], net, redraw_every=3)
        with pytest.raises(dpoem.InputError, match="dpoen"):
            dpoem.minimize({}, [0, 0], net, method="dpoen")


def test_a_site_that_dies_in_a_scripts_second_run_goes_through_the_first_again(path):
    first, second, alone = bowls(), bowls(b=4), bowls()

    def script(net):
        x = dpoem.minimize(own(first, net), [0, 0], net, max_calls=30).x
        return dpoem.minimize(own(second, net), x, net, BOX, method="dpoem", rounds=4).x

    x = dpoem.minimize(alone, [0, 0], PATH, max_calls=30).x
    expected = dpoem.minimize(bowls(), x, PATH, BOX, method="dpoem", rounds=4).x
    for answer in outcomes(path, script, "b"):
        np.testing.assert_allclose(answer, expected, rtol=0, atol=1e-12)
    assert all(first[name].calls == alone[name].calls for name in "abc")
