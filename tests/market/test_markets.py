"""Markets other than Bucharest: their calendars, hours, expiries and settlement windows."""

import datetime as dt
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from bursa_protocol import Definition, PhaseChanged, Rejected
from bursa_protocol.message import SECOND
from bursa_server.config import markets
from bursa_server.errors import InputError
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.output.events import Settled
from bursa_server.market.products.calendar import MINUTE, Calendar
from bursa_server.runtime.clock import format_time, parse_time
from tests.market.harness import Exchange, settings, to_snapshot

ES, BTC = "ES24MAR", "BTC25JAN"
NEVER_STOPS = "pre_open = false\npre_close = false\nopen = {0}\nclose = {0}\n"


def sample(name):
    """Returns a sample configuration, without the two lines that the harness writes itself."""
    lines = markets.text(name).splitlines()
    return "\n".join(each for each in lines if not each.startswith(("[market]", "standard_")))


def chicago(at="2024-01-08T09:00"):
    return Exchange(at, "", sample("chicago"), "4700", ES)


def crypto(at="2025-01-04T12:00"):
    return Exchange(at, "", sample("crypto"), "100000", BTC)


def steps(ex, until):
    """Waits, and returns each change of the series' phase with its local time."""
    ex.at(until)
    published = [each for each in ex.published(PhaseChanged) if each.symbol == ex.symbol]
    return [f"{format_time(each.time, ex.market.timezone)[5:]} {each.phase}" for each in published]


def settled(ex):
    [result] = [e.result for e in ex.events if type(e) is Settled and e.result.symbol == ex.symbol]
    return f"{result.price} {result.method}"


def test_the_feed_names_the_product_the_currency_and_the_zone():
    told = [ex.latest(Definition) for ex in (Exchange(), chicago())]
    assert [(each.name, each.currency, each.timezone) for each in told] == [
        ("Transelectrica shares", "RON", "Europe/Bucharest"),
        ("E-mini-style stock index", "USD", "America/Chicago"),
    ]


def test_monday_opens_on_sunday_evening_unless_it_is_a_holiday():
    ex = chicago("2024-01-05T15:00")
    assert steps(ex, "2024-01-08T12:00") == [
        "01-05T16:00:00 closed",
        "01-07T16:30:00 closed",
        "01-07T16:45:00 pre_open",
        "01-07T17:00:00 continuous",
    ]
    assert ex.market.outbox.session == "20240108"
    ex.at("2024-01-12T16:00")
    assert steps(ex, "2024-01-15T18:00")[-1] == "01-15T17:00:00 continuous"
    assert ex.market.outbox.session == "20240116"


def test_rejections_use_the_markets_time_zone_and_currency():
    ex = chicago("2024-01-08T16:10")
    ex.account("b", collateral="100")
    texts = []
    for time in ("2024-01-08T16:20", "2024-01-08T17:00"):
        ex.at(time)
        ex.buy("b", 1, "4700")
        texts += [each.text for each in ex.reports if isinstance(each, Rejected)]
    assert texts[0].endswith("until 16:45 Chicago time on the eve of a trading day")
    assert texts[1] == "account b would need 12000.00 USD of margin, and its balance is 100.00"


def test_the_window_comes_first_and_runs_from_its_start_to_before_its_end():
    ex = chicago()
    for time, qty, price in [
        ("14:59:29.999999", 9, "4600"),
        ("14:59:30", 3, "4710"),
        ("14:59:40", 5, "4800"),
        ("14:59:59.999999", 1, "4711"),
        ("15:00:00", 9, "4900"),
    ]:
        ex.at(time)
        ex.trade(qty, price)
    ex.restart()
    ex.do("bust", trade=3)
    ex.at("16:00")
    assert settled(ex) == "4710.25 window"
    assert ex.market.results[dt.date(2024, 1, 8)][ES].basis.endswith("18841 / 4 contracts")
    ex.at("2024-01-09T09:00")
    ex.trade(1, "4720")
    ex.at("16:00")
    assert settled(ex) == "4720 trades"


