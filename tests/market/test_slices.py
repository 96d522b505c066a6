"""Long steps that are taken in slices, with requests between them. See rules.md#long-steps."""

from collections import Counter
from contextlib import suppress

import pytest
from msgspec import structs

from bursa_protocol import DaySummary, NewOrder, Query, Side, Topic, reports
from bursa_server.market import machine
from bursa_server.market.inputs.actions import Bust
from bursa_server.market.inputs.commands import AdvanceTime, Operate, SubmitRequests, TakeSlice
from bursa_server.market.inputs.parsed_requests import parse_request
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.risk.margin import initial_margin
from bursa_server.market.schedule import prerequisites
from bursa_server.market.schedule.scheduler import take_slice
from bursa_server.market.snapshot.feed_snapshot import snapshot_updates
from bursa_server.reading import lines
from tests.market.harness import JUN, SEP, Exchange, from_snapshot, to_snapshot
from tests.market.test_properties import ALWAYS_OPEN, CommandFuzzer, fuzz_seeds, outcome

NEVER_CLOSED = 'weekends = true\nfees = ["1", "1", "1", "1"]\n[products.TEL]\n'
NEVER_CLOSED += ALWAYS_OPEN.format(start="00:00:00")
MONEY = (reports.Variation, reports.Statement, reports.MarginCall)


def with_positions(toml="", products="TEL"):
    """Returns a market in which `b` has bought 2 at 40 and 1 at 43, and both have orders left."""
    ex = Exchange(toml=toml, products=products)
    ex.account("b", collateral="100000")
    ex.trade(2, "40")
    ex.trade(1, "43")
    ex.do("settlement_price", symbol=JUN, price="42")
    ex.buy("day", 1, "39")
    ex.sell("gtc", 5, "42", tif="open")
    return ex


def units(ex, count=1):
    return ex.apply(TakeSlice(ex.market.next_step, 0, count))


def finish(ex):
    """Takes the rest of the step a unit at a time, each after a restart. Returns the reports."""
    sent = []
    while ex.market.has_unfinished_step():
        ex.restart()
        units(ex)
        sent += ex.reports
    return sent


def test_a_market_that_never_closes_trades_before_its_accounts_are_settled():
    whole, ex = with_positions(NEVER_CLOSED), with_positions(NEVER_CLOSED)
    whole.step()
    expected = [report for report in whole.reports if isinstance(report, MONEY)]
    units(ex)
    midnight = ex.market.now
    assert ex.buy("new", 1, "42") == [
        *("variation b TEL08JUN 300.00", "cancelled day 1 expired"),
        *("accepted new", "variation s TEL08JUN -300.00", "trade new gtc 1@42"),
    ]
    assert ex.market.has_unfinished_step()
    sent = [report for report in ex.reports + finish(ex) if isinstance(report, MONEY)]
    assert Counter(sent) == Counter(expected)
    assert (ex.market.now, ex.market.day) == (midnight, whole.market.day)
    whole.buy("new", 1, "42")
    assert to_snapshot(ex.market) == to_snapshot(whole.market)


def test_a_feed_snapshot_between_two_slices_has_no_trades_of_the_previous_day():
    ex = with_positions(NEVER_CLOSED)
    first_day, seen = ex.market.day, set()
    units(ex)
    while ex.market.has_unfinished_step():
        has_summary = any(isinstance(each, DaySummary) for each in snapshot_updates(ex.market))
        seen.add((ex.market.day == first_day, ex.market.series[JUN].tape.volume, has_summary))
        units(ex)
    assert seen == {(True, 3, True), (False, 3, False), (False, 0, False)}


def test_an_order_between_two_slices_finds_its_series_closed():
    ex = with_positions()
    ex.at("16:20")
    units(ex)
    assert ex.market.series[JUN].is_in_session()
    assert ex.buy("late", 1, "42")[-1] == "rejected late phase"


def test_a_cancellation_between_two_slices_does_not_change_the_statement():
    whole, ex = with_positions(), with_positions()
    for each in (whole, ex):
        each.at("16:20")
    whole.step()
    units(ex)
    ex.cancel("gtc")
    sent = [report for report in ex.reports + finish(ex) if isinstance(report, MONEY)]
    assert Counter(sent) == Counter(r for r in whole.reports if isinstance(r, MONEY))


def test_other_products_and_queries_do_not_wait_for_a_large_close():
    ex = with_positions(products="TEL USD")
    ids = range(1000, 1000 + prerequisites.MAX_PREREQUISITES)
    offers = [NewOrder(id, JUN, Side.SELL, 1, 420_000) for id in ids]
    ex.apply(SubmitRequests(ex.market.now, "s", offers))
    assert ex.market.open_orders() > len(ids)
    ex.do("reference", symbol="USD08JUN", price="2.3")
    ex.at("16:20")
    units(ex)
    requests = [
        NewOrder(101, "USD08JUN", Side.BUY, 1, 23_000),
        Query(102, "", Topic.PORTFOLIO),
        NewOrder(103, SEP, Side.BUY, 1, 400_000),
    ]
    market = ex.market
    assert machine.apply_requests(market, market.now, "b", [*map(parse_request, requests)], 99) == 2
    assert market.series[JUN].is_in_session()


