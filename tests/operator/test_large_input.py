"""How each command responds to input that exceeds a limit."""

import json
import re
from pathlib import Path

import pytest

from bursa_cli.shared import credentials
from bursa_client.admin import Admin, AdminError
from bursa_server.config import loader
from bursa_server.errors import InputError
from tests.support.cli import run_cli

LINE_TOO_LONG = "the line is longer than the limit of"


def passwords(count):
    fields = {"do": "user", "name": "many", "accounts": ["demo1"], "password": "x"}
    return f"{json.dumps(fields)}\n".encode() * count


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("script", f":1: {LINE_TOO_LONG} 4,000,000 characters"),
        ("replay", f":1: {LINE_TOO_LONG} 100,000 characters"),
        ("script - --config", ": larger than the limit of 8 MiB"),
        ("admin DIR import", ": larger than the limit of 32 MiB"),
        ("admin DIR send", ": larger than the limit of 4 MiB"),
    ],
)
def test_an_endless_file_is_refused(shared_exchange, command, message):
    words = [shared_exchange.directory if word == "DIR" else word for word in command.split()]
    assert run_cli(*words, "/dev/zero") == (1, "", f"bursa: /dev/zero{message}")


def test_an_endless_credentials_file_is_refused():
    with pytest.raises(InputError, match="larger than the limit of 2 MiB"):
        credentials.read_credentials(Path("/dev/zero"))


def test_a_plain_recording_may_be_as_large_as_a_compressed_one(tmp_path):
    (tmp_path / "f").write_bytes(b"not,1,a,row\n" + (b" " * 99_999 + b"\n") * 700)
    assert re.search("f:1: .* a message has 6 columns", run_cli("replay", tmp_path / "f").err)


def test_what_is_sent_is_measured_as_utf_8(admin):
    padding = (" " * 999 + "\r\n") * 4194
    assert admin("send", "-", stdin=padding.encode("utf-32")).startswith("Applied 0")
    assert admin.refused("send", "-", stdin=padding.encode() + b" " * 305) == (
        "bursa: standard input: larger than the limit of 4 MiB"
    )


def test_no_password_is_hashed_for_a_file_that_is_refused(admin):
    assert "limit of 2,000 passwords" in admin.refused("send", "-", stdin=passwords(2001))
    assert ":2001: not JSON" in admin.refused("send", "-", stdin=passwords(2000) + b"?")


def test_a_message_shortens_the_input_that_it_quotes(admin):
    line = json.dumps({"do": "wait", "at": "x" * 100_000}).encode()
    error = run_cli("script", "-", stdin=line).err
    assert re.fullmatch(r"bursa: standard input:1: 'x{381} \.\.\. x+' is not a time: .*", error)
    assert len(error) == len("bursa: ") + 605
    with pytest.raises(AdminError, match=r"^type: no such choice as 'x{375} \.\.\. x+'; the ch"):
        Admin(admin.exchange.directory).send({"do": "account", "name": "a", "type": "x" * 100_000})


def test_running_out_of_memory_is_a_message(monkeypatch):
    monkeypatch.setattr(loader, "parse", lambda _: bytes(1 << 60))
    assert run_cli("script", "-") == (1, "", "bursa: out of memory")