def test_the_window_remembers_trades_that_are_too_old_to_bust():
    ex = chicago("2024-01-08T14:59:30")
    ex.trade(3000, "4700")
    for _ in range(11):
        ex.sell("s", 1000, "4714", display=1)
        ex.buy("b", 1000, "4714")
    assert ex.market.series[ES].tape.older.volume > 3000
    ex.restart()
    ex.at("16:00")
    assert settled(ex) == "4711 window"


@pytest.mark.parametrize(
    ("entered", "price"), [("15:54:59", "4705 quote"), ("15:55", "4700 previous")]
)
def test_without_a_pre_close_the_quiet_minutes_end_at_the_close(entered, price):
    ex = chicago()
    ex.at(entered)
    ex.buy("b", 1, "4705")
    ex.at("16:00")
    assert settled(ex) == price


def test_the_close_ends_a_call_after_a_halt():
    ex = chicago("2024-01-08T15:58")
    ex.do("halt", symbol=ES)
    ex.do("reopen", symbol=ES)
    ex.buy("b", 1, "4705")
    ex.sell("s", 1, "4705")
    assert "trade b s 1@4705" in ex.at("16:00")
    assert settled(ex) == "4705 auction"


def test_a_product_has_its_own_number_of_settlement_trades():
    ex = Exchange(toml="[products.TEL]\nsettlement_trades = 1")
    ex.trade(9, "39")
    ex.trade(1, "41")
    ex.at("16:30")
    assert settled(ex) == "41 trades"


def test_the_day_change_in_a_market_that_never_closes_ends_only_day_orders():
    ex = crypto()
    ex.trade(1, "110000")
    ex.buy("day", 1, "99000")
    ex.buy("today", 1, "99000", tif="gtd", until="2025-01-05")
    ex.buy("tomorrow", 1, "99000", tif="gtd", until="2025-01-06")
    ex.buy("open", 1, "99000", tif="open")
    ex.buy("far", 1, "81000", tif="open")
    ex.sell("stop", 1, "99000", stop="99000", tif="open")
    ex.at("2025-01-05T07:59:59.999999")
    assert ex.phase() == "continuous"
    effects = ex.at("2025-01-05T08:00")
    assert [each for each in effects if not each.startswith(("variation", "settled"))] == [
        "cancelled day 1 expired",
        "cancelled today 1 expired",
        "suspended far price_limit",
    ]
    assert (ex.phase(), ex.market.outbox.session) == ("continuous", "20250106")
    assert ex.sell("s", 1, "99000")[1:] == [
        "trade tomorrow s 1@99000",
        "triggered stop",
        "trade open stop 1@99000",
    ]


def test_a_halt_lasts_through_the_day_change():
    ex = crypto()
    ex.do("halt", symbol=BTC)
    ex.at("2025-01-05T09:00")
    assert ex.phase() == "halted"
    ex.do("reopen", symbol=BTC)
    assert steps(ex, "2025-01-05T10:00") == ["01-05T09:05:00 continuous"]


def test_a_year_of_monthly_series_rolls_on_each_last_friday():
    ex = crypto()
    ex.do("underlying", root="BTC", price="100000", date="2025-01-01")
    listed = [each.split()[1:] for each in ex.at("2026-01-01T00:00") if each.startswith("listed")]
    listed, spreads = listed[::2], listed[1::2]
    assert (len(spreads), spreads[-1][0]) == (12, "BTC26FEB-BTC26MAR")
    assert listed[:2] == [
        ["BTC25APR", "2025-02-01", "expires", "2025-04-25"],
        ["BTC25MAY", "2025-03-01", "expires", "2025-05-30"],
    ]
    assert (len(listed), listed[-1][0]) == (12, "BTC26MAR")
    assert [ex.phase(symbol) for symbol in ("BTC25DEC", "BTC26JAN")] == [
        "awaiting_final",
        "continuous",
    ]


def test_an_edit_of_the_expiries_leaves_each_month_one_series():
    ex = Exchange()
    ex.do("list", symbol="TEL08DEC", first_day="2008-04-16")
    effects = ex.configure(
        toml='[products.TEL]\nmonths = "monthly"\nexpiry = "last_friday"\nseries = 9'
    )
    assert " ".join(each.split()[1][5:] for each in effects) == "APR MAY JUL AUG OCT NOV DEC"
    assert str(ex.latest(Definition).expiry) == "2008-06-20"
    ex.at("2008-04-17T09:00")
    assert ex.only("listed") == []


