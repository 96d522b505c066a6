"""The limits on JSON Lines and scripts: input beyond a limit is refused."""

import json

import pytest

from bursa_server.config import loader
from bursa_server.errors import InputError
from bursa_server.reading import lines
from bursa_server.script import runner, size_limits
from tests.market.harness import settings
from tests.support.scripts import START, order, play


def user(name, *accounts):
    return {"do": "user", "name": name, "accounts": accounts}


def account(name):
    return {"do": "account", "name": name}


@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ('{"]\\"\\\\": ', "}")])
def test_nesting_is_limited(opening, closing):
    def nested(levels):
        return f'{{"b": "[[[", "a": {opening * (levels - 1)}1{closing * (levels - 1)}}}'

    assert lines.parse_line(nested(16)) == json.loads(nested(16))
    with pytest.raises(InputError, match="too deeply nested: the limit is 16 levels"):
        lines.parse_line(nested(17))


@pytest.mark.parametrize("digit", ["1", "\\u0031"])
def test_a_long_number_however_it_is_spelt(digit):
    assert lines.parse_line(f'{{"a": "0.{digit * 200}"}}') == {"a": "0." + "1" * 200}
    with pytest.raises(InputError, match="a number is too long: the limit is 200 digits"):
        lines.parse_line(f'{{"a": "0.{digit * 201}"}}')


def test_an_orders_name_is_bounded_since_every_event_repeats_it():
    assert play(order("x" * 1000, "buy", 1, "39")) == [f"accepted {'x' * 1000} TEL08JUN"]
    with pytest.raises(InputError, match="id: expected str of length <= 1000"):
        play(order("x" * 1001, "buy", 1, "39"))


def test_a_mistyped_year_is_refused_before_the_clock_moves():
    events = runner.run([START, '{"do": "wait", "at": "2033-04-16"}'], "f", settings())
    times = set()
    with pytest.raises(InputError, match="f:2: at: 2033-04-16 is more than the limit of 25 years"):
        times.update(event["at"] for event in events)
    assert times == {"2008-04-14T11:00:00"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (account("c"), "2 accounts"),
        (order("x", "buy", 1, "39"), "2 accounts"),
        (user("w", "a"), "2 users"),
        (user("v", "a", "b"), "3 accounts in all the users' lists"),
    ],
)
def test_a_scripts_accounts_and_users_are_limited(monkeypatch, line, message):
    monkeypatch.setitem(loader.MAX_ENTRIES, "accounts", 2)
    monkeypatch.setitem(loader.MAX_ENTRIES, "users", 2)
    monkeypatch.setattr(size_limits, "MAX_GRANTS", 3)
    full = [account("a"), account("b"), user("u", "a", "b"), user("v", "a")] * 2
    assert play(*full) == []
    with pytest.raises(InputError, match=f":10: more than the limit of {message}$"):
        play(*full, line)


def test_a_scripts_open_orders_are_limited(monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_OPEN_ORDERS", 2)
    monkeypatch.setattr(size_limits, "ORDERS_PER_CHECK", 2)
    trading = [order(id, side, 1, "39") for id, side in enumerate(["buy", "sell"] * 4)]
    resting = [order(f"r{id}", "buy", 1, "39") for id in range(4)]
    with pytest.raises(InputError, match=r":13: more than the limit of 2 open orders$"):
        play(*trading, *resting)


def test_a_scripts_positions_are_limited(monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_POSITIONS", 2)
    monkeypatch.setattr(size_limits, "ORDERS_PER_CHECK", 1)
    with pytest.raises(InputError, match=r":6: more than the limit of 2 positions$"):
        play(*(order(id, "buy", 1, "39", account=name) for id, name in enumerate("abacd")))


def test_finished_orders_are_forgotten_and_live_ones_keep_their_names(monkeypatch):
    script = [order("rests", "buy", 1, "39"), order("waits", "sell", 1, "39", stop="40")]
    script += [{"do": "suspend", "id": "rests"}]
    script += [order(id, side, 1, "41") for id, side in enumerate(["buy", "sell"] * 20)]
    script += [{"do": "resume", "id": "rests"}, {"do": "cancel", "id": 0}]
    script += [order("b", "buy", 1, "40"), order("s", "sell", 1, "40")]
    expected = play(*script)
    assert "trade TEL08JUN 39 1 rests waits 22" in expected
    monkeypatch.setattr(runner, "_SPARE_LABELS", 0)
    assert play(*script) == expected
    running = runner.ScriptRunner(settings())
    for fields in [json.loads(START), *script]:
        list(running.step(fields))
    assert len(running._transcript.labels) < 10
