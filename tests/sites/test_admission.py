"""Who gets in, and what the sites compare."""

import threading
from datetime import UTC, datetime, timedelta

import grpc
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from support.sites import Consortium, in_thread, persisting, until

from dpoem import InputError
from dpoem.sites import keys, messages, tls
from dpoem.sites.cli import main
from dpoem.sites.greeting import greeting, read_greeting
from dpoem.sites.roster import read_roster

ranks = persisting(lambda group: group.collect(group.rank))


def issued_by(roster):
    key = ec.generate_private_key(ec.SECP256R1())
    model = keys.certify("b", key, datetime.now(UTC) + timedelta(days=1))
    builder = x509.CertificateBuilder(
        roster.sites[roster.site].certificate.subject,
        model.subject,
        key.public_key(),
        1,
        model.not_valid_before_utc,
        model.not_valid_after_utc,
        list(model.extensions),
    )
    return keys.key_pem(key), builder.sign(roster.key, hashes.SHA256()).public_bytes(keys.PEM)


@pytest.mark.parametrize("caller", ["stranger", "no key", "issued by b", "c"])
def test_a_key_that_is_not_listed_for_the_link_is_refused_and_logged(
    tmp_path, monkeypatch, caplog, caller
):
    monkeypatch.setattr(tls, "_HANDSHAKE_SECONDS", 0.2)
    sites = Consortium(tmp_path, "ab bc", listeners="ab")
    keys.write_keys("stranger", tmp_path)

    def identity(name):
        return [(tmp_path / f"{name}.{suffix}").read_bytes() for suffix in ("key", "crt")]

    def answer(key=None, certificate=None):
        credentials = grpc.ssl_channel_credentials(identity("a")[1], key, certificate)
        options = [("grpc.ssl_target_name_override", keys.TLS_NAME), ("grpc.enable_http_proxy", 0)]
        with grpc.secure_channel(sites.sites["a"]["address"], credentials, options) as channel:
            return next(channel.stream_stream("/dpoem.Site/Talk")(iter([]), timeout=10))

    listening = threading.Event()
    first = sites.start("a", lambda network: listening.set() or ranks(network))
    listening.wait(30)
    assert b"greeting" in answer(*identity("b"))
    shown = {"no key": (), "issued by b": issued_by(read_roster(sites.path, "b"))}
    with pytest.raises(grpc.RpcError):
        answer(*(shown[caller] if caller in shown else identity(caller)))
    words = "the key of c has no link here" if caller == "c" else "showed no listed key"
    until(lambda: any(words in line.get("why", "") for line in sites.audit("a")))
    assert words in caplog.text
    others = [sites.start(name, ranks) for name in "bc"]
    assert [future.result(30) for future in (first, *others)] == [[0, 1, 2]] * 3


@pytest.mark.parametrize("issued", [False, True])
def test_a_site_talks_to_no_listener_with_another_key(tmp_path, issued):
    sites = Consortium(tmp_path, "ab", listeners="a")
    files = keys.write_keys("stranger", tmp_path)
    if issued:
        for file, content in zip(files, issued_by(read_roster(sites.path, "a")), strict=True):
            file.write_bytes(content)
    other = sites.write("other.yaml", a=sites.sites["a"] | {"certificate": "stranger.crt"})
    started = [sites.start("a", ranks, other, 0.4), sites.start("b", ranks, patience=0.4)]
    for future in started:
        assert "not running" in str(future.exception(30))
        assert "another certificate" in str(future.exception())
    assert sites.audit("b") == []


def test_all_sites_learn_what_differs_and_where(tmp_path):
    sites = Consortium(tmp_path, "ab bc cd")
    other = sites.write("other.yaml", [*sites.links, ["a", "c"]])
    started = [sites.start(name, ranks, other if name == "d" else None) for name in sites.names]
    for future in started:
        message = str(future.exception(30))
        assert "the link between a and c is" in message
        assert "listed at d" in message and "missing at c" in message


def test_another_version_of_the_protocol_is_named(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(messages, "VERSION", 2)
        data = messages.seal(0, 0, messages.encode(greeting("1", {})))
    with pytest.raises(InputError, match="is 1 at a, but 2 at b"):
        read_greeting(data, "a", "b")


def test_a_port_is_never_shared(tmp_path):
    sites = Consortium(tmp_path, "ab")
    second = sites.start("a", lambda _: sites.start("a", ranks).exception(30))
    assert "port is in use" in str(second.result(30))


def check(path, site, wait=20):
    return main(["check", str(path), "--site", site, "--wait", str(wait)])


def test_neighbours_that_check_together_find_their_links_and_ports(tmp_path, capsys):
    sites = Consortium(tmp_path, "ab ac", listeners="a")
    assert check(sites.path, "b", wait=0.1) == 1
    assert "b - a: no answer" in capsys.readouterr().out
    started = [in_thread(check, sites.path, name) for name in sites.names]
    assert [future.result(30) for future in started] == [0, 0, 0]
    out, address = capsys.readouterr().out, sites.sites["a"]["address"]
    assert f"open TCP {address} for b, c" in out and f"allow TCP to {address} (a)" in out


def test_a_check_leaves_a_run_alone_even_with_another_file(tmp_path, capsys):
    sites = Consortium(tmp_path, "ab ac", listeners="ac")
    other = sites.write("other.yaml", [*sites.links, ["b", "c"]])
    codes = []

    def work(group):
        group.largest(0)
        if group.rank == 1:
            codes.extend([check(sites.path, "b"), check(other, "b", wait=0.5)])
        return group.collect(group.rank)

    assert sites.run(work) == [[0, 1, 2]] * 3
    assert codes == [0, 1]
    assert "link between b and c is listed at b, but missing at a" in capsys.readouterr().out


def test_a_check_is_reached_by_a_run_that_waits_for_its_site(tmp_path):
    sites = Consortium(tmp_path, "ab", listeners="a")
    waiting = sites.start("b", ranks)
    assert check(sites.path, "a") == 0
    assert sites.start("a", ranks).result(30) == waiting.result(30) == [0, 1]
