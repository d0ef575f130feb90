import networkx as nx
import pytest
import torch
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from support.sites import Consortium, persisting

from dpoem.sites.masks import Card, Masks
from dpoem.sites.messages import Damaged
from dpoem.sites.roster import read_roster

MODULUS = 2**2176


def test_masks_cancel_and_never_recur_in_a_run_or_the_next(tmp_path):
    sites = Consortium(tmp_path, "ha hb hc", listeners="h")
    runs = [sites.run(lambda group: group.masks(2) + group.masks(3)) for _ in range(2)]
    for drawn in runs:
        assert [sum(column) % MODULUS for column in zip(*drawn, strict=True)] == [0] * 5
    masks = [mask for drawn in runs for site in drawn for mask in site]
    assert len(set(masks)) == 40
    assert all(2**2100 < mask < MODULUS for mask in masks)


def test_masks_are_off_at_all_sites_or_at_none(tmp_path):
    sites = Consortium(tmp_path, "ab")
    assert sites.run(lambda group: group.masks(1), masks=False) == [None, None]
    script = persisting(lambda group: group.masks(1))
    for future in [sites.start("a", script), sites.start("b", script, masks=False)]:
        assert "masking is" in str(future.exception(30))


def opened(names):
    secrets = {name: X25519PrivateKey.generate() for name in names}
    publics = {name: secrets[name].public_key().public_bytes_raw().hex() for name in names}
    return secrets, {name: Card(name, "1", 0, 0, publics[name]) for name in names}


def test_every_pair_shares_a_stream_that_no_third_site_has():
    secrets, cards = opened("abch")
    noise = {
        name: {stream.update(bytes(32)) for _, stream in Masks(name, secrets[name], cards)._streams}
        for name in cards
    }
    assert len(set().union(*noise.values())) == 6
    assert all(len(noise[a] & noise[b]) == 1 for a, b in nx.complete_graph(cards).edges)


def test_one_new_card_renews_even_the_masks_of_other_pairs():
    secrets, cards = opened("abc")
    renewed = cards | opened("c")[1]
    before, after = (
        {stream.update(bytes(32)) for _, stream in Masks("a", secrets["a"], these)._streams}
        for these in (cards, renewed)
    )
    assert not before & after


def test_a_hub_cannot_change_a_card_that_it_passes_on(tmp_path):
    sites = Consortium(tmp_path, "ha hb")
    a, b, hub = (read_roster(sites.path, name) for name in "abh")
    card = opened("a")[1]["a"].signed(a)
    card.verify(b)
    swapped = card._replace(public_key=opened("h")[1]["h"].public_key)
    for forged in swapped, swapped.signed(hub), card._replace(attempt=1):
        with pytest.raises(Damaged):
            forged.verify(b)


def test_the_set_up_is_linear_in_the_sites_and_a_sum_is_constant(tmp_path):
    def work(group):
        masked = bytearray(group.masks(1)[0].to_bytes(272))
        group.add_up(torch.frombuffer(masked, dtype=torch.uint8))

    for n in 4, 12:
        (folder := tmp_path / str(n)).mkdir()
        sites = Consortium(folder, [(f"s{i}", f"s{(i + 1) % n}") for i in range(n)], None)
        sites.run(work)
        for lines in map(sites.audit, sites.names):
            cards = [line["bytes"] for line in lines if line["kind"] == "card"]
            assert len(cards) <= 2 * n and max(cards) < 450
            assert sum(line["bytes"] for line in lines if line["kind"] == "add_up") < 2 * 400
