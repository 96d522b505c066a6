"""The limits on `exchange.toml`: input at a limit is accepted, and input beyond it is refused."""

import datetime as dt
import tomllib
from decimal import Decimal

import pytest

from bursa_server.config import loader
from bursa_server.errors import InputError
from bursa_server.reading import toml

PRODUCT = 'multiplier = 1\nticks = [{ tick = 0.5 }]\ndecimals = 1\nfinal = "operator"\n'
DEEP = "[{." * 20


def refusal(text):
    with pytest.raises(InputError) as caught:
        loader.parse(text)
    return str(caught.value)


def closures(days):
    dates = (str(dt.date(2010, 3, 1) + dt.timedelta(day)) for day in days)
    return f"[market]\nclosures = [{', '.join(dates)}]"


@pytest.mark.parametrize(
    "nested",
    [
        lambda n: "a = " + "[" * n + "]" * n,
        lambda n: "a = " + "{a = " * n + "1" + "}" * n,
        lambda n: ".".join("a" * n) + " = 1",
        lambda n: "[" + " . ".join(['"a"'] * n) + "]",
        lambda n: "[[" + ".".join(["'a'"] * n) + "]]",
    ],
)
def test_nesting_of_every_kind_has_one_limit(nested):
    assert toml.parse(nested(16)) == tomllib.loads(nested(16))
    assert refusal("\n" + nested(17)) == "too deeply nested: the limit is 16 levels (at line 2)"


@pytest.mark.parametrize(
    "line",
    [
        f"# it's {DEEP}",
        f'a = "\\"{DEEP}\\\\" # "',
        f"a = '{DEEP}\\'",
        f'a = """\n"{DEEP}""\\\n\\""" #"""""',
        f"a = '''\n'{DEEP}'' #'''''",
        "a = ['', \"\", '''''', " + "1.5, 09:30:00.5, " * 20 + "]",
    ],
)
def test_the_scan_keeps_its_place_through_strings_and_comments(line):
    assert toml.parse(line) == tomllib.loads(line, parse_float=Decimal)
    assert "too deeply nested" in refusal(f"{line}\nb = {'[' * 17}")


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("1." + "1" * 201, "a key or number is longer than the limit of 200 characters"),
        ("0x" + "f" * 199, "a key or number is longer than the limit of 200 characters"),
        ("1e" + "9" * 19, "is past the limit of 18 digits"),
        *(
            (f"{quote}{'1' * 4097}{quote}", "a string is longer than the limit of 4,096 characters")
            for quote in ('"', "'", '"""', "'''")
        ),
    ],
    ids=range(7),
)
def test_a_value_that_is_too_long(value, message):
    assert message in refusal(f"[accounts.a]\ncollateral = {value}")


@pytest.mark.parametrize(
    ("limit", "text", "count", "what"),
    [
        ("MAX_LINES", "#\n" * 9, 9, "lines"),
        ("MAX_WORDS", "a = [1, 'b', true]\nc = 2", 6, "keys and values"),
        ("MAX_TABLES", "[a.b]\nc.d.e = [{}]\nf = 1.5\n[g]", 7, "tables and arrays"),
    ],
)
def test_lines_values_and_tables_are_counted_exactly(monkeypatch, limit, text, count, what):
    monkeypatch.setattr(toml, limit, count)
    assert toml.parse(text) == tomllib.loads(text)
    monkeypatch.setattr(toml, limit, count - 1)
    assert refusal(text).startswith(f"more than the limit of {count - 1} {what}")


@pytest.mark.parametrize("stray", ["]", "a = = 1"])
def test_the_first_fault_is_the_one_reported(stray):
    assert "(at line 1, column" in refusal(f"{stray}\nb = {'[' * 99}")


def test_too_many_products():
    text = "".join(f"[products.P{n}]\n" for n in range(2001))
    assert refusal(text) == "more than the limit of 2,000 products"


@pytest.mark.parametrize("kind", ["accounts", "users"])
def test_too_many_accounts_or_users(monkeypatch, kind):
    monkeypatch.setitem(loader.MAX_ENTRIES, kind, 1)
    assert refusal(f"[{kind}.a]\n[{kind}.b]") == f"more than the limit of 1 {kind}"


def test_a_large_exchange_is_within_the_limits():
    names = [f"a{n}" for n in range(10_000)]
    text = "".join(f"[products.P{n}]\n{PRODUCT}" for n in range(1000))
    text += "".join(f"[accounts.{name}]\n" for name in names) + f"[users.u]\naccounts = {names}"
    settings = loader.parse(text).settings
    assert (len(settings.products), list(settings.users["u"].accounts)) == (1005, names)


def test_the_market_may_be_closed_for_a_year_at_a_time():
    loader.parse(closures(day for day in range(733) if day != 366))
    assert refusal(closures(day for day in range(367) if day % 7 < 5)) == (
        "market.closures: from 2010-03-01 the market is shut for more than the limit of "
        "366 days in a row"
    )
