"""Tests the web server: its files, its limits, its event stream and its options."""

import asyncio
import contextlib
import json
import socket
import sys

import aiohttp
import pytest

from bursa_sim import Sandbox
from bursa_web import site as site_module
from tests.support.cli import run_cli
from tests.support.constants import TEL
from tests.support.traffic import cross
from tests.viewer.bridge import serving


@pytest.fixture
def locate_closed_port():
    """Gives a locator for a port that this test holds, and that refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield lambda: f"127.0.0.1:{held.getsockname()[1]}"


class Viewer:
    def __init__(self, response):
        self.response = response
        self.parts = {}

    async def next(self):
        changed = json.loads(
            (await self.response.content.readuntil(b"\n\n")).removeprefix(b"data:")
        )
        self.parts |= changed
        return changed

    async def until(self, condition):
        while not self.parts or not condition(self.parts):
            await self.next()
        return self.parts


def is_live(parts):
    return parts["status"]["state"] == "live"


async def test_only_the_assets_are_served_with_a_strict_content_security_policy(locate_closed_port):
    async with serving(locate_closed_port) as (_, http, _):
        for method, path, status in [
            ("GET", "/", 200),
            ("GET", "/app.js", 200),
            ("GET", "/site.py", 404),
            ("GET", "/..%2Fsite.py", 404),
            ("GET", "/events?minutes=7", 400),
            ("GET", "/candles?symbol=X&before=1", 200),
            ("GET", "/candles?symbol=X&before=9999999999", 400),
            ("POST", "/", 405),
        ]:
            async with http.request(method, path) as response:
                assert response.status == status, path
                policy = response.headers["Content-Security-Policy"]
                assert policy.startswith("default-src 'none'")
                assert "unsafe" not in policy


async def test_a_malformed_request_is_refused_without_a_traceback(locate_closed_port, caplog):
    async with (
        serving(locate_closed_port) as (_, http, _),
        http.get("/", headers={"Cookie": "x" * 9000}) as response,
    ):
        assert response.status == 400
    assert caplog.text == ""


async def test_a_viewer_past_the_limit_is_refused_until_another_leaves(locate_closed_port):
    async with serving(locate_closed_port, max_viewers=1) as (site, http, _):
        first = await http.get("/events")
        async with http.get("/events") as second:
            assert second.status == 503
            assert "limit of 1 viewers" in await second.text()
        first.close()
        while site.viewers:
            await http.get("/icon.svg")
        async with http.get("/events") as third:
            assert (await Viewer(third).next())["status"]["state"] == "waiting"


async def test_an_idle_connection_is_dropped(locate_closed_port):
    async with serving(locate_closed_port, idle_timeout_s=0.1) as (_, _, address):
        reader, writer = await asyncio.open_connection(*address)
        assert await reader.read() == b""
        writer.close()


async def test_viewers_from_one_address_make_room_for_another_address(locate_closed_port):
    async with serving(locate_closed_port, max_viewers=2) as (site, http, address):
        held = [await http.get("/events") for _ in range(2)]
        reader, writer = await asyncio.open_connection(*address, local_addr=("127.0.0.2", 0))
        writer.write(b"GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert await reader.readline() == b"HTTP/1.1 200 OK\r\n"
        assert [each.source for each in site.viewers] == ["127.0.0.1", "127.0.0.2"]
        with pytest.raises(aiohttp.ClientPayloadError):
            await held[1].read()
        writer.close()


async def test_silent_connections_keep_nobody_from_the_page(locate_closed_port, monkeypatch):
    monkeypatch.setattr(site_module, "_SPARE_CONNECTIONS", 1)
    async with serving(locate_closed_port, max_viewers=1) as (_, http, address):
        silent = [await asyncio.open_connection(*address) for _ in range(3)]
        async with http.get("/") as response:
            assert response.status == 200
        assert await silent[0][0].read() == b""
        for _, writer in silent:
            writer.close()


async def test_a_request_that_never_ends_is_dropped_before_it_fills_memory(locate_closed_port):
    async with serving(locate_closed_port, idle_timeout_s=1000) as (_, _, address):
        reader, writer = await asyncio.open_connection(*address)
        writer.write(b"GET / HTTP/1.1\r\n" + (b"X-Long: " + b"x" * 8000 + b"\r\n") * 9)
        with contextlib.suppress(ConnectionResetError):
            assert await reader.read() == b""
        writer.close()


async def test_pipelined_requests_are_all_answered(locate_closed_port):
    async with serving(locate_closed_port) as (_, _, address):
        reader, writer = await asyncio.open_connection(*address)
        request = b"GET /icon.svg HTTP/1.1\r\nHost: localhost\r\n"
        writer.write((request + b"\r\n") * 499 + request + b"Connection: close\r\n\r\n")
        assert (await reader.read()).count(b"HTTP/1.1 200 OK") == 500
        writer.close()


async def test_tcp_connections_are_limited(locate_closed_port, monkeypatch):
    monkeypatch.setattr(site_module, "_SPARE_CONNECTIONS", 0)
    async with (
        serving(locate_closed_port, max_viewers=1) as (_, http, _),
        http.get("/events"),
        http.ws_connect("/ws"),
    ):
        with pytest.raises(aiohttp.ClientConnectionError):
            await http.get("/")


async def test_a_viewer_that_stops_reading_is_dropped_and_others_go_on(
    locate_closed_port, monkeypatch
):
    frames = iter(range(10**9))

    def tape(views, symbol):
        # The kernel's buffers would take minutes to fill with real frames.
        return [next(frames), "x" * (1 << 20)]

    monkeypatch.setattr(site_module.HistoryViews, "tape", tape)
    monkeypatch.setattr(site_module, "_REFRESH_S", 0.02)
    async with serving(locate_closed_port, idle_timeout_s=0.5) as (site, http, address):
        reader, writer = await asyncio.open_connection(*address)
        writer.write(b"GET /events?symbol=X HTTP/1.1\r\nHost: localhost\r\n\r\n")
        await reader.readline()
        async with http.get("/events") as response:
            viewer = Viewer(response)
            await viewer.until(lambda _: len(site.viewers) == 1)
            for _ in range(3):
                assert (await viewer.next()).keys() <= {"status", "overview"}
            assert len(site.viewers) == 1
        writer.transport.abort()


async def test_the_site_follows_an_exchange_that_restarts_at_another_address(sandbox):
    where = [sandbox.feed]
    async with (
        serving(lambda: where[0]) as (_, http, _),
        http.get(f"/events?symbol={TEL}") as response,
    ):
        viewer = Viewer(response)
        await viewer.until(is_live)
        await cross(sandbox, 2, "40.1")
        await viewer.until(lambda parts: parts["tape"] and parts["chart"])
        # Once nothing changes, an event has only the status, as a heartbeat.
        while (await viewer.next()).keys() != {"status"}:
            pass

        sandbox.kill()
        with Sandbox("2008-04-11T11:00") as other:
            where[0] = other.feed
            parts = await viewer.until(lambda p: is_live(p) and "11 Apr" in p["status"]["date"])
            assert parts["series"]["last"] is None
            await viewer.until(lambda parts: (parts["tape"], parts["chart"]) == ([], []))


async def test_a_last_trading_day_keeps_its_change_until_the_series_is_gone(sandbox):
    async with (
        serving(lambda: sandbox.feed) as (_, http, _),
        http.get(f"/events?symbol={TEL}") as response,
    ):
        viewer = Viewer(response)
        await viewer.until(is_live)
        sandbox.send({"do": "underlying", "root": "TEL", "price": "40"})
        await cross(sandbox, 1, "40")
        await asyncio.to_thread(sandbox.go_to, "2008-06-20T11:00")
        await cross(sandbox, 1, "41")
        await asyncio.to_thread(sandbox.go_to, "2008-06-23T11:00")
        series = (await viewer.until(lambda p: "23 Jun" in p["status"]["date"]))["series"]
        assert [series[key] for key in ("phase_name", "last", "change", "percent")] == [
            "Awaiting final price",
            "41.000",
            "+1.000",
            "+2.50%",
        ]
        sandbox.send({"do": "final_price", "symbol": TEL, "price": "41"})
        await asyncio.to_thread(sandbox.go_to, "2008-06-24T11:00")
        parts = await viewer.until(lambda parts: parts["series"] is None)
        assert TEL not in [row["symbol"] for row in parts["overview"]]


async def test_a_site_started_late_shows_the_days_trades_except_busted_ones(sandbox):
    for qty, price in enumerate(("40.1", "40.2", "40.3"), 1):
        await cross(sandbox, qty, price)
    sandbox.send({"do": "bust", "trade": 2})
    async with (
        serving(lambda: sandbox.feed) as (_, http, _),
        http.get(f"/events?symbol={TEL}") as response,
    ):
        await cross(sandbox, 4, "40")
        parts = await Viewer(response).until(
            lambda p: [row[-1] for row in p["chart"]] == [8] and p["tape"][0]["qty"] == 4
        )
    assert [trade["qty"] for trade in parts["tape"]] == [4, 3, 1]
    assert parts["chart"] == [[1208160000, 3 * 3600, "40.100", "40.300", "40.000", "40.000", 8]]


def test_a_mistake_gets_a_message_that_names_it(tmp_path, locate_closed_port):
    assert "has no exchange.toml" in run_cli("web", tmp_path).failure
    assert "not both" in run_cli("web", tmp_path, "--feed", locate_closed_port()).failure
    assert "--feed: 'here' is not an address" in run_cli("web", "--feed", "here").failure
    (tmp_path / "none.json").write_text("{}")
    remote = ("--gateway", locate_closed_port())
    for arguments, cause in [
        (["--trading"], "give DIR, or --gateway"),
        (remote, "only used with --trading"),
        (["--trading", "--gateway", "here"], "--gateway: 'here' is not an address"),
        ([*remote, "--guests", tmp_path / "none.json"], "names no user"),
        ([*remote, "--ranking", "judge"], "set BURSA_PASSWORD"),
        ([*remote, "--trading", "--gateway-ca", tmp_path / "no"], "No such file"),
        (["--tls-key", "k"], "or neither"),
        (["--tls-key", tmp_path / "k", "--tls-certificate", tmp_path / "c"], "No such file"),
        (["--origin", "example.org"], "is not like https://"),
        (["--proxy", "nginx"], "--proxy: 'nginx'"),
    ]:
        assert cause in run_cli("web", "--feed", locate_closed_port(), *arguments).failure
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        failure = run_cli("web", "--feed", locate_closed_port(), "--listen", address).failure
    assert failure.splitlines()[-1].startswith(f"bursa: cannot listen on {address}")


def test_a_missing_web_extra_is_reported_with_how_to_install_it(monkeypatch, locate_closed_port):
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    assert "[web]" in run_cli("web", "--feed", locate_closed_port()).failure
