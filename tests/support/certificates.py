"""Makes TLS certificates for 127.0.0.1. A test that needs one is skipped without openssl."""

import shutil
import subprocess

import pytest

_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
_NAMES = "subjectAltName=IP:127.0.0.1"


def make_self_signed(directory):
    """Returns the paths of a new certificate, which is its own authority, and of its key."""
    files = "-keyout key.pem -out cert.pem"
    _openssl(directory, f"req -x509 {_KEY} -days 2 -subj /CN=test -addext {_NAMES} {files}")
    return directory / "cert.pem", directory / "key.pem"


def make_certificates(directory):
    """Makes `ca.pem`, and for `node.key` a `valid.pem` and an `expired.pem`."""
    sign = "x509 -req -in node.csr -CA ca.pem -CAkey ca.key -extfile names"
    (directory / "names").write_text(f"{_NAMES}\nauthorityKeyIdentifier=keyid")
    for command in (
        f"req -x509 {_KEY} -subj /CN=ca -keyout ca.key -out ca.pem -addext keyUsage=keyCertSign",
        f"req {_KEY} -subj /CN=node -keyout node.key -out node.csr",
        f"{sign} -days 2 -out valid.pem",
        # This certificate expires at the moment when it is made.
        f"{sign} -days 0 -out expired.pem",
    ):
        _openssl(directory, command)


def _openssl(directory, command):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    subprocess.run(["openssl", *command.split()], cwd=directory, check=True, capture_output=True)
