import pickle
import socket

import pytest
from pandas.testing import assert_frame_equal
from support import nets
from support.forks import torchrun


@pytest.mark.filterwarnings("ignore:The loss")
def test_two_processes_hold_the_same_bits_as_one(tmp_path, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", socket.if_indextoname(1))
    torchrun(nets.__file__, tmp_path, afresh={})

    alone = {name: nets.ring_fit("abc", **options) for name, options in nets.CASES.items()}
    assert alone["going back"][1].warnings
    alone["continued"] = alone["lists"] = alone["float32"]
    first, second = (pickle.loads((tmp_path / f"{rank}.pickle").read_bytes()) for rank in (0, 1))
    for answers in (first, second):
        for name, (state, result) in alone.items():
            nets.assert_equal(answers[name][0], state)
            assert_frame_equal(nets.costs(answers[name][1]), nets.costs(result), check_exact=True)
        assert answers["stopped"][1].rounds == 7
        assert (answers["late"].rounds, "max_seconds" in answers["late"].message) == (1, True)
        assert "differ in their models" in answers["other model"]
    assert "Process 1 broke off" in first["error"]
    assert "agent 'b' raised ZeroDivisionError" in second["error"]
    assert not (tmp_path / "log1.npz").exists()
