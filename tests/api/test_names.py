import pickle

import pytest

import dpoem

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

START = {"rate": 1.0, "volume": 2}


def misfit(p):
    return (p["rate"] - 3) ** 2 + (p["volume"] + 1) ** 2


@pytest.mark.parametrize(
    "domain",
    [
        {"volume": (0, None)},
        {"volume": dpoem.Real(0, 9), "rate": None},
        dpoem.Box({"volume": 0}, {"rate": 5}),
        dpoem.Box(0, {"volume": 4}),
    ],
)
def test_functions_bounds_answers_and_histories_have_the_names(domain):
    seen, settings = [], {"method": "auto", "max_calls": 200, "objective": misfit}
    result = dpoem.minimize([misfit] * 2, START, None, domain, callback=seen.append, **settings)
    assert result.x == result.x_weighted == pytest.approx({"rate": 3, "volume": 0}, abs=1e-6)
    assert seen[0].x == START
    history = pickle.loads(pickle.dumps(result)).history
    assert list(history["value"]) == [misfit(x) for x in history["x"]]
    again = dpoem.minimize(
        [misfit], START, None, domain, method="auto", max_calls=1, history=history
    )
    assert again.x == result.x


def test_gossip_an_rng_and_an_errors_result_have_them_too():
    funcs = [lambda p, rng: misfit(p) + rng.normal()] * 2
    result = dpoem.minimize(funcs, START, None, dpoem.Box(-5, 5), rounds=400)
    assert result.x_weighted == pytest.approx({"rate": 3, "volume": -1}, abs=0.3)
    with pytest.raises(dpoem.RunError) as caught:
        dpoem.minimize([lambda p: p["dose"]], START)
    assert caught.value.result.x == START
    with pytest.raises(dpoem.InputError, match="another parameters"):
        dpoem.minimize(funcs, {"a": 1, "b": 2}, None, dpoem.Box(-5, 5), rounds=500, resume=result)


def test_ask_and_tell_has_them():
    search = dpoem.AskTell(START, max_calls=60)
    search.tell([8], points=[{"volume": 1, "rate": 1}])
    while (points := search.ask()) is not None:
        search.tell(list(map(misfit, points)), points)
    assert search.best[0] == pytest.approx({"rate": 3, "volume": -1}, abs=1e-5)


@pytest.mark.parametrize(
    ("x0", "domain", "message"),
    [
        (START, {"dose": (0, 1)}, "bounds for 'dose'"),
        (START, {"rate": (2, 1)}, "bounds of 'rate' must be a pair"),
        (START, {"rate": 5}, "bounds of 'rate' must be a pair"),
        ([1, 2], {"rate": (0, 1)}, "need an x0 that is a dict"),
        ({"rate": [1, 2]}, None, "x0's 'rate' must be one finite number"),
        ({1: 2}, None, "names must be text"),
    ],
)
def test_bad_names_are_refused(x0, domain, message):
    with pytest.raises(dpoem.InputError, match=message):
        dpoem.minimize([misfit], x0, None, domain)
