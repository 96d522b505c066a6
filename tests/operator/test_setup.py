import json
import logging
import os
import shutil
import stat
import subprocess
import sys

import pytest

from bursa_client import BursaClientError
from bursa_server.config import loader, passwords
from bursa_server.config.directory import ensure_token, remembered_clock
from bursa_server.errors import InputError
from bursa_server.runtime import logs
from bursa_sim import Sandbox
from tests.support.cli import run_cli
from tests.support.repository import ROOT, code_blocks

EXTRAS = {"aiohttp", "matplotlib", "hdrh", "nats", "liquibook", "orderly_chaos", "numpy"}


def test_a_sandbox_has_private_credentials_that_match_its_hashes(tmp_path):
    assert run_cli("init", tmp_path, "--sandbox").code == 0
    for name in ("credentials.json", "exchange.toml"):
        assert stat.S_IMODE((tmp_path / name).stat().st_mode) == 0o600
    credentials = json.loads((tmp_path / "credentials.json").read_text())
    users = loader.load(tmp_path).settings.users
    assert list(users) == [f"demo{number}" for number in range(1, 9)]
    assert len(set(credentials.values())) == 8
    assert all(passwords.matches(credentials[name], users[name].password_hash) for name in users)


def test_a_journal_without_its_configuration_is_not_sent_to_init(tmp_path):
    (tmp_path / "journal").mkdir()
    with pytest.raises(InputError, match="there is a journal: restore it from a backup"):
        loader.load(tmp_path)


def test_init_adds_no_user_and_overwrites_nothing(tmp_path):
    run_cli("init", tmp_path)
    assert loader.load(tmp_path).settings.users == {}
    (tmp_path / "exchange.toml").write_text("# mine")
    outcome = run_cli("init", tmp_path, "--sandbox")
    assert (outcome.code, "exists already" in outcome.err) == (1, True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "exchange.toml": "# mine"
    }


def test_a_sandbox_refuses_what_init_refuses(tmp_path):
    for users in (0, 100):
        assert "--users" in run_cli("init", tmp_path, "--sandbox", "--users", users).failure
        with pytest.raises(BursaClientError, match=f"users must be from 1 to 99, not {users}"):
            Sandbox(users=users, directory=tmp_path).start()
    (tmp_path / "journal").mkdir()
    with pytest.raises(BursaClientError, match="journal exists already"):
        Sandbox(directory=tmp_path).start()


def test_a_huge_token_or_clock_file_is_refused_unread(tmp_path):
    for name, read in (("admin.token", ensure_token), ("simulated-clock", remembered_clock)):
        (tmp_path / name).touch(0o600)
        os.truncate(tmp_path / name, 1 << 40)
        with pytest.raises(InputError, match=f"{name} is larger than the limit of 64 KiB"):
            read(tmp_path)


def test_the_token_persists_and_must_be_private(tmp_path):
    assert ensure_token(tmp_path) == ensure_token(tmp_path)
    (tmp_path / "admin.token").chmod(0o640)
    with pytest.raises(InputError, match="chmod 600"):
        ensure_token(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_configuration_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = '[accounts."Ștefan"]\ncollateral = 0.1\n'
    (tmp_path / "exchange.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert loader.load(tmp_path) == loader.parse(text)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[gateway]\nlisten = \n", "line 2"),
        (b"\n# Pia\xfea\n", ":2: not UTF-8"),
        (b"[gatway]", "unknown key 'gatway'; did you mean 'gateway'?"),
        (b"[feed]\ntll = 1", "feed: unknown key 'tll'; did you mean 'ttl'?"),
        (b"[feed]\nttl = 256", "feed.ttl: expected int <= 255"),
        (b'[admin]\nlisten = "0.0.0.0:7103"', "admin: listen must be a loopback address"),
        (b'[journal]\ndurability = "no"', "journal.durability: no such choice as 'no'; the choi"),
        (b"[products.TEL]\nticks = [{tik = 1}]", "TEL.ticks[0]: unknown key 'tik'; did you mean"),
        (b"[products.EUR]\ndecimals = 4", "products.EUR: the key 'multiplier' is missing"),
        (b'[users.a]\naccounts = ["a", ""]', "accounts[1]: not a valid name or value; an account"),
        (b'[users.a]\naccounts = []\npassword_hash = "x"', "with `bursa password`"),
        (b'[journal.jetstream]\nservers = ["a:1"]\nstream = "a.b"', "a stream's name is 1 to 32"),
        (b"[users.a]\naccounts = [123]", "accounts[0]: expected str, got int"),
        (b"[products.eur]", "a root is 1 to 8"),
        (b'[users."ana maria"]\naccounts = ["a"]', "a user name is 1 to 64"),
        (b'[users.a]\naccounts = []\npassword_hash = "hunter2"', "users.a.password_hash: not a"),
        (b'[users.a]\naccounts = []\npassword = "hunter2"', "users.a: unknown key 'password'"),
    ],
)
def test_a_configuration_error_names_the_file_and_the_line_or_key(tmp_path, content, message):
    (tmp_path / "exchange.toml").write_bytes(content)
    with pytest.raises(InputError) as caught:
        loader.load(tmp_path)
    assert str(caught.value).startswith(str(tmp_path / "exchange.toml"))
    assert message in str(caught.value)
    assert "hunter2" not in str(caught.value)


