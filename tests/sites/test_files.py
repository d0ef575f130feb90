import stat
from datetime import UTC, datetime

import pytest

from dpoem import InputError
from dpoem.sites.cli import main
from dpoem.sites.keys import PEM, certify, write_keys
from dpoem.sites.roster import read_roster

NETWORK = """\
sites:  # who takes part
  no: {certificate: keys/no.crt, address: "north.example.org:7001"}
  1: {certificate: keys/1.crt}
  Zürich: {certificate: keys/Zürich.crt}
links: [[no, 1], [no, Zürich]]
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "keys").mkdir()
    for name in "no", "1", "Zürich":
        write_keys(name, tmp_path / "keys")
    (tmp_path / "network.yaml").write_text(NETWORK)
    return tmp_path / "network.yaml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_names_stay_text_in_files_as_windows_saves_them(path, encoding):
    path.write_text(NETWORK.replace("/", "\\"), encoding, newline="\r\n")
    for file in (path.parent / "keys").iterdir():
        file.write_text(file.read_text(), encoding, newline="\r\n")
    roster = read_roster(path, "no")
    assert list(roster.graph) == ["1", "Zürich", "no"]
    assert roster.neighbours == ["1", "Zürich"]
    assert roster.sites["no"].listen == "north.example.org:7001"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[no, 1]", "[no, 2]", "there is no site '2', only 1, Zürich, no"),
        ("[no, 1]", "[Zürich, 1]", "neither Zürich nor 1 has an address"),
        ("[no, 1], ", "", "not connected: link 1 to the rest"),
        ("[no, 1]", "[no, no]", "a pair of two sites"),
        ("  Zürich:", "  1:", "'1' is listed twice"),
        ("keys/1.crt", "keys/no.crt", "1 and no have the same certificate"),
        ("keys/1.crt", "keys/1.key", "is not a certificate"),
        ("keys/1.crt", "1.crt", "Cannot read"),
        (":7001", "", "HOST:PORT"),
        ("address", "adress", "has the key 'adress'"),
        ("address", "listen", "no `address`"),
        ("]]", "]", "line 5"),
        (NETWORK, "", "needs keys with values"),
    ],
    ids=range(13),
)
def test_a_faulty_network_is_refused_with_its_cause(path, old, new, words):
    path.write_text(NETWORK.replace(old, new))
    with pytest.raises(InputError, match=words):
        read_roster(path, "no")


def test_a_wrong_site_or_key_and_an_expired_certificate_are_named(path):
    with pytest.raises(InputError, match="no site 'yes'"):
        read_roster(path, "yes")
    with pytest.raises(InputError, match="does not match the certificate listed for no"):
        read_roster(path, "no", path.parent / "keys" / "1.key")
    old = certify("1", read_roster(path, "1").key, datetime(2020, 2, 3, tzinfo=UTC))
    (path.parent / "keys" / "1.crt").write_bytes(old.public_bytes(PEM))
    with pytest.raises(InputError, match="expired on 2020-02-03"):
        read_roster(path, "no")


def test_a_key_is_for_its_owner_and_never_overwritten(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["keys", "south"]) == 0
    key = (tmp_path / "south.key").read_bytes()
    assert stat.S_IMODE((tmp_path / "south.key").stat().st_mode) == 0o600
    assert main(["keys", "south"]) == main(["keys", "../south"]) == 2
    assert "south.key exists" in capsys.readouterr().err
    assert (tmp_path / "south.key").read_bytes() == key
