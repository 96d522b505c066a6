"""Tests `bursa fix` as a process, with QuickFIX and with TLS."""

import json
import ssl
import subprocess
import sys
from types import SimpleNamespace

import pytest

from bursa_loadtest.bench.fix import run_bridge
from bursa_sim.child_process import BURSA
from tests.fix.client import RawFixClient, order
from tests.support.pages import run_page
from tests.support.processes import run_bursa
from tests.support.repository import ROOT

ANYWHERE = ["--listen", "127.0.0.1:0", "--with-parent"]


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_quickfix_trades_through_kills_of_the_bridge_and_the_exchange():
    assert "each once, and no reject" in python("-m", "tests.fix.kills", "2")


def test_the_example_trades(sandbox):
    with run_bridge([*BURSA, "fix", sandbox.directory, *ANYWHERE]) as (address, _):
        shown = python("examples/fix_trader.py", sandbox.directory, str(address.port))
        second = run_bursa("fix", sandbox.directory, *ANYWHERE)
    assert [line.split("|150=")[1][0] for line in shown.splitlines()] == ["0", "5", "4"]
    assert "another bridge is using it" in second.stderr


async def test_tls_on_both_sides(open_venue, tls_files):
    certificate, key = tls_files
    venue = await open_venue(f'[gateway]\ntls_certificate = "{certificate}"\ntls_key = "{key}"')
    options = ["--tls-certificate", certificate, "--tls-key", key, "--gateway-ca", certificate]
    options += ["--max-connections", "2", "--ignore-tags", "1028, 1031"]
    with run_bridge([*BURSA, "fix", venue.directory, *options, *ANYWHERE]) as (address, _):
        client = RawFixClient(SimpleNamespace(address=address), "alice")
        idle = [await RawFixClient(client.bridge, "").connect() for _ in range(3)]
        assert await idle[0].receive_until_closed() == []
        # The last one is still open, so it was the limit that closed the first, and not a timeout.
        trust = ssl.create_default_context(cafile=certificate)
        await idle[2].writer.start_tls(trust, server_hostname=address.host)
        await client.send_logon()
        assert await client.receive_until_closed() == []
        await client.log_on("141=Y", ssl=trust)
        await client.send_and_expect(order("a", "1031=Y"), "8 150=0")
        await client.send_and_expect("5", "5")
        assert await client.receive_until_closed() == []


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ("--gateway a:1", "give DIR, or --feed"),
        ("--gateway a:1 --feed a:2", "give DIR, or --store"),
        ("--ignore-tags 1028,x", "--ignore-tags: 'x' is not a tag"),
        ("--ignore-tags 115,44", "--ignore-tags: the bridge reads Price (44)"),
        ("nowhere", "nowhere is not an exchange"),
        ("--gateway a:1,b", "--gateway: 'b' is not an address"),
        (
            "--gateway a:1 --feed a:2 --tls-certificate x --tls-key y",
            "cannot use x with y: No such",
        ),
    ],
)
def test_a_wrong_option_gives_a_clear_error(arguments, error):
    done = run_bursa("fix", *arguments.split())
    assert (done.returncode, error in done.stderr) == (1, True), done.stderr


def test_a_quick_run_of_the_benchmark_prints_its_figures(tmp_path):
    done = run_bursa("bench", "fix", "--quick", "--json", "--dir", tmp_path)
    assert done.returncode == 0, done.stderr
    assert [figure["value"] > 0 for figure in json.loads(done.stdout)["figures"]] == [True] * 3


def test_the_guide_to_failures(tmp_path):
    on_a_free_port = {"--with fix": "--with 'fix --listen 127.0.0.1:0'"}
    run_page("fix-failures.md", tmp_path, substitutes=on_a_free_port)
