"""Signed cards that open an attempt, and the pairwise masks that follow from them."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from typing import NamedTuple, cast

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from dpoem.sites.messages import Damaged
from dpoem.sites.roster import Roster

MASK_BYTES = 272
MODULUS = 2 ** (8 * MASK_BYTES)
_ECDSA = ec.ECDSA(hashes.SHA256())


class Card(NamedTuple):
    """A site is ready for an attempt, has finished `runs` runs, and will use this key once."""

    site: str
    process: str
    attempt: int
    runs: int
    public_key: str
    signature: str = ""

    def signed(self, roster: Roster) -> Card:
        return self._replace(signature=roster.key.sign(self._statement(), _ECDSA).hex())

    def verify(self, roster: Roster) -> None:
        try:
            key = cast(ec.EllipticCurvePublicKey, roster.sites[self.site].certificate.public_key())
            key.verify(bytes.fromhex(self.signature), self._statement(), _ECDSA)
        except (KeyError, ValueError, InvalidSignature):
            raise Damaged("a card that its site did not sign") from None

    def _statement(self) -> bytes:
        return json.dumps(["dpoem card", *self[:-1]]).encode()


def nonce(cards: Mapping[str, Card]) -> str:
    """An attempt's name, which is new if any one card is."""
    return hashlib.sha256(json.dumps(sorted(cards.values())).encode()).hexdigest()[:32]


class Masks:
    """Each pair of sites shares a key stream, which the first adds and the second subtracts."""

    def __init__(self, site: str, secret: X25519PrivateKey, cards: Mapping[str, Card]) -> None:
        self._streams = []
        salt = nonce(cards).encode()
        for other in cards.keys() - {site}:
            theirs = X25519PublicKey.from_public_bytes(bytes.fromhex(cards[other].public_key))
            key = HKDF(hashes.SHA256(), 32, salt, b"dpoem masks").derive(secret.exchange(theirs))
            stream = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()
            self._streams.append((1 if site < other else -1, stream))

    def draw(self, count: int) -> list[int]:
        totals = [0] * count
        for sign, stream in self._streams:
            noise = stream.update(bytes(count * MASK_BYTES))
            for index in range(count):
                start = index * MASK_BYTES
                totals[index] += sign * int.from_bytes(noise[start : start + MASK_BYTES], "little")
        return [total % MODULUS for total in totals]
