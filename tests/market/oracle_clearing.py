"""The oracle's money: trades and their fees, busts, variation margin and the position figures."""

from collections import Counter
from fractions import Fraction
from typing import NamedTuple

from tests.market.oracle_series import Trade, to_cents


class Figures(NamedTuple):
    # The average price is None if the position is flat, or if the rules allow an estimate.
    average: Fraction | None = None
    paid: int = 0
    fees: int = 0


class Clearing:
    """The base of the oracle. `rules` holds the settings of the [market] table."""

    def __init__(self, accounts, rules):
        self.rules = rules
        self.series = {}
        self.last_trade = 0
        self.types = {name: kind for name, (kind, _) in accounts.items()}
        self.collateral = {name: money for name, (_, money) in accounts.items() if money}
        self.balances = {name: money or 0 for name, (_, money) in accounts.items()}
        self.tiers = dict.fromkeys(accounts, "default")
        self.fund = Fraction(rules.get("insurance_fund", 0)) * 100
        self.fee_income = 0
        # The number of the last trade before each account's latest reset.
        self.reset_after = Counter()
        self.events = []
        # How often each rule has decided an outcome.
        self.decided = Counter()

    def emit(self, series, *event):
        self.events.append((series.symbol, *event))

    def note(self, rule, decides=True):
        """Counts a rule if it decides an outcome, and returns whether it does."""
        self.decided[rule] += bool(decides)
        return decides

    def of(self, root):
        return [series for series in self.series.values() if series.root == root]

    def set_collateral(self, account, money):
        self.balances[account] += money - self.collateral.get(account, 0)
        self.collateral[account] = money

    # Trades

    def rate(self, series, account, role):
        if series.fees is None:
            # Every fee class has the same fee.
            return self.rules["fees"][0]
        return series.fees.get(self.tiers[account], series.fees["default"])[role]

    def fee(self, series, account, part, qty, price):
        tier, role = self.tiers[account], "maker" if part == "maker" else "taker"
        rate = self.rate(series, account, role)
        each = series.per_contract(rate, price)
        fee = to_cents(qty * each)
        if series.fees is None:
            return fee
        usual = series.fees["default"]
        self.note(f"{part} fee", fee)
        self.note("rebate", fee < 0)
        self.note("percentage fee", fee and rate.endswith("%"))
        self.note("fee of a tier", fee != to_cents(qty * series.per_contract(usual[role], price)))
        self.note("fee without a row for the tier", fee and tier not in series.fees)
        self.note("fee rounded once", fee != qty * to_cents(each))
        return fee

    def record_trade(self, series, buy, sell, qty, price, taker, sets_price=True, in_spread=()):
        """Records a trade whose quantity is already in its orders. An auction has no taker."""
        fills, fees = [], []
        for order in (buy, sell):
            part = "auction" if taker is None else "taker" if order is taker else "maker"
            part, fee = self.pay_fee(series, order, part, qty, price)
            fees.append(fee)
            average = None if order in in_spread else order.average
            fills.append((order.id, order.label, part, order.filled, average, fee))
        self.last_trade += 1
        terms = (qty, price, tuple(fees), series.in_window, sets_price)
        series.trades.append(Trade(self.last_trade, buy.account, sell.account, *terms))
        self.emit(series, "trade", *fills, qty, price)
        self.note("trade at a fine price", series.one > 10_000)
        if in_spread and series.fees:
            self.note("fee of an implied match" if sets_price else "fee of two spread orders")
        if sets_price and buy.account == sell.account:
            self.note("mark price ignores a self-trade", series.mark != price)

    def pay_fee(self, series, order, part, qty, price):
        """Charges the fee of a fill, and returns the part that its report names and that fee."""
        fee = self.fee(series, order.account, part, qty, price)
        self.charge(order.account, fee)
        return part, fee

    def charge(self, account, fee):
        self.balances[account] -= fee
        self.fee_income += fee

    def undo_trade(self, series, trade):
        mark = series.mark
        for account, fee in zip((trade.buyer, trade.seller), trade.fees, strict=True):
            self.charge(account, -fee)
            self.emit(series, "busted", account, trade.number, trade.qty, trade.price, fee)
            self.note("bust takes a rebate back", fee < 0)
            is_known = self.figures(series, account).average is not None
            is_restored = is_known and self.has_grown(series, account, trade)
            if not self.note("bust restores the average", is_restored):
                series.estimated[account] = self.last_trade
        series.trades.remove(trade)
        self.note("bust moves the mark price", series.mark != mark)

    def has_grown(self, series, account, since):
        """Returns whether a trade and each later one made the account's position larger."""
        net = series.carried[account]
        for trade in series.trades:
            for qty, _ in trade.fills_of(account):
                if trade.number >= since.number and net * qty < 0:
                    return False
                net += qty
        return True

    # Marking to market

    def unrealized_pnl(self, account):
        return sum(s.variation(account, s.mark or 0) for s in self.series.values())

    def mark_to_market(self, series, price, method):
        self.emit(series, "settled", price, method)
        amounts = {account: series.variation(account, price) for account in self.balances}
        figures = {}
        for account, amount in amounts.items():
            if amount:
                self.emit(series, "variation", account, amount)
            self.balances[account] += amount
            self.note("small contract rounded", amount != series.exact_variation(account, price))
            if series.position(account):
                old = self.figures(series, account)
                figures[account] = old._replace(paid=old.paid + amount)
        self.fund -= self.note("fund takes the remainder", sum(amounts.values()))
        series.carried = Counter({name: series.position(name) for name in self.balances})
        series.has_traded |= bool(series.last_between_accounts)
        series.carried_figures, series.estimated = figures, {}
        series.trades, series.marked_at = [], series.value(price)

    def figures(self, series, account):
        """Works out a position's figures by going through its trades since the last settlement."""
        average, paid, fees = series.carried_figures.get(account, Figures())
        net, estimated_until = series.carried[account], series.estimated.get(account, 0)
        if estimated_until:
            average = None
        for trade in [each for each in series.trades if each.number > self.reset_after[account]]:
            for qty, fee in trade.fills_of(account):
                if net + qty == 0 or trade.number <= estimated_until:
                    average = None
                elif net * (net + qty) <= 0:
                    average = Fraction(trade.price)
                elif net * qty > 0 and average is not None:
                    average = (average * net + trade.price * qty) / (net + qty)
                net, fees = net + qty, fees + fee
        return Figures(average, paid, fees)
