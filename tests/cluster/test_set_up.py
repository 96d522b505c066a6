"""Migration, credentials, and the errors that a wrong configuration causes."""

import asyncio
import json
import re
import shutil
import subprocess
import sys
import tomllib
from contextlib import closing
from http.client import HTTPConnection

import nats
import pytest

from bursa_loadtest.replicated.nats import NatsCluster, free_port, nats_server
from bursa_server.cluster.migrate import migrate
from bursa_server.config import loader
from bursa_server.config.tables import JetStreamConfig
from bursa_server.errors import InputError, StorageError
from bursa_server.journal import segments
from tests.cluster.venue import ClusterVenue
from tests.support.constants import REFERENCE, TEL
from tests.support.processes import run_bursa
from tests.support.repository import ROOT, manual_text
from tests.support.waiting import TIMEOUT_S

DEPLOY = ROOT / "deploy" / "cluster"


async def lead_and_trade(venue, node):
    await node.lead()
    await node.send(REFERENCE)
    await venue.rest_orders(node, 3)
    return node


async def call_stream_api(cluster, verb, body=None):
    client = await nats.connect(
        cluster.servers, user="bursa", password=cluster.password, connect_timeout=TIMEOUT_S
    )
    reply = await client.request(
        f"$JS.API.STREAM.{verb}", json.dumps(body).encode() if body else b"", 30
    )
    await client.close()
    assert "error" not in json.loads(reply.data)


async def test_a_local_directory_moves_onto_the_stream(venue):
    node = await lead_and_trade(venue, venue.local())
    stream, book = await venue.stream_of(node), await node.view(f"book/{TEL}")
    await node.crash()
    node.configure(venue.jetstream())
    with pytest.raises(InputError, match=r"has a local journal: move it .* `bursa migrate"):
        await node.lead()

    done = await asyncio.to_thread(run_bursa, "migrate", node.directory)
    # On a busy machine a node may answer the sync check too late, which only logs a warning.
    errors = [line for line in done.stderr.splitlines() if "cannot confirm that every" not in line]
    assert (done.returncode, errors) == (0, [])
    record = await migrate(node.directory, loader.load(node.directory))
    assert f"as of record {record}." in done.stdout

    await node.lead()
    standby = await venue.member().follow(node)
    await node.stop()
    await standby.becomes("ok")
    assert (await venue.stream_of(standby), await standby.view(f"book/{TEL}")) == (stream, book)


async def test_migration_leaves_a_stream_that_is_in_use_alone(venue):
    await venue.member().lead()
    node = await lead_and_trade(venue, venue.local())
    await node.stop()
    toml = (node.directory / "exchange.toml").read_text()
    node.configure(venue.jetstream())
    with pytest.raises(InputError, match="holds another exchange already"):
        await migrate(node.directory, loader.load(node.directory))
    (node.directory / "exchange.toml").write_text(toml)
    await node.lead()


async def test_a_replicated_directory_is_not_served_alone_or_on_another_stream(venue):
    node = await lead_and_trade(venue, venue.member())
    await node.stop()
    await venue.member(stream=f"{venue.stream}-other").lead()
    node.configure(venue.jetstream(stream=f"{venue.stream}-other"))
    with pytest.raises(StorageError, match="is a copy of another exchange"):
        await node.lead()

    shutil.copy(venue.local().directory / "exchange.toml", node.directory)
    with pytest.raises(InputError, match="serving it alone would fork that history"):
        await node.lead()
    (node.directory / "replica.json").unlink()
    await node.lead()
    assert node.replica.market.users["demo1"].open_orders == 3


async def test_a_lost_stream_stops_the_start_and_can_be_seeded_again(venue, cluster):
    node = await lead_and_trade(venue, venue.member())
    await node.stop()
    await call_stream_api(cluster, f"DELETE.{venue.stream}")
    with pytest.raises(StorageError, match="NATS has no stream"):
        await node.lead()
    await migrate(node.directory, loader.load(node.directory))
    await node.lead()
    assert node.replica.market.users["demo1"].open_orders == 3


async def test_a_damaged_copy_of_a_lost_stream_does_not_begin_a_new_exchange(venue, cluster):
    node = await lead_and_trade(venue, venue.member())
    await node.crash()
    (node.directory / segments.name_of(1)).write_bytes(b"rot" * 100)
    await call_stream_api(cluster, f"PURGE.{venue.stream}")
    with pytest.raises(StorageError, match="has fewer records than this directory"):
        await node.lead()


async def test_an_unsafe_stream_is_refused(venue, cluster):
    unsafe = {"name": venue.stream, "subjects": [f"bursa.{venue.stream}.>"], "storage": "memory"}
    await call_stream_api(cluster, f"CREATE.{venue.stream}", unsafe | {"max_age": 10**12})
    with pytest.raises(InputError, match=r"storage is .*; max_age is .*; num_replicas is 1, not 3"):
        await venue.member().lead()


async def test_a_cluster_that_does_not_sync_is_refused(tmp_path):
    with (
        NatsCluster(sync_interval="2m") as unsynced,
        pytest.raises(InputError, match="sync_interval"),
    ):
        await ClusterVenue(tmp_path, unsynced).member().lead()


async def test_a_wrong_password_is_named_and_not_shown(venue, tmp_path, caplog):
    (tmp_path / "wrong").write_text("not-the-password\n")
    with pytest.raises(InputError, match=r"cannot log in .*Authorization Violation") as refusal:
        await venue.member(password_file=str(tmp_path / "wrong")).lead()
    assert "not-the-password" not in f"{refusal.value}{caplog.text}"


