import hashlib
import os
import ssl
from datetime import UTC, datetime, timedelta
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from threading import Thread

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from support.user_files import CLEAN_LIBSVM, assert_clean, save

from dpoem.data import downloads, load_dataset
from dpoem.errors import InputError


class Handler(SimpleHTTPRequestHandler):
    """Fails in the ways that the server's `faults` list, one for each request."""

    def do_GET(self):
        self.server.requests += 1
        fault = self.server.faults.pop(0) if self.server.faults else None
        if fault is None:
            super().do_GET()
        elif fault == "busy":
            self.send_error(503)
        elif fault != "silent":
            self.send_response(200)
            if fault == "cut":
                self.send_header("Content-Length", len(CLEAN_LIBSVM))
            self.end_headers()
            self.wfile.write(CLEAN_LIBSVM[:50].encode())


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Stands in for the LIBSVM site, and serves `tmp_path`."""
    local = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path))
    local.faults, local.requests = [], 0
    monkeypatch.setattr(downloads, "_PAUSE_SECONDS", (0, 0, 0))
    Thread(target=local.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setattr(downloads, "BASE_URL", f"http://127.0.0.1:{local.server_port}/")
    monkeypatch.setitem(downloads.SHA256, "a9a", hashlib.sha256(CLEAN_LIBSVM.encode()).hexdigest())
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("DPOEM_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("DPOEM_DATA_DIR", raising=False)
    yield local
    stop(local)


def stop(server):
    server.shutdown()
    server.server_close()


def test_a_download_is_cached(server, tmp_path):
    save(tmp_path, CLEAN_LIBSVM, "a9a")
    assert_clean(load_dataset("a9a"))
    stop(server)
    assert_clean(load_dataset("a9a"))


def test_a_damaged_cache_is_replaced(server, tmp_path):
    save(tmp_path, CLEAN_LIBSVM, "a9a")
    downloads.fetch("a9a").write_text("+1 1:")
    assert_clean(load_dataset("a9a"))


def test_a_wrong_download_is_not_kept(server, tmp_path):
    save(tmp_path, "<html>Please log in</html>", "a9a")
    with pytest.raises(InputError, match="wrong checksum"):
        load_dataset("a9a")
    assert list((tmp_path / "cache" / "datasets").iterdir()) == []


def test_the_servers_refusal_is_named(server):
    with pytest.raises(InputError, match="404"):
        load_dataset("a9a")
    assert server.requests == 1


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("cut", "the transfer was cut short"),
        ("cut, of no stated length", "cut short or altered"),
        ("busy", "503"),
        ("silent", "no connection"),
    ],
)
def test_a_passing_fault_is_retried_and_a_lasting_one_named(server, tmp_path, fault, cause):
    save(tmp_path, CLEAN_LIBSVM, "a9a")
    server.faults = [fault] * 5
    with pytest.raises(InputError, match=cause):
        load_dataset("a9a")
    assert list((tmp_path / "cache" / "datasets").iterdir()) == []
    assert_clean(load_dataset("a9a"))
    assert server.requests == 6


def test_a_certificate_that_is_not_trusted_is_named(server, tmp_path, monkeypatch):
    key = ec.generate_private_key(ec.SECP256R1())
    name, now = x509.Name.from_rfc4514_string("CN=stranger"), datetime.now(UTC)
    unsigned = x509.CertificateBuilder(name, name, key.public_key(), 1, now, now + timedelta(1))
    pem = unsigned.sign(key, hashes.SHA256()).public_bytes(Encoding.PEM)
    pem += key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(save(tmp_path, pem, "stranger.pem"))
    server.finish_request = lambda request, _: context.wrap_socket(request, server_side=True)
    server.handle_error = lambda *_: None
    monkeypatch.setattr(downloads, "BASE_URL", downloads.BASE_URL.replace("http", "https"))
    with pytest.raises(InputError, match=r"CERTIFICATE_VERIFY_FAILED.*REQUESTS_CA_BUNDLE"):
        load_dataset("a9a")


def test_a_missing_file_of_certificates_is_named(server, monkeypatch):
    monkeypatch.setattr(downloads, "BASE_URL", downloads.BASE_URL.replace("http", "https"))
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", "gone.pem")
    with pytest.raises(InputError, match=r"invalid path: gone\.pem"):
        load_dataset("a9a")


def test_a_proxy_that_refuses_is_named_without_its_password(server, monkeypatch):
    monkeypatch.setenv("no_proxy", "nothing")
    monkeypatch.setenv("https_proxy", downloads.BASE_URL.replace("//", "//me:hush@"))
    monkeypatch.setattr(downloads, "BASE_URL", downloads.BASE_URL.replace("http", "https"))
    with pytest.raises(InputError, match="the proxy cannot be used") as caught:
        load_dataset("a9a")
    assert "hush" not in str(caught.value)


def test_a_download_has_the_permissions_of_any_new_file(server, tmp_path):
    save(tmp_path, CLEAN_LIBSVM, "a9a")
    before = os.umask(0o022)
    try:
        assert downloads.fetch("a9a").stat().st_mode & 0o777 == 0o644
    finally:
        os.umask(before)


def test_offline_the_error_says_which_file_to_put_where(server, tmp_path):
    stop(server)
    with pytest.raises(InputError, match="no connection") as caught:
        load_dataset("a9a")
    folder = tmp_path / "cache" / "datasets"
    assert f"save {downloads.BASE_URL}a9a as {folder / 'a9a'}" in str(caught.value)
    save(folder, CLEAN_LIBSVM, "a9a")
    assert_clean(load_dataset("a9a"))


def test_the_users_folder_is_read_and_checked_but_never_changed(server, tmp_path, monkeypatch):
    stop(server)
    monkeypatch.setenv("DPOEM_DATA_DIR", str(tmp_path))
    save(tmp_path, CLEAN_LIBSVM, "a9a")
    assert_clean(load_dataset("a9a"))
    own = save(tmp_path, "+1 1:1\n", "a9a")
    with pytest.raises(InputError, match="checksum"):
        load_dataset("a9a")
    assert own.read_text() == "+1 1:1\n"
