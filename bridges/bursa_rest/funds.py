"""An account's money and positions in the API's terms. See rest.md#money-and-leverage."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Final

from bursa_protocol import Balance, Position, money_from_units
from bursa_rest.contracts import Contract, Json, number, rounded
from bursa_rest.params import MILLISECOND

_ZERO: Final = Decimal(0)


class Funds:
    """The exchange's figures for one account at one moment.

    `balances` has one item for each partition. `leverages` are those that the user has chosen.
    """

    def __init__(
        self,
        balances: list[Balance],
        positions: list[Position],
        contracts: Mapping[str, Contract],
        leverages: Mapping[str, int],
    ) -> None:
        self.time_ms = max(balance.time for balance in balances) // MILLISECOND
        self.contracts = contracts
        self._balances = balances
        self._positions = {position.symbol: position for position in positions}
        self.leverages = leverages
        self.unrealized = money_from_units(sum(p.unrealized_units or 0 for p in positions))
        # The exchange pays gains daily, whereas the API counts them once a position is closed.
        unsettled = money_from_units(sum(p.open_profit_units or 0 for p in positions))
        self.equity = sum((balance.balance for balance in balances), unsettled)
        self.wallet = self.equity - self.unrealized

    def leverage(self, contract: Contract) -> int:
        return contract.leverage(self.leverages)

    def position(self, contract: Contract) -> Position:
        return self._positions.get(contract.symbol) or Position(0, "", contract.symbol, 0, 0, 0)

    def margin(self, contract: Contract, buys: int = 0, sells: int = 0) -> Decimal:
        """Returns the initial margin of a position and its orders, with some further orders."""
        held = self.position(contract)
        exposure = max(abs(held.net + held.buys + buys), abs(held.net - held.sells - sells))
        return exposure * self._contract_value(contract) * self._rate(contract)

    @property
    def available(self) -> Decimal:
        """The margin that is left for new orders, which is negative if the account is short."""
        at_exchange = sum(
            (b.equity or _ZERO) - b.requirement if b.available is None else b.available
            for b in self._balances
        )
        return at_exchange - self._extra_margin()

    def totals(self) -> Json:
        """Returns the figures of the account's one asset."""
        margin = sum((b.requirement for b in self._balances), self._extra_margin())
        held = min(sum(map(self._position_margin, self.contracts.values()), _ZERO), margin)
        available = max(self.available, _ZERO)
        figures = {
            "walletBalance": self.wallet,
            "unrealizedProfit": self.unrealized,
            "marginBalance": self.equity,
            "maintMargin": sum((b.maintenance or _ZERO for b in self._balances), _ZERO),
            "initialMargin": margin,
            "positionInitialMargin": held,
            "openOrderInitialMargin": margin - held,
            "crossWalletBalance": self.wallet,
            "crossUnPnl": self.unrealized,
            "availableBalance": available,
            "maxWithdrawAmount": max(available - max(self.unrealized, _ZERO), _ZERO),
        }
        return {name: number(round(amount, 2)) for name, amount in figures.items()}

    def position_json(self, contract: Contract) -> Json:
        """Returns a position with the keys that each of the endpoints for positions has."""
        position = self.position(contract)
        notional = position.net * self._contract_value(contract)
        maintenance = contract.margin_rate(contract.book.definition.maintenance_margin)
        margin, held = self.margin(contract), self._position_margin(contract)
        return {
            "symbol": contract.name,
            "positionSide": "BOTH",
            "positionAmt": contract.quantity(position.net),
            "entryPrice": number(position.average),
            "markPrice": number(position.mark or contract.book.mark),
            "unRealizedProfit": number(position.unrealized),
            "unrealizedProfit": number(position.unrealized),
            "liquidationPrice": number(position.liquidation_price),
            "leverage": str(self.leverage(contract)),
            "marginType": "cross",
            "isolated": False,
            "isolatedMargin": "0",
            "isolatedWallet": "0",
            "notional": number(rounded(notional)),
            "marginAsset": contract.currency,
            "initialMargin": number(rounded(margin)),
            "positionInitialMargin": number(rounded(held)),
            "openOrderInitialMargin": number(rounded(margin - held)),
            "maintMargin": number(rounded(abs(notional) * maintenance)),
            "updateTime": position.time // MILLISECOND,
        }

    def _contract_value(self, contract: Contract) -> Decimal:
        return (self.position(contract).mark or contract.book.mark or _ZERO) * contract.size

    def _rate(self, contract: Contract) -> Decimal:
        if (leverage := self.leverage(contract)) < contract.max_leverage:
            return 1 / Decimal(leverage)
        return contract.margin_rate(contract.book.definition.margin)

    def _position_margin(self, contract: Contract) -> Decimal:
        net = self.position(contract).net
        return abs(net) * self._contract_value(contract) * self._rate(contract)

    def _extra_margin(self) -> Decimal:
        """Returns the margin that the chosen leverages need, beyond the exchange's own."""
        extra = _ZERO
        for contract in self.contracts.values():
            if self.leverage(contract) < contract.max_leverage:
                usual = contract.margin_rate(contract.book.definition.margin)
                extra += self.margin(contract) * (1 - usual / self._rate(contract))
        return extra
