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

from bursa_protocol.login_options import MAX_PASSWORD_CHARS
from bursa_server.errors import InputError

# The base 2 logarithm of scrypt's cost parameter, N.
COST: Final = 14
# A lower cost is enough for a password from `generate`, which has 59 random bits.
RANDOM_PASSWORD_COST: Final = 10


def generate() -> str:
    """Returns a random password of 10 characters, which plain SoupBinTCP can carry."""
    return "".join(secrets.choice(string.ascii_letters + string.digits) for _ in range(10))


def check(password: str) -> None:
    """Raises InputError unless the text can be a password."""
    if len(password) > MAX_PASSWORD_CHARS or not re.fullmatch(r"[!-~]([ -~]*[!-~])?", password):
        raise InputError(
            f"a password is 1 to {MAX_PASSWORD_CHARS} ASCII characters, with no space at either end"
        )


def hash_password(password: str, cost: int = COST) -> str:
    """Returns a salted hash in the form `scrypt$log2(N)$r$p$salt$key`.

    Hashing is slow by design, so do not call this on the event loop. Raises InputError if the
    password is not valid.
    """
    check(password)
    salt = secrets.token_bytes(16)
    return f"scrypt${cost}$8$1${salt.hex()}${_derive(password, salt, cost, 8, 1).hex()}"


def matches(password: str, stored: str) -> bool:
    """Returns whether a password matches a stored hash.

    A failure takes the usual time even if `stored` is empty or is the cheap hash of a random
    password, so that timing does not reveal which users exist.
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
    if hmac.compare_digest(derived, bytes.fromhex(key)):
        return True
    return int(cost) == RANDOM_PASSWORD_COST and matches(password, "")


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
