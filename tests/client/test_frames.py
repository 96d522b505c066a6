import datetime as dt
import sys
from decimal import Decimal

import pandas
import pytest

from bursa_client import to_frame
from bursa_protocol import Done, Filled, Trade
from tests.support.constants import TEL


async def test_reports_updates_and_levels_get_usable_types(venue):
    async with venue.connect() as alice, venue.subscribe() as feed:
        await alice.sell(TEL, 5, "39.9", label="007", tif="gtd", until=dt.date(2008, 5, 2))
        await alice.buy(TEL, 2, "40", label="NA")
        await feed.sync()
        reports, updates = alice.reports().take(), feed.updates().take()
        levels = to_frame(feed.books[TEL].asks(), floats=True)
        assert to_frame(alice.portfolio.orders())["left"].tolist() == [3]
    assert levels.to_dict("records") == [{"kind": "Level", "price": 39.9, "qty": 3, "orders": 1}]

    fills = to_frame(reports, Filled)
    assert fills[["label", "liquidity", "price"]].to_numpy().tolist() == [
        ["NA", "taker", Decimal("39.9")],
        ["007", "maker", Decimal("39.9")],
    ]
    assert [str(fills[name].dtype) for name in ("time", "qty", "side", "label")] == [
        "datetime64[ns, UTC]", "int64", "category", "string",
    ]  # fmt: skip
    assert to_frame(updates, Trade, floats=True)["price"].mean() == pytest.approx(39.9)

    mixed = to_frame(reports, floats=True)
    assert mixed["kind"].tolist() == ["Accepted", "Accepted", "Filled", "Filled"]
    assert mixed["left"].tolist() == [pandas.NA, pandas.NA, 0, 3]
    assert (mixed["until"][0].day, str(mixed["fee"].dtype)) == (2, "float64")
    assert to_frame(updates)["kind"][0] == "Snapshot"


def test_no_nanosecond_is_lost_beside_a_report_without_a_time():
    times = to_frame([Done(time, 1, "", 0, "a") for time in (1208160000123456789, 0)])["time"]
    assert (times[0].value, times[1]) == (1208160000123456789, pandas.NaT)


def test_an_empty_frame_of_one_kind_has_its_columns():
    assert to_frame([], Filled, floats=True)["price"].sum() == 0


def test_mistakes_raise_clear_errors(monkeypatch):
    with pytest.raises(TypeError, match="a str is not a message"):
        to_frame(["TEL08JUN"])
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"\.\[frames\]"):
        to_frame([])
