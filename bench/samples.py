"""Checks the rig's sampled answers, with arithmetic from TS 33.220 and TS 33.223 that shares no code with the product."""

import hmac
from pathlib import Path

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from harness import require

# What rig.rs asks for, and what its HSS sends.
NAF_ID = b"push.home.example\x01\0\0\0\x05"
LABEL = b"USIM"
AUTN = b"\x07" * 16
CK_MASK, IK_MASK = 0x55, 0xAA


def derive(rand: bytes, impi: str, name: bytes) -> bytes:
    ks = bytes(octet ^ mask for mask in (CK_MASK, IK_MASK) for octet in rand)
    parameters = (b"gba-me", rand, impi.encode(), name)
    return hmac.digest(ks, b"\x01" + b"".join(each + len(each).to_bytes(2) for each in parameters), "sha256")


def counter_mode(key: bytes, iv: bytes, text: bytes) -> bytes:
    """Only the low 16 bits of the counter count."""
    start = int.from_bytes(iv[14:])
    counters = b"".join(iv[:14] + ((start + block) & 0xFFFF).to_bytes(2) for block in range(len(text) // 16 + 1))
    stream = Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(counters)
    return bytes(a ^ b for a, b in zip(text, stream, strict=False))


def expected_gpi(rand: bytes, impi: str, ptid: str, sampled: bytes) -> bytes:
    """The expiry is taken from the sampled GPI, since the rig does not record it."""
    integrity, key, iv = (derive(rand, impi, b"GPI_" + use)[16:] for use in (b"integrity", b"confidentiality", b"IV"))
    head = b"\x10" + rand + AUTN + bytes([len(LABEL)]) + LABEL
    expiry = counter_mode(key, iv, sampled[len(head) :])[1 + len(NAF_ID) :][:4]
    body = head + counter_mode(key, iv, bytes([len(NAF_ID)]) + NAF_ID + expiry + bytes([len(ptid)]) + ptid.encode())
    return body + hmac.digest(integrity, body + bytes(4), "sha256")[:4]


def verify(samples: Path) -> None:
    """A BSF's figure counts only if its sampled answers carry fresh vectors, the right key and the right GPI."""
    rands: set[bytes] = set()
    for impi, ptid, key, gpi_hex in map(str.split, samples.read_text().splitlines()):
        gpi = bytes.fromhex(gpi_hex)
        rand = gpi[1:17]
        require(rand not in rands, "a fresh vector for each push")
        require(key == derive(rand, impi, NAF_ID).hex(), "the right Ks_NAF")
        require(gpi == expected_gpi(rand, impi, ptid, gpi), "the right GPI")
        rands.add(rand)
    require(rands, "samples")