def test_a_root_may_start_with_a_digit():
    toml = '[products.6E]\nmultiplier = 1\nticks = [{tick = 1}]\ndecimals = 0\nfinal = "rate"'
    Exchange(products="", toml=toml, symbol="6E08JUN").trade(1, "40")


def test_open_days_trade_on_a_holiday_or_a_weekend_and_can_be_added_later():
    ex = Exchange("2008-04-25T17:00", toml="open_days = [2008-04-26]\nclosures = [2008-06-20]")
    ex.restart()
    ex.configure(toml="open_days = [2008-04-26, 2008-04-28, 2008-05-04]")
    assert str(ex.latest(Definition).last_trading_day) == "2008-06-20"
    opened = [each[:5] for each in steps(ex, "2008-05-05T01:00") if each.endswith("continuous")]
    assert opened == ["04-26", "04-28", "04-29", "04-30", "05-04"]


def test_a_holiday_on_a_trading_weekend_can_be_cancelled():
    ex = crypto()
    ex.do("holiday", date="2025-01-11")
    ex.do("cancel_holiday", date="2025-01-11")
    assert ex.market.calendar.is_trading_day(dt.date(2025, 1, 11))
    assert "already opened" in ex.refused("holiday", date="2025-01-05")


@pytest.mark.parametrize(
    ("hours", "ends"),
    [
        ("", "12:00:00"),
        ("pre_open = false\nopen = 12:00:00", "16:30:00"),
        ("pre_close = 11:30:00", "16:30:00"),
        ("pre_close = false\nclose = 11:00:00", "11:00:00"),
    ],
)
def test_the_last_day_ends_at_noon_or_else_at_the_close_and_has_no_pre_close(hours, ends):
    ex = Exchange("2008-06-20T00:00", toml=f"[products.TEL]\n{hours}")
    before, last = steps(ex, "23:00")[-2:]
    assert (before[15:], last) == ("continuous", f"06-20T{ends} awaiting_final")


def in_chicago(at, day_starts, hours):
    market = 'timezone = "America/Chicago"\nweekends = true\n'
    toml = f"{market}day_starts = {day_starts}\n[products.TEL]\n{hours}"
    return Exchange(at, toml=toml, symbol="TEL24DEC", reference=None)


@pytest.mark.parametrize(("at", "hours"), [("2024-03-09T18:00", 23), ("2024-11-02T18:00", 25)])
def test_a_day_has_23_or_25_hours_when_the_clocks_change(at, hours):
    ex = in_chicago(at, "17:00:00", NEVER_STOPS.format("17:00:00"))
    assert ex.market.next_step - (ex.market.now - 60 * MINUTE) == hours * 60 * MINUTE


def test_hours_that_the_clocks_skip_come_in_order_at_the_jump():
    hours = (
        "pre_open = 01:00:00\nopen = 02:05:00\npre_close = 02:10:00\nclose = 02:20:00\nseries = 4"
    )
    ex = in_chicago("2024-03-10T01:30", "02:20:00", hours)
    ex.do("reference", symbol=ex.symbol, price="40")
    ex.buy("b", 1, "40")
    ex.sell("s", 1, "40")
    phases = ["continuous", "pre_close", "closed", "closed"]
    assert steps(ex, "2024-03-10T03:00") == [f"03-10T03:00:00 {phase}" for phase in phases]
    assert (settled(ex), ex.market.outbox.session) == ("40 trades", "20240311")
    assert ex.only("statement")


def test_an_hour_that_comes_twice_counts_the_first_time():
    ex = in_chicago("2024-11-03T01:00", "01:30:00", NEVER_STOPS.format("01:30:00"))
    assert steps(ex, "2024-11-03T01:30")[-1] == "11-03T01:30:00 continuous"
    for again in ("2024-11-03T01:10:00-06:00", "2024-11-03T01:30:00-06:00"):
        assert steps(ex, again) == []
        assert (ex.time(), str(ex.market.today())) == (again, "2024-11-04")