async def test_a_password_file_may_be_saved_by_any_editor(venue, cluster):
    node = venue.member(password_file="nats.password")
    (node.directory / "nats.password").write_text(f"{cluster.password}\r\n", "utf-8-sig")
    await node.lead()


async def test_tls_checks_both_sides_and_never_falls_back(venue, tmp_path, tls_files):
    crt, key = map(str, tls_files)
    with pytest.raises(InputError, match=r"cannot log in .*secure connection"):
        await venue.member(tls_ca=crt).lead()
    tls = f'tls {{ cert_file: "{crt}", key_file: "{key}", ca_file: "{crt}", verify: true }}'
    with NatsCluster(extra=tls) as secure:
        venue.cluster = secure
        with pytest.raises(InputError, match="certificate verify failed"):
            await venue.member().lead()
        with pytest.raises(InputError, match="cannot log in"):
            await venue.member(tls_ca=crt).lead()
        node = await lead_and_trade(
            venue, venue.member(tls_ca=crt, tls_certificate=crt, tls_key=key)
        )
        await node.stop()


async def test_without_nats_it_waits_and_says_why(venue):
    server = f"127.0.0.1:{free_port()}"
    node = await venue.member(servers=[server]).start().becomes("no_quorum")
    health = HTTPConnection(node.server.endpoints["admin"], timeout=60)
    with closing(health):
        await asyncio.to_thread(health.request, "GET", "/health")
        answer = await asyncio.to_thread(health.getresponse)
        text = f"no quorum: cannot reach NATS ({server}: connection refused)"
        assert (answer.status, json.load(answer)) == (503, {"status": text, "state": "no_quorum"})
    await node.stop()


@pytest.mark.parametrize(
    ("toml", "problem"),
    [
        ("servers = []", "servers"),
        ('servers = ["nats://bursa:secret@a:4222"]', "host:port, with no scheme or password"),
        ('servers = ["a:99999"]', "not an address"),
        ('servers = ["a:1"]\nstream = "a.b"', "stream"),
        ('servers = ["a:1"]\nreplicas = 1', "replicas"),
        ('servers = ["a:1"]\nuser = "u"', "both user and password_file"),
        ('servers = ["a:1"]\ntls_certificate = "c"\ntls_key = "k"', "needs tls_ca"),
        ('servers = ["a:1"]\nlease_ms = 2', "lease_ms"),
        ('servers = ["a:1"]\n[journal]\ndurability = "os"', "only to a local journal"),
    ],
)
def test_bad_settings_are_named(toml, problem):
    with pytest.raises(InputError, match=problem) as refusal:
        loader.parse(f"[journal.jetstream]\n{toml}")
    assert "secret" not in str(refusal.value)


def test_an_empty_file_is_no_configuration(tmp_path):
    (tmp_path / "exchange.toml").write_text("\n")
    with pytest.raises(InputError, match="is empty"):
        loader.load(tmp_path)


def test_a_single_server_does_not_import_nats():
    check = "import sys, bursa_cli.main, bursa_server.server; sys.exit('nats' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


def make_password(directory, password=None):
    if password is not None:
        (directory / "nats.password").write_text(password)
    script = [DEPLOY / "make-password.sh"]
    return subprocess.run(script, cwd=directory, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("node", ["nats1", "nats2", "nats3"])
def test_the_deployment_files_are_valid_only_with_a_password(tmp_path, tls_files, node):
    for path in DEPLOY.glob("*.conf"):
        text = re.sub(r"/etc/nats/(ca|node)\.pem", str(tls_files[0]), path.read_text())
        (tmp_path / path.name).write_text(text.replace("/etc/nats/node.key", str(tls_files[1])))
    check = [nats_server(), "-t", "-c", tmp_path / f"{node}.conf"]
    for cause in ("password.conf", "BURSA_NATS_PASSWORD"):
        outcome = subprocess.run(check, capture_output=True, text=True, check=False)
        assert (outcome.returncode, cause in outcome.stderr) == (1, True)
        (tmp_path / "password.conf").touch()
    make_password(tmp_path)
    subprocess.run(check, check=True)
    assert len((tmp_path / "nats.password").read_text()) == 48


@pytest.mark.parametrize("password", ["12345678", "abc;def\n", "$HOME #1 \\n\"' {true}"])
async def test_a_node_takes_the_password_as_it_is_written(tmp_path, password):
    make_password(tmp_path, password)
    port = free_port()
    (tmp_path / "node.conf").write_text(
        f'include password.conf\nlisten: "127.0.0.1:{port}"\n'
        "authorization { user: bursa, password: $BURSA_NATS_PASSWORD }"
    )
    command = [nats_server(), "-c", tmp_path / "node.conf"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as node:
        try:
            assert any("Server is ready" in line for line in node.stderr)
            login = {"user": "bursa", "password": password.strip(), "allow_reconnect": False}
            await (
                await nats.connect(f"127.0.0.1:{port}", connect_timeout=TIMEOUT_S, **login)
            ).close()
        finally:
            node.kill()


@pytest.mark.parametrize("password", ["", " \n", "two\nlines", "$2a$11$hash"])
def test_a_password_that_a_node_would_misread_is_refused(tmp_path, password):
    outcome = make_password(tmp_path, password)
    assert (outcome.returncode, "nats.password must be" in outcome.stderr) == (1, True)
    assert not (tmp_path / "password.conf").exists()


def test_the_example_table_is_valid_and_the_manual_has_every_key():
    text = (DEPLOY / "journal.toml").read_text()
    servers = tomllib.loads(text)["journal"]["jetstream"]["servers"]
    assert loader.parse(text).journal.jetstream.servers == tuple(servers)
    manual = manual_text("configuration.md")
    assert [key for key in JetStreamConfig.__struct_fields__ if f"`{key}`" not in manual] == []
