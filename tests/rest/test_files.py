"""The bridge's files, which hold its API keys and its records, and its command."""

import json
import re
import socket
from contextlib import closing

import pytest

from bursa_bridge.database import StoreError
from bursa_bridge.history.writer import HistoryWriter
from bursa_cli.bridges.api_keys import key_reader
from bursa_loadtest.bench.fix import run_bridge
from bursa_protocol import Side, Trade
from bursa_protocol.units import MAX_INT
from bursa_rest import store
from bursa_rest.history import RestHistory
from bursa_rest.params import Page
from bursa_server.errors import InputError
from bursa_sim import Sandbox
from bursa_sim.child_process import BURSA
from tests.rest.client import Refused, RestClient, eventually, refusal
from tests.support.waiting import TIMEOUT_S

ENTRY = {"key": "k" * 20, "secret": "s" * 20, "user": "demo1", "password": "p"}


def write(path, entries, mode=0o600):
    path.write_text(json.dumps(entries))
    path.chmod(mode)
    return path


@pytest.mark.parametrize(
    ("entries", "mode", "cause"),
    [
        ([ENTRY], 0o644, "chmod 600"),
        ([ENTRY | {"secret": "short"}], 0o600, r"length >= 20.*\[0\].secret"),
        ([ENTRY, ENTRY], 0o600, "same key twice"),
        (ENTRY, 0o600, "must hold a list"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, entries, mode, cause):
    with pytest.raises(InputError, match=cause):
        key_reader(write(tmp_path / "keys", entries, mode), None)


def test_a_malformed_change_keeps_the_last_keys(tmp_path):
    read = key_reader(write(tmp_path / "keys", [ENTRY]), None)
    write(tmp_path / "keys", "nonsense")
    assert list(read()) == [ENTRY["key"]]


def test_keys_replace_the_passwords_and_the_bridge_outlasts_the_exchange(tmp_path):
    def status_of(call):
        try:
            call("GET v1/openOrders")
        except Refused as error:
            return error.status
        return 200

    with Sandbox(market="perpetuals") as box:
        box.send({"do": "index", "root": "BTC", "price": "100000"})
        password = box.passwords["demo1"]
        keys = write(tmp_path / "keys", [ENTRY | {"password": password}])
        options = ["--listen", "127.0.0.1:0", "--with-parent", "--keys", keys]
        with run_bridge([*BURSA, "rest", box.directory, *options]) as (address, _):
            api = RestClient(str(address), ENTRY["key"], ENTRY["secret"])
            assert refusal(RestClient(str(address), "demo1", password).order) == (401, -2014)
            api.order(newClientOrderId="first")
            box.kill()
            box.start()
            eventually(lambda: status_of(api) == 200)
            assert refusal(api.order, newClientOrderId="first") == (400, -2010)
            assert api.order()["status"] == "NEW"
            write(keys, [])
            eventually(lambda: status_of(api) == 401)
            api.raw("GET", "/fapi/v1/exchangeInfo")
            # The requests are pipelined, so that even a busy machine outruns the limit.
            with socket.create_connection(address, TIMEOUT_S) as sock, sock.makefile("rb") as file:
                request = b"GET /fapi/v1/depth HTTP/1.1\r\nHost: localhost\r\n"
                sock.sendall((request + b"\r\n") * 1499 + request + b"Connection: close\r\n\r\n")
                assert set(re.findall(rb"HTTP/1.1 (\d+)", file.read())) == {b"400", b"429"}


def test_old_records_are_dropped_and_open_orders_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "KEPT_RECORDS", 150)
    opened = store.RestStore(tmp_path / "accounts")
    orders = store.Records(opened, "alice", "orders", store.RestOrder)
    for id in range(1, 301):
        terms = (f"n{id}", "BUY", "MARKET", "IOC", 1, None, 0, "NEW" if id == 1 else "FILLED")
        orders.put(store.RestOrder("BTCPERP", id, 0, *terms))
    assert [id for id in range(301) if orders.named(f"n{id}")] == [1, *range(151, 301)]
    opened.close()


def test_a_second_bridge_cannot_open_the_records(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_LOCK_TIMEOUT_S", 0)
    # The file is new at first, and then it is opened without being written.
    for _ in range(2):
        with (
            closing(store.RestStore(tmp_path / "accounts")),
            pytest.raises(StoreError, match="accounts: another bridge is using it"),
        ):
            store.RestStore(tmp_path / "accounts")


@pytest.mark.parametrize(
    ("page", "numbers"),
    [
        (Page(None, 0, MAX_INT, 2), [1, 2]),
        (Page(None, 102, MAX_INT, 2), [2, 3]),
        (Page(None, 0, 99, 2), []),
        (Page(0, None, MAX_INT, 2), [1, 2]),
        (Page(None, None, MAX_INT, 2), [2, 3]),
        (Page(None, None, 101, 2), [1]),
    ],
)
def test_simulated_trades_take_no_room_in_a_page(tmp_path, page, numbers):
    with closing(HistoryWriter(tmp_path / "history")) as writer:
        writer.add(Trade(100 + n, "BTCPERP", n, 1, 1, Side.BUY, 0) for n in (-3, -2, -1, 1, 2, 3))
    with closing(RestHistory(tmp_path / "history")) as history:
        assert [trade.trade for trade in history.trade_page("BTCPERP", page)] == numbers


def test_the_stored_names_do_not_change():
    """A renamed field would lose its data. A new one goes at the end, with a default."""
    kinds = (store.RestOrder, store.Fill, store.Income, store.UserState)
    assert [" ".join(kind.__struct_encode_fields__) for kind in kinds] == [
        "symbol id time client_id side type time_in_force qty price updated status trigger "
        "reduce_only self_trade filled turnover",
        "symbol id time order qty price fee realized is_maker",
        "symbol id time type amount trade",
        "bookmark is_partial serial positions leverages",
    ]