def test_a_final_price_is_paid_in_slices():
    whole, ex = with_positions(), with_positions()
    action = lines.to_action({"do": "final_price", "symbol": JUN, "price": "44"})
    for each in (whole, ex):
        each.at("2008-06-20T17:00")
    whole.apply(Operate(whole.market.now, action))
    assert ex.apply(Operate(ex.market.now, action, at_once=0)) == ["notional TEL 4400.00 4.2"]
    assert Counter(finish(ex)) == Counter(whole.reports)
    assert to_snapshot(ex.market) == to_snapshot(whole.market)


@pytest.mark.parametrize("toml", ["", NEVER_CLOSED])
def test_a_slice_stops_at_its_work_however_many_accounts_and_orders_there_are(toml):
    ex = Exchange(toml=toml)
    names = [f"a{n}" for n in range(600)]
    market = ex.market
    for line in [{"do": "account", "name": name} for name in names] + [
        {"do": "user", "name": "u", "accounts": names}
    ]:
        machine.apply(market, Operate(market.now, lines.to_action(line)))
    orders = [
        NewOrder(n + 1, JUN, Side(1 + n % 2), 1 + 2 * (n % 2), 400_000, name)
        for n, name in enumerate(names * 2)
    ]
    machine.apply(market, SubmitRequests(market.now, "u", orders))
    assert market.open_orders() == 400
    day, costs = market.day, []
    while market.day == day or market.has_unfinished_step():
        market.outbox.take()
        before = market.outbox.work()
        take_slice(market, market.next_step, 10, 10**9, 100)
        costs.append(market.outbox.work() - before)
    assert market.open_orders() == 0
    assert len(costs) > 40
    assert max(costs) < 300


@pytest.mark.parametrize(("seed", "focus"), fuzz_seeds(2, spreads=2, money=1, liquidation=1))
def test_one_slice_of_a_small_exchange_gives_the_output_of_the_whole_step(seed, focus):
    fuzzer = CommandFuzzer(f"small {seed}", focus)
    sliced = from_snapshot(to_snapshot(fuzzer.market))
    for command, _ in fuzzer.run(200):
        while sliced.next_step <= min(command.time, fuzzer.market.now):
            take_slice(sliced, command.time, 10**6, 10**9, 10**9)
        with suppress(OperatorError):
            machine.apply(sliced, command)
        assert outcome(sliced.outbox.take()) == outcome(fuzzer.exchange.output)


class TwinFuzzer(CommandFuzzer):
    """Leaves out what may differ if one product takes its step before another."""

    def action(self):
        # Each product's auction takes the next trade numbers.
        action = super().action()
        return self.action() if isinstance(action, Bust) else action

    def command(self):
        command = super().command()
        # A margin check does not wait for the steps of the account's other products.
        is_margined = any(account.is_margined for account in self.market.accounts.values())
        is_early = self.market.jobs.next_for_products() or (
            self.market.timers.first_time <= self.market.now
        )
        return self.slice() if is_margined and is_early else command


@pytest.mark.parametrize(("seed", "focus"), fuzz_seeds(2, spreads=2, money=1, never_closes=1))
def test_slices_give_every_account_the_same_money_and_statements(seed, focus):
    fuzzer = TwinFuzzer(f"twin {seed}", focus, slices=True)
    whole = from_snapshot(to_snapshot(fuzzer.market))
    sent, expected = Counter(), Counter()
    for command, _ in fuzzer.run(600):
        if isinstance(command, TakeSlice):
            command = AdvanceTime(command.time)
        elif isinstance(command, Operate):
            command = structs.replace(command, at_once=None)
        with suppress(OperatorError):
            machine.apply(whole, command)
        for counter, output in ((sent, fuzzer.exchange.output), (expected, whole.outbox.take())):
            counter.update(r for out in output for r in out.read_reports() if isinstance(r, MONEY))
        if not fuzzer.market.has_unfinished_step():
            assert sent == expected
            assert _prices(fuzzer.market) == _prices(whole)
            assert _holdings(fuzzer.market) == _holdings(whole)
            sent.clear()
            expected.clear()


def _prices(market):
    """Returns the results without their explanations, which name trades by their numbers."""
    return {structs.replace(r, basis="") for day in market.results.values() for r in day.values()}


def _holdings(market):
    return {
        name: (account.balance, initial_margin(market, account), account.unrealized_pnl())
        for name, account in market.accounts.items()
    }
