"""Generates, hashes and verifies passwords.

The configuration and the journal hold only salted scrypt hashes. A sandbox also keeps its users'
plain passwords, in `credentials.json`.
"""

import hashlib
import hmac
import re
import secrets
import string
from typing import Final

from bursa_server.errors import InputError

# The base 2 logarithm of scrypt's cost parameter, N.
COST: Final = 14
# A lower cost is enough for a password from `generate`, which has 59 random bits.
RANDOM_PASSWORD_COST: Final = 10


def generate() -> str:
    """Returns a random password of 10 characters, the most that SoupBinTCP allows."""
    return "".join(secrets.choice(string.ascii_letters + string.digits) for _ in range(10))


def hash_password(password: str, cost: int = COST) -> str:
    """Returns a salted hash in the form `scrypt$log2(N)$r$p$salt$key`.

    Hashing is slow by design, so do not call this on the event loop. Raises InputError if the
    password is not valid.
    """
    if not re.fullmatch(r"[!-~]{1,10}", password):
        raise InputError("a password is 1 to 10 ASCII characters without spaces")
    salt = secrets.token_bytes(16)
    return f"scrypt${cost}$8$1${salt.hex()}${_derive(password, salt, cost, 8, 1).hex()}"


def matches(password: str, stored: str) -> bool:
    """Returns whether a password matches a stored hash.

    If `stored` is empty, the check fails but takes the usual time, so that timing does not reveal
    which users exist.
    """
    if not stored:
        _derive(password, bytes(16), COST, 8, 1)
        return False
    _, cost, block_size, parallelism, salt, key = stored.split("$")
    try:
        derived = _derive(
            password, bytes.fromhex(salt), int(cost), int(block_size), int(parallelism)
        )
    except ValueError:
        return False
    return hmac.compare_digest(derived, bytes.fromhex(key))


def quick_hash(password: str, stored: str) -> bytes:
    """Returns a cheaper hash of a password that has already matched `stored`.

    A leader shares these hashes with its standbys, so that logins are fast after a takeover. They
    are never stored. The salt is `stored`, so a change of password invalidates the result.
    """
    return _derive(password, stored.encode(), RANDOM_PASSWORD_COST, 8, 1)[:16]


def _derive(password: str, salt: bytes, cost: int, block_size: int, parallelism: int) -> bytes:
    return hashlib.scrypt(
        password.encode(),
        salt=salt,
        n=1 << cost,
        r=block_size,
        p=parallelism,
        maxmem=1 << 28,
        dklen=32,
    )
