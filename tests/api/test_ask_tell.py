import gc
import pickle
import signal
import threading
import time

import numpy as np
import pytest
from scipy.optimize import rosen
from support.disks import full_disk

import dpoem
from dpoem import AskTell
from dpoem.search.archive import Archive

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

START = [-1.0, 1.0]


def finish(search, batches=10**6):
    while batches and (points := search.ask()) is not None:
        search.tell([rosen(x) for x in points])
        batches -= 1
    return search


def assert_like_minimize(search):
    direct = dpoem.minimize([rosen], START, max_calls=80)
    assert search.result.history.equals(direct.history)
    assert search.best[1] == direct.fun


def test_it_goes_on_after_being_dropped_and_matches_minimize(tmp_path):
    told = 0
    for batches in (10, 10**6):
        search = AskTell(START, n_agents=2, max_calls=600, checkpoint=tmp_path / "log")
        while batches and (points := search.ask()) is not None:
            search.tell([[rosen(x), x[0]] for x in points])
            batches, told = batches - 1, told + len(points)
    direct = dpoem.minimize([rosen, lambda x: x[0]], START, max_calls=600)
    assert (search.result.x == direct.x).all()
    assert 2 * told == direct.nfev
    gc.collect()
    for thread in (each for each in threading.enumerate() if each.name == "dpoem search"):
        thread.join(5)
        assert not thread.is_alive()


@pytest.mark.parametrize("with_file", [False, True])
def test_it_can_be_pickled_at_any_moment(tmp_path, with_file):
    search = AskTell(START, max_calls=80, checkpoint=tmp_path / "log" if with_file else None)
    while (points := search.ask()) is not None:
        search.tell(rosen(points[-1]), points=points[-1])  # one of a batch, and out of order
        search = pickle.loads(pickle.dumps(search))
    assert_like_minimize(search)


@pytest.mark.parametrize("step", ["keep", "append"])  # while it takes the values, or searches
@pytest.mark.parametrize("again", [False, True])
def test_ctrl_c_inside_tell_loses_nothing(monkeypatch, step, again):
    search, real = finish(AskTell(START, max_calls=80), batches=4), getattr(Archive, step)

    def pressed(*arguments):
        monkeypatch.undo()
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.02)
        real(*arguments)

    values = [rosen(x) for x in search.ask()]
    monkeypatch.setattr(Archive, step, pressed)
    with pytest.raises(KeyboardInterrupt):
        search.tell(values)
    if again:
        search.tell(values)
    assert_like_minimize(finish(search))


def test_a_failed_write_inside_tell_loses_nothing(tmp_path):
    search = finish(AskTell(START, max_calls=80, checkpoint=(path := tmp_path / "log")), batches=4)
    values = [rosen(x) for x in search.ask()]
    with full_disk(path.stat().st_size + 9), pytest.raises(dpoem.InputError, match="Make room"):
        search.tell(values)
    search.tell(values)
    assert_like_minimize(finish(search))
    assert_like_minimize(AskTell(START, max_calls=80, checkpoint=path))


def test_earlier_evaluations_are_taken_once_and_searched_from():
    search, earlier = AskTell(START, max_calls=60), np.array([START, [0.99, 0.98], [2, 2]])
    for _ in range(2):
        search.tell([rosen(x) for x in earlier], points=earlier)
    assert search.best[0].tolist() == [0.99, 0.98]
    assert finish(search).result.fun < 1e-9
    assert search.history["stage"].eq("given").sum() == 2


def test_wrong_values_and_points_are_refused_and_lose_nothing():
    search = AskTell([1.0, 2.0], max_calls=50)
    with pytest.raises(dpoem.InputError, match="shape"):
        search.tell([1, 2, 3])
    with pytest.raises(dpoem.InputError, match="2 numbers in each row"):
        search.tell([1, 2], points=[[1, 2, 3], [4, 5, 6]])
    search.tell([5], points=search.ask() + 0.1)
    with pytest.raises(dpoem.InputError, match="still wait"):
        search.tell([5], points=search.ask() + 0.1)
    assert search.ask().tolist() == [[1, 2]]


def test_a_start_that_keeps_failing_is_an_error():
    search = AskTell([1.0, 2.0], max_calls=50)
    search.tell([np.nan])
    search.tell([np.nan])
    with pytest.raises(dpoem.RunError, match="the start"):
        search.tell([np.nan])


@pytest.mark.parametrize("name", ["funcs", "method", "callback", "progress", "bounds"])
def test_a_keyword_that_it_does_not_take_is_named(name):
    with pytest.raises(dpoem.InputError, match=f"no (argument )?{name}"):
        AskTell([1.0, 2.0], **{name: None})