def test_the_manuals_examples_load():
    examples = code_blocks("configuration.md", "toml")
    assert "EUR" in loader.parse("\n".join(examples)).settings.products


@pytest.fixture
def log():
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    yield logging.getLogger("bursa.gateway")
    root.handlers[:] = handlers
    root.setLevel(level)


def test_a_name_cannot_forge_a_log_line(log, capsys):
    name = 'a"\nlevel=error'
    logs.configure(as_json=False)
    log.info("login", extra={"user": name})
    logs.configure(as_json=True)
    log.info("login", extra={"user": name, "level": "forged"})
    plain, structured = capsys.readouterr().err.splitlines()
    assert plain.endswith(' level=info event=login user="a\\"\\nlevel=error"')
    record = json.loads(structured)
    assert (record["level"], record["event"], record["user"]) == ("info", "login", name)


def test_a_flood_of_one_event_is_muted_for_the_rest_of_its_second(log, capsys):
    logs.configure(as_json=False)
    for created in [1.5] * 500 + [2.0]:
        log.handle(logging.makeLogRecord({"msg": "x", "levelno": 20, "created": created}))
    lines = capsys.readouterr().err.splitlines()
    assert (len(lines), "muted=" in lines[-2]) == (logs.MAX_REPEATS + 1, True)


def imported(trace):
    return {line.split("|")[-1].strip().split(".")[0] for line in trace if "import time:" in line}


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "bursa_cli", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    modules = imported(done.stderr.splitlines())
    heavy = {"asyncio", "uvloop", "msgspec", "holidays", "prometheus_client", "bursa_server"}
    assert "typer" in modules
    assert modules & (EXTRAS | heavy) == set()


def test_the_server_imports_no_extra_and_logs_json(tmp_path):
    run_cli("init", tmp_path, "--free-ports")
    command = [sys.executable, "-X", "importtime", "-m", "bursa_cli", "serve", tmp_path]
    with (
        open(tmp_path / "log", "w") as errors,
        subprocess.Popen(
            [*command, "--json-logs"], stdout=subprocess.PIPE, stderr=errors
        ) as server,
    ):
        try:
            assert server.stdout.readline()
            assert "real clock" in run_cli("admin", tmp_path, "clock", "2090-01-01").err
        finally:
            server.terminate()
    lines = (tmp_path / "log").read_text().splitlines()
    assert "uvloop" in imported(lines)
    assert imported(lines) & EXTRAS == set()
    events = [json.loads(line)["event"] for line in lines if "import time:" not in line]
    assert ("ready" in events, events[-1], server.returncode) == (True, "stopped", 0)


def tool(name, *arguments):
    if shutil.which(name) is None:
        pytest.skip(f"{name} is not installed")
    done = subprocess.run([name, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stderr


def test_the_alerts_fire_when_they_should():
    tool("promtool", "check", "config", ROOT / "deploy/prometheus/prometheus.yml")
    tool("promtool", "test", "rules", ROOT / "deploy/prometheus/alerts_test.yml")


def test_systemd_accepts_the_unit(tmp_path):
    unit = (ROOT / "deploy/bursa.service").read_text()
    path = tmp_path / "bursa.service"
    path.write_text(unit.replace("/opt/bursa/bin/bursa", os.path.realpath(sys.executable)))
    assert "bursa.service" not in tool("systemd-analyze", "verify", path)
