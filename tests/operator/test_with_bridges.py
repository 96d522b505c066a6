"""`bursa serve --with` starts the bridges, restarts them and stops them."""

import asyncio
import os
import re
import signal
import socket

import aiohttp
import pytest

from bursa_client.admin import read_endpoints
from bursa_loadtest.replicated.nats import free_port
from bursa_protocol import Address
from tests.support.cli import run_cli
from tests.support.processes import processes_naming, run_bursa, start_bursa
from tests.support.repository import manual_text
from tests.support.websocket_client import WebSocketClient

CLOCK = ("--clock", "2008-04-14T11:00")


@pytest.fixture
def directory(tmp_path):
    run_cli("init", tmp_path, "--sandbox", "--free-ports", "--users", 1)
    return tmp_path


async def next_start(server, bridge):
    """Returns the process id from the log's next line about the start of a bridge."""
    async for line in server.stderr:
        if found := re.search(rf"a bridge started.* bridge={bridge} pid=(\d+)", line.decode()):
            return int(found[1])
    raise AssertionError("the server exited")


async def test_bridges_are_started_restarted_on_their_ports_and_stopped(directory):
    async with start_bursa("serve", directory, *CLOCK, "--with", "web,fix") as server:
        printed = [(await server.stdout.readline()).decode().strip() for _ in range(3)]
        endpoints = read_endpoints(directory)
        page = f"http://{endpoints['web']}/"
        assert printed[1:] == [f"Trade at {page}", f"Taking FIX 4.4 at {endpoints['fix']}"]

        os.kill(await next_start(server, "web"), signal.SIGKILL)
        await next_start(server, "web")
        async with aiohttp.ClientSession() as browser, browser.get(page) as answer:
            assert "Bursa" in await answer.text()
        _, writer = await asyncio.open_connection(*Address.parse(endpoints["fix"]))
        writer.close()

        server.terminate()
        assert await server.wait() == 0
    assert processes_naming(directory) == []
    assert not (directory / "endpoints.json").exists()


async def test_each_bridge_serves_its_metrics(directory):
    ports = {"web": free_port(), "fix": free_port()}
    options = [f"--with={name} --metrics-listen 127.0.0.1:{port}" for name, port in ports.items()]
    async with start_bursa("serve", directory, *CLOCK, *options) as server:
        for _ in range(3):
            await server.stdout.readline()
        page = f"http://{read_endpoints(directory)['web']}/ws"
        async with aiohttp.ClientSession() as http, http.ws_connect(page) as websocket:
            await WebSocketClient(websocket).log_in("demo1")
            texts = [
                await (await http.get(f"http://127.0.0.1:{p}/metrics")).text()
                for p in ports.values()
            ]
    web, fix = (dict(re.findall(r"^(bursa_\w+) (.*)", text, re.MULTILINE)) for text in texts)
    for name in ("websockets", "requests_total", "failed_logins_total"):
        assert web[f"bursa_bridge_{name}"] == "1.0"
    assert fix["bursa_bridge_users"] == "0.0"
    assert [name for name in web | fix if f"`{name}`" not in manual_text("monitoring.md")] == []


def test_a_bridge_that_cannot_start_stops_the_server(directory):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        done = run_bursa("serve", directory, *CLOCK, "--with", f"fix --listen {listen}")
    assert done.returncode == 1
    assert f"cannot listen on {listen}" in done.stderr
    assert done.stderr.endswith("bursa: `bursa fix` did not start\n")


@pytest.mark.parametrize(
    ("value", "error"),
    [
        ("web,ftp", "'ftp' is not a bridge"),
        ("web, web", "web is named twice"),
        ("web,fix --listen :1", "a --with of its own"),
        ("web --origin 'a", "No closing quotation"),
    ],
)
def test_a_bad_list_is_refused_before_anything_starts(directory, value, error):
    assert error in run_bursa("serve", directory, *CLOCK, "--with", value).stderr
    assert not (directory / "journal").exists()
