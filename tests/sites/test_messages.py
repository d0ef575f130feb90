import itertools
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support.sites import Consortium, persisting

from dpoem import InputError
from dpoem.engine.distributed.group import PeerLost
from dpoem.sites import link, messages, tls
from dpoem.sites.messages import Damaged, decode, encode, seal, unseal

ARRAYS = arrays.arrays(
    arrays.floating_dtypes() | arrays.integer_dtypes() | arrays.boolean_dtypes(),
    arrays.array_shapes(min_dims=0, min_side=0),
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | ARRAYS,
    lambda inner: (
        st.lists(inner)
        | st.tuples(inner)
        | st.dictionaries(st.sampled_from(["array", "dict", 1]), inner)
    ),
    max_leaves=6,
)


@given(VALUES)
def test_a_value_arrives_as_it_was_sent(value):
    np.testing.assert_equal(unseal(seal(1, 0, encode(value))).value, value)


@given(VALUES, st.data())
def test_a_changed_shortened_or_lengthened_message_is_refused(value, data):
    whole = seal(1, 0, encode(value))
    at = data.draw(st.integers(0, len(whole) - 1))
    flipped = bytes([whole[at] ^ data.draw(st.integers(1, 255))])
    for damaged in whole[:at] + flipped + whole[at + 1 :], whole[:at], whole + flipped:
        with pytest.raises(Damaged):
            unseal(damaged)


PIECES = '{"array":[ "<f8", "|O", "|u1", [ ] ]} -1 0 2 , 1e400 99999999999999999999 {"dict": }'


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES.split())), st.binary(max_size=16))
def test_any_content_is_a_plain_value_or_damage(pieces, tail):
    try:
        value = decode("".join(pieces).encode() + b"\n" + tail)
    except Damaged:
        return
    np.testing.assert_equal(decode(encode(value)), value)


@pytest.mark.parametrize(
    "body",
    [
        b'{"array":["|O",[1]]}\n12345678',
        b'{"array":["<f8",[-1]]}\n12345678',
        b'{"array":["<f8",[1000000,1000000]]}\n',
        b'{"array":["<f8",[0,99999999999999999999]]}\n',
        b"[" * 100_000,
        b"9" * 100_000,
    ],
    ids=range(6),
)
def test_objects_and_false_sizes_are_damage(body):
    with pytest.raises(Damaged):
        decode(body)


def test_an_oversized_message_is_neither_sent_nor_read(monkeypatch):
    whole = seal(1, 0, encode(np.zeros(200)))
    monkeypatch.setattr(messages, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="limit of 1,000"):
        encode(np.zeros(200))
    with pytest.raises(Damaged):
        unseal(whole)


@given(st.lists(st.integers(1, 6), max_size=30))
def test_a_link_delivers_each_message_once_and_in_order(numbers):
    lock = threading.RLock()
    end = link.Link(lock, threading.Condition(lock))
    delivered = []
    for number in [*numbers, *range(1, 7)]:
        try:
            delivered.append(end.take(seal(number, 0, encode(number))))
        except Damaged:
            assert number - 1 not in delivered
    assert [value for value in delivered if value] == [1, 2, 3, 4, 5, 6]


def sums(group):
    return [sum(group.collect(step * group.rank)) for step in range(12)]


def test_damaged_repeated_lost_and_oversized_messages_change_no_result(tmp_path, monkeypatch):
    limit = "grpc.max_receive_message_length"
    monkeypatch.setattr(tls, "_OPTIONS", list((dict(tls._OPTIONS) | {limit: 9999}).items()))
    frames, counter = link.Link.frames, itertools.count(1)
    faults = itertools.cycle(
        [
            lambda data: [data[:-1]],
            lambda data: [data, data],
            lambda data: [data + bytes(9999)],
            lambda data: [seal(10**6, 0, encode(0)), data],
        ]
    )

    def faulty(self, connection):
        for data in frames(self, connection):
            yield from [data] if next(counter) % 9 else next(faults)(data)

    monkeypatch.setattr(link.Link, "frames", faulty)
    assert Consortium(tmp_path, "ab bc", "b").run(sums) == [list(range(0, 36, 3))] * 3


def test_a_link_that_brings_only_damage_counts_as_down(tmp_path, monkeypatch):
    monkeypatch.setattr(link, "seal", lambda *frame: seal(*frame)[:-1])
    sites = Consortium(tmp_path, "ab", "a")
    for future in [sites.start(name, persisting(sums), patience=0.3) for name in "ab"]:
        assert isinstance(future.exception(30), PeerLost)
