"""A site's private key, and the self-signed certificate by which the others know it."""

import logging
import os
import re
import uuid
from datetime import UTC, datetime, timedelta
from pathlib import Path

import chardet
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID

from dpoem.errors import InputError

log = logging.getLogger(__name__)

Key = ec.EllipticCurvePrivateKey
PEM = serialization.Encoding.PEM
# A site is known by its whole certificate, so all can carry one host name, which tells nothing.
TLS_NAME = "site.dpoem.invalid"
# A certificate that cannot issue others, so that trusting it trusts no other key.
_EXTENSIONS = (
    x509.BasicConstraints(ca=False, path_length=None),
    x509.KeyUsage(True, *[False] * 8),  # signatures only: gRPC ignores ca=False in a root
    x509.SubjectAlternativeName([x509.DNSName(TLS_NAME)]),
)


def write_keys(name: str, folder: Path, days: int = 730) -> tuple[Path, Path]:
    if not re.fullmatch(r"\w[\w .-]*", name) or len(name.encode()) > 64:
        raise InputError(f"Name a site with up to 64 letters, digits or hyphens, not {name!r}.")
    key_path, certificate_path = folder / f"{name}.key", folder / f"{name}.crt"
    for path in (key_path, certificate_path):
        if os.path.lexists(path):
            raise InputError(f"{path} exists and is left as it is: move it away to make new keys.")
    key = ec.generate_private_key(ec.SECP256R1())
    certificate = certify(name, key, datetime.now(UTC) + timedelta(days=days))
    with open(key_path, "xb", opener=owner_only) as file:
        file.write(key_pem(key))
    certificate_path.write_bytes(certificate.public_bytes(PEM))
    return key_path, certificate_path


def certify(name: str, key: Key, until: datetime) -> x509.Certificate:
    # TLS finds a trusted certificate by its subject, so no two may share one.
    parts = {NameOID.COMMON_NAME: name, NameOID.SERIAL_NUMBER: uuid.uuid4().hex}
    subject = x509.Name([x509.NameAttribute(*part) for part in parts.items()])
    since = min(datetime.now(UTC), until) - timedelta(days=1)  # clocks differ
    serial = x509.random_serial_number()
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), serial, since, until)
    for extension in _EXTENSIONS:
        builder = builder.add_extension(extension, critical=True)
    return builder.sign(key, hashes.SHA256())


def read_certificate(path: Path) -> x509.Certificate:
    text = read_text(path)
    try:
        certificate = x509.load_pem_x509_certificate(text.encode())
    except ValueError:
        raise InputError(f"{path} is not a certificate: list the site's .crt file.") from None
    found = [extension.value for extension in certificate.extensions]
    if any(extension not in found for extension in _EXTENSIONS):
        raise InputError(f"{path} was not made by `dpoem-site keys`: make the site's keys with it.")
    since, until = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if datetime.now(UTC) > until:
        raise InputError(f"{path} expired on {until:%Y-%m-%d}: its site needs new keys.")
    if datetime.now(UTC) < since:
        raise InputError(f"{path} is valid only from {since:%Y-%m-%d}: check this machine's clock.")
    return certificate


def read_key(path: Path, site: str, certificate: x509.Certificate) -> Key:
    text = read_text(path)
    try:
        key = serialization.load_pem_private_key(text.encode(), password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(f"{path} is not a key from `dpoem-site keys`.") from None
    if not isinstance(key, Key) or key.public_key() != certificate.public_key():
        raise InputError(f"The key {path} does not match the certificate listed for {site}.")
    if os.name == "posix" and path.stat().st_mode & 0o077:
        log.warning("Other users of this machine can read %s: give it mode 600.", path)
    return key


def read_text(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}).") from None
    found = chardet.detect(content, include_encodings=("utf8", "utf-8-sig", "utf16", "cp1252"))
    return content.decode(found["encoding"] or "utf8", errors="replace")


def key_pem(key: Key) -> bytes:
    return key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def fingerprint(certificate: x509.Certificate) -> str:
    return certificate.fingerprint(hashes.SHA256()).hex()


def owner_only(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
