"""The `ranking` table, which is the result of a contest's round. See exports.md#the-ranking."""

from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from typing import Final

from bursa_protocol import Filled, Liquidity, money_from_units
from bursa_server.errors import InputError
from bursa_server.export.contest_prices import ContestSeries
from bursa_server.export.history import JournalHistory
from bursa_server.export.trades import include_other_leg
from bursa_server.market.accounts.account import RESET_ACCOUNT
from bursa_server.market.inputs.actions import EndRound, SetIndex, StartRound
from bursa_server.market.inputs.commands import Operate, SubmitRequests
from bursa_server.market.products.series import Series
from bursa_server.market.state import Market
from bursa_server.settlement.cells import Row
from bursa_server.settlement.trades import pair_fills

COLUMNS: Final = (
    "date",
    "round",
    "place",
    "account",
    "profit",
    "profit_at_mark",
    "uncounted",
    "fills",
)

# The exchange itself makes these trades, at the mark price.
_FORCED: Final = (Liquidity.BANKRUPTCY, Liquidity.DELEVERAGING, Liquidity.RESET)


def rows(history: JournalHistory, number: int | None) -> Iterator[Row]:
    """Yields the ranking of the round with this number, or else of the latest.

    Round 0 is the time before the first round, in which every account competes.
    """
    contest = _Contest(history.replica.market, history.busts())
    result: list[Row] | None = None
    for command in history.commands():
        action = command.action if isinstance(command, Operate) else None
        if isinstance(action, StartRound | EndRound):
            result = result or contest.ranking()
            if contest.round == number:
                break
            if isinstance(action, StartRound):
                contest.start_round(action.accounts)
                result = None
        last_trade = contest.market.last_trade
        output = history.apply(command)
        if contest.market.last_trade != last_trade:
            fills = [r for out in output for r in out.read_reports() if isinstance(r, Filled)]
            contest.add_trades(fills)
        if isinstance(action, SetIndex):
            contest.indexes[action.root] = action.price
        elif not isinstance(command, SubmitRequests):
            contest.note_series()
    if number is not None and number > contest.round:
        raise InputError(f"--round: there is no round {number}; the latest is {contest.round}")
    yield from result or contest.ranking()


class _Contest:
    """Follows the trades of the current round. `busts` has the numbers of those to ignore."""

    def __init__(self, market: Market, busts: dict[int, int]) -> None:
        self.market = market
        self.round = 0
        # The index prices that were given during the round, by root.
        self.indexes: dict[str, Decimal] = {}
        self._busts = busts
        self._accounts: list[str] = []
        self._fills = Counter[str]()
        # Each series that has been listed, with its price before any trade, and those that traded.
        self._listed: dict[str, tuple[Series, int | None]] = {}
        self._traded: dict[str, ContestSeries] = {}
        self.note_series()

    def start_round(self, accounts: tuple[str, ...]) -> None:
        self.round += 1
        self.indexes, self._fills = {}, Counter()
        self._accounts = list(dict.fromkeys(accounts))
        for traded in self._traded.values():
            traded.start_round()

    def note_series(self) -> None:
        for symbol, series in self.market.series.items():
            self._listed[symbol] = (series, series.reference)

    def add_trades(self, fills: list[Filled]) -> None:
        for buy, sell in pair_fills(fills):
            include_other_leg(self._busts, buy, sell)
            if buy.trade in self._busts or buy.liquidity in _FORCED:
                continue
            self._fills.update((buy.account, sell.account))
            # These are the trades that do not move the mark price either.
            if buy.account == sell.account or (buy.spread and sell.spread):
                continue
            series, start = self._listed.get(buy.symbol) or (self.market.series[buy.symbol], None)
            if buy.symbol not in self._traded:
                self._traded[buy.symbol] = ContestSeries(series, start or buy.price_units)
            self._traded[buy.symbol].add(buy, sell, self._index(series))

    def ranking(self) -> list[Row]:
        """Returns the rows of the round so far, best first. Equal profits share a place."""
        market = self.market
        names = self._accounts or [name for name in market.accounts if name != RESET_ACCOUNT]
        uncounted = sum((each.uncounted_gains() for each in self._traded.values()), Counter[str]())
        at_mark = {n: market.accounts[n].equity() - market.accounts[n].collateral for n in names}
        profits = {name: at_mark[name] - uncounted[name] for name in names}
        for series in market.series.values():
            price = self._price(series)
            for name, position in series.positions.items():
                if name in profits:
                    gain = series.size.pnl_at(position.net, position.cost, price)
                    profits[name] += gain - position.unrealized_pnl()
        places: dict[int, int] = {}
        return [
            (
                market.day, self.round, places.setdefault(profits[name], place), name,
                *(money_from_units(sums[name]) for sums in (profits, at_mark, uncounted)),
                self._fills[name],
            )
            for place, name in enumerate(sorted(names, key=lambda n: (-profits[n], n)), 1)
        ]  # fmt: skip

    def _price(self, series: Series) -> Fraction:
        traded = self._traded.get(series.symbol)
        return self._index(series) or Fraction(traded.price() if traded else series.valuation.price)

    def _index(self, series: Series) -> Fraction | None:
        price = self.indexes.get(series.root)
        return None if price is None else series.scale.exact_units(price)