@pytest.mark.parametrize(
    "zone", ["America/Havana", "America/St_Johns", "Australia/Lord_Howe", "Pacific/Apia"]
)
@pytest.mark.parametrize("day_starts", ["00:00:00", "00:00:30", "02:15:00", "23:30:00"])
def test_days_meet_end_to_end_in_awkward_zones(zone, day_starts):
    """In these zones the clocks change at midnight, at 00:01, by half an hour or by a whole day."""
    calendar = Calendar(settings("", f'timezone = "{zone}"\nday_starts = {day_starts}').calendar)
    dates = [dt.date(2010, 1, 1) + dt.timedelta(days) for days in range(740)]

    def shown(instant):
        return dt.datetime.fromtimestamp(instant // SECOND, ZoneInfo(zone)).replace(tzinfo=None)

    for date, following in pairwise(dates):
        start, end = calendar.start_of(date), calendar.start_of(following)
        eve = dt.timedelta(days=day_starts != "00:00:00")
        wanted = dt.datetime.fromisoformat(f"{date - eve}T{day_starts}")
        assert shown(start - SECOND) < wanted <= shown(start)
        within = list(range(start, end, 20 * MINUTE)[:6])
        assert all(calendar.date_of(each) == date for each in within + [end - 1] * (start < end))
        assert all(parse_time(format_time(each, zone), zone) == each for each in within)


@pytest.mark.parametrize(
    ("toml", "problem"),
    [
        ('timezone = "Chicago"', "market.timezone: .*did you mean 'America/Chicago'"),
        ('timezone = "../../etc/passwd"', "market.timezone: no time zone"),
        ('timezone = "localtime"', "market.timezone: no time zone"),
        ('currency = "dollars"', "market.currency: .*such as USD"),
        ('holidays = "MON"', "market.holidays: no calendar is called 'MON'.*XCME"),
        ("day_starts = 16:30:00.5", "market: day_starts: hours are whole seconds"),
        ("closures = [2027-01-04]\nopen_days = [2027-01-04]", "in both closures and open_days"),
        ("day_starts = 12:00:00", r"products.TEL: .*day_starts \(12:00:00\), but open .* close"),
        ("[products.TEL]\npre_open = 10:00:00", "products.TEL: .*pre_open .* is not before open"),
        ("[products.TEL]\nclose = 16:00:00", "pre_close .* is not before close"),
        ("[products.TEL]\npre_close = 09:00:00", "open .* is not before pre_close"),
        ("[products.TEL]\nlast_day_close = 17:00:00", "last_day_close .* is after close"),
        ("[products.TEL]\nsettlement_window = [09:00:00, 11:00:00]", "open .* is after the start"),
        ("[products.TEL]\nsettlement_window = [11:00:00, 11:00:00]", "the start of settlement_"),
        ("[products.TEL]\nsettlement_window = [11:00:00, 17:00:00]", "the end of settlement_"),
        ("[products.TEL]\nopen = false", "products.TEL.open: "),
        ("[products.TEL]\npre_open = true", "products.TEL.pre_open: "),
        ("[products.TEL]\nseries = 9", 'more than 8 series need months = "monthly"'),
        ('[products.TEL]\nmonths = "weekly"', "products.TEL.months: .*monthly, quarterly"),
        ('[products.TEL]\nname = "a\\nb"', "products.TEL.name: .*control character"),
    ],
)
def test_an_invalid_setting_is_named_in_the_error(toml, problem):
    with pytest.raises(InputError, match=problem):
        settings("TEL", toml)


@pytest.mark.parametrize(
    "edit", ['timezone = "UTC"', 'currency = "EUR"', "day_starts = 20:00:00", "weekends = true"]
)
def test_settings_that_history_depends_on_cannot_be_changed(edit):
    ex = Exchange()
    ex.trade(1, "40")
    before = to_snapshot(ex.market)
    with pytest.raises(OperatorError, match=f"market.{edit.split()[0]}: this exchange started"):
        ex.configure(toml=edit)
    assert to_snapshot(ex.market) == before
