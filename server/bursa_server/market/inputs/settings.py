"""All of the configuration on which replay depends. The journal holds a copy of it."""

import datetime as dt
from decimal import Decimal
from itertools import pairwise
from typing import Annotated, Final, Literal, get_args

from msgspec import Meta

from bursa_protocol.labels import DEFAULT_CURRENCY, DEFAULT_TIMEZONE
from bursa_protocol.names import stable_name
from bursa_protocol.ticks import TickGrid
from bursa_protocol.units import FINE, STANDARD, PriceScale, money_to_units, scale_for
from bursa_server.market.inputs.amounts import Amount, AmountText
from bursa_server.market.inputs.expiry import ExpiryRule
from bursa_server.market.inputs.hours import check_hour, seconds_to_end, seconds_to_start
from bursa_server.market.inputs.values import (
    DEFAULT_TIER,
    AccountName,
    AccountType,
    Count,
    Currency,
    FeeTier,
    Positive,
    ProductName,
    Root,
    Spec,
    UserName,
    check_date,
    check_money,
    check_number,
    check_price,
)

# A series is listed at most two years ahead.
_MAX_QUARTERS: Final = 8

SettlementTrades = Annotated[int, Meta(ge=1, le=1000)]


@stable_name("Band")
class Band(Spec, frozen=True):
    """The tick size in one band of prices."""

    tick: Decimal
    """The tick size, which is the smallest step between two prices."""
    up_to: Decimal | None = None
    """The highest price in the band. Every band has it except the last."""

    def __post_init__(self) -> None:
        check_price("tick", self.tick)
        check_price("up_to", self.up_to)


@stable_name("FeeSpec")
class FeeSpec(Spec, frozen=True):
    """The fees of one tier. Each is money per contract, or a percentage of the contract's value."""

    maker: AmountText
    """The fee of the resting order, such as `"0.02%"`. A negative fee is a rebate."""
    taker: AmountText
    """The fee of the incoming order, and of both orders in an auction."""

    def __post_init__(self) -> None:
        Amount(self.maker, "maker")
        if Amount(self.taker, "taker").number < 0:
            raise ValueError("taker must not be negative")


@stable_name("ProductSpec")
class ProductSpec(Spec, frozen=True):
    """The contract terms and trading hours of one product.

    If `pre_open` or `pre_close` is None, the product's day does not have that call phase.
    """

    multiplier: Decimal
    """The contract multiplier. A contract's value is its price times this number."""
    ticks: Annotated[tuple[Band, ...], Meta(min_length=1, max_length=16)]
    """The tick sizes, as price bands in rising order."""
    decimals: Annotated[int, Meta(ge=0, le=FINE.places)]
    """The number of decimals in a price. A product with more than 4, or with more than 4 in its
    multiplier, has fine prices. See protocol.md#fine-prices.
    """
    final: Literal["operator", "spot", "rate"] | None = None
    """Where the final settlement price comes from: the operator, the average of the underlying's
    spot trades, or the central bank's exchange rate. Every product needs it, unless it is
    `perpetual`.
    """
    series: Annotated[int, Meta(ge=0, le=24)] = 2
    """How many series are listed at one time: up to 8 quarterly or 24 monthly ones. With 0, only
    the operator lists series.
    """
    first_day: dt.date | None = None
    """No series is listed before this day."""
    max_qty: Positive | None = None
    """The most contracts in one order. The default, and the highest value, is 1,000,000,000."""
    protection_ticks: Count = 50
    """How many ticks past the best price a market order may trade."""
    limit_points: Decimal | None = None
    """The daily price limits, as a distance on either side of the reference price. Without this key
    or `limit_percent`, the product has no price limits.
    """
    limit_percent: Decimal | None = None
    """The daily price limits, as a percentage of the reference price. It excludes `limit_points`.
    """
    margin: AmountText = "0"
    """The initial margin for one contract, as money (`"400"`) or as a percentage of the contract's
    value at the mark price (`"5%"`).
    """
    admission_price: Decimal | None = None
    """The underlying's price when the product was admitted to trading. It selects the fee class
    until a June or December expiry does.
    """
    pre_open: dt.time | None = dt.time(9, 30)
    """The start of the call before the opening auction. `false` leaves out both the call and the
    auction.
    """
    open: dt.time = dt.time(10)
    """The start of continuous trading. The hours must rise from the market's `day_starts`. See
    rules.md#trading-hours.
    """
    pre_close: dt.time | None = dt.time(16, 15)
    """The start of the call before the closing auction. `false` leaves out both the call and the
    auction.
    """
    close: dt.time = dt.time(16, 30)
    """The end of the day's trading, when the settlement price is found."""
    last_day_close: dt.time = dt.time(12)
    """The end of trading on a series' last trading day. If the product does not trade at noon, the
    default is `close`.
    """
    name: ProductName = ""
    """The product's name, for people to read. It has up to 64 characters."""
    months: Literal["quarterly", "monthly"] = "quarterly"
    """Whether a series expires every quarter or every month."""
    expiry: ExpiryRule = "third_friday"
    """The day of the month on which a series expires. It is `first`, `second`, `third`, `fourth` or
    `last`, and a weekday from `monday` to `friday`.
    """
    settlement_window: tuple[dt.time, dt.time] | None = None
    """The start and end of the period whose trades give the daily settlement price, such as
    `[14:59:30, 15:00:00]`. See rules.md#the-settlement-window.
    """
    settlement_trades: SettlementTrades | None = None
    """How many of the day's last trades are averaged for the settlement price. Without this key,
    the market's setting applies.
    """
    spreads: bool = False
    """Whether to list a calendar spread for each two consecutive series. The product must have a
    single tick size. See rules.md#calendar-spreads.
    """
    spread_margin: Decimal | None = None
    """The initial margin for one long and one short contract that are held together. It replaces
    twice `margin`, and cannot be more than that. See rules.md#spread-margin.
    """
    expiry_days_before: Annotated[int, Meta(ge=0, le=10)] = 0
    """The number of trading days by which the expiry comes before the day that `expiry` names."""
    fees: Annotated[dict[FeeTier, FeeSpec], Meta(max_length=64)] | None = None
    """The fees of each tier, in place of the market's fee classes. One tier must be `default`. See
    rules.md#fees.
    """
    mark_band_percent: Decimal | None = None
    """How far the mark price and the daily settlement price may be from the index price. See
    rules.md#the-mark-price.
    """
    price_band_percent: Decimal | None = None
    """How far a buy may be priced above the mark price, and a sell below it. See
    rules.md#the-price-band.
    """
    maintenance_margin: AmountText | None = None
    """An account is liquidated if its equity falls below this margin for each contract. It is the
    same kind of amount as `margin`, and no larger. It needs `mark_band_percent`, and either every
    product has it or none. See rules.md#liquidation.
    """
    liquidation_fee: AmountText | None = None
    """What a liquidation order pays to the insurance fund for each contract, in place of the taker
    fee. It is money or a percentage of the contract's value.
    """
    perpetual: bool = False
    """Whether the product has one series, which never expires and pays funding. See
    rules.md#perpetual-futures.
    """
    funding_hours: Literal[1, 2, 3, 4, 6, 8, 12, 24] = 8
    """A perpetual future pays funding at each multiple of this many hours since midnight."""
    funding_impact_qty: Positive = 1
    """The number of contracts for which the impact prices are found. Set it well above one lot, so
    that a small order cannot set the funding rate.
    """
    funding_interest_percent: Decimal = Decimal("0.01")
    """The funding rate of one interval while the premium is small."""
    funding_clamp_percent: Decimal = Decimal("0.05")
    """The most by which the funding rate differs from the premium."""
    funding_cap_percent: Decimal = Decimal("0.75")
    """The highest funding rate of one interval, in either direction."""

    def __post_init__(self) -> None:
        check_price("multiplier", self.multiplier)
        check_price("limit_points", self.limit_points, self.scale())
        check_number("mark_band_percent", self.mark_band_percent, maximum=100)
        check_number("price_band_percent", self.price_band_percent, maximum=100)
        check_number("limit_percent", self.limit_percent, maximum=1000)
        if Amount(self.margin, "margin").number < 0:
            raise ValueError("margin must not be negative")
        check_number("admission_price", self.admission_price)
        check_date("first_day", self.first_day)
        if self.limit_points is not None and self.limit_percent is not None:
            raise ValueError("give limit_points or limit_percent, not both")
        if self.months == "quarterly" and self.series > _MAX_QUARTERS:
            raise ValueError(f'more than {_MAX_QUARTERS} series need months = "monthly"')
        for key in ("pre_open", "open", "pre_close", "close", "last_day_close"):
            check_hour(key, getattr(self, key))
        for hour in self.settlement_window or ():
            check_hour("settlement_window", hour)
        self._check_bands()
        self._check_spreads()
        self._check_fees()
        self._check_liquidation()
        self._check_perpetual()

    def scale(self) -> PriceScale:
        """Returns the scale in which the product's prices and its multiplier are counted."""
        return FINE if self.decimals > STANDARD.places else scale_for(self.multiplier)

    def grid(self) -> TickGrid:
        units = self.scale().to_units
        return TickGrid(
            tuple((None if b.up_to is None else units(b.up_to), units(b.tick)) for b in self.ticks)
        )

    def is_small(self) -> bool:
        """Returns whether a tick is worth a fraction of a cent. See rules.md#small-contracts."""
        scale = self.scale()
        multiplier = scale.to_units(self.multiplier)
        return any(tick * multiplier % scale.value_scale for _, tick in self.grid().bands)

    def spread_credit(self) -> int:
        """Returns the margin, in money units, that pairing a long with a short contract saves."""
        if self.spread_margin is None:
            return 0
        return 2 * int(Amount(self.margin).number) - money_to_units(self.spread_margin)

    def first_hour(self) -> dt.time:
        """Returns the time of day at which the product starts to accept orders."""
        return self.open if self.pre_open is None else self.pre_open

    def continuous_until(self) -> dt.time:
        """Returns the time of day at which continuous trading ends."""
        return self.close if self.pre_close is None else self.pre_close

    def check_hours(self, day_starts: dt.time) -> None:
        """Raises ValueError unless the hours are in order, counting forward from `day_starts`.

        See rules.md#trading-hours.
        """

        def start(key: str, hour: dt.time) -> tuple[int, str]:
            return seconds_to_start(day_starts, hour), f"{key} ({hour})"

        def end(key: str, hour: dt.time) -> tuple[int, str]:
            return seconds_to_end(day_starts, hour), f"{key} ({hour})"

        def check(
            first: tuple[int, str], second: tuple[int, str], may_be_equal: bool = False
        ) -> None:
            if first[0] > second[0] or (first[0] == second[0] and not may_be_equal):
                raise ValueError(
                    f"hours must rise from market.day_starts ({day_starts}), but {first[1]} is "
                    f"{'after' if may_be_equal else 'not before'} {second[1]}"
                )

        opens, closes = start("open", self.open), end("close", self.close)
        check(opens, closes)
        if self.pre_open is not None:
            check(start("pre_open", self.pre_open), opens)
        if self.pre_close is not None:
            check(opens, end("pre_close", self.pre_close))
            check(end("pre_close", self.pre_close), closes)
        check(opens, end("last_day_close", self.last_day_close))
        check(end("last_day_close", self.last_day_close), closes, may_be_equal=True)
        if self.settlement_window is not None:
            since = start("the start of settlement_window", self.settlement_window[0])
            before = end("the end of settlement_window", self.settlement_window[1])
            check(opens, since, may_be_equal=True)
            check(since, before)
            check(before, closes, may_be_equal=True)

    def _check_spreads(self) -> None:
        check_money("spread_margin", self.spread_margin)
        if self.spreads and len(self.ticks) > 1:
            raise ValueError("spreads need one tick size, and ticks has several bands")
        if self.spread_margin is not None and not Amount(self.margin).is_flat():
            raise ValueError("spread_margin needs a margin that is a whole number of cents")
        if self.spread_margin is not None and self.spread_credit() < 0:
            raise ValueError("spread_margin takes the place of twice margin, and cannot be more")

    def _check_fees(self) -> None:
        if self.fees is None:
            return
        if DEFAULT_TIER not in self.fees:
            raise ValueError(f"fees needs a tier that is named {DEFAULT_TIER}")
        takers = [Amount(row.taker) for row in self.fees.values()]
        for tier, row in self.fees.items():
            maker = Amount(row.maker)
            if maker.number < 0 and not all(
                taker.is_percent == maker.is_percent and taker.number >= -maker.number
                for taker in takers
            ):
                raise ValueError(
                    f"fees.{tier}: a rebate cannot exceed the lowest taker fee, so every taker fee "
                    f"must be at least {row.maker.lstrip('- ')}, and written in the same way"
                )

    def _check_liquidation(self) -> None:
        fee = self.liquidation_fee
        if fee is not None and Amount(fee, "liquidation_fee").number < 0:
            raise ValueError("liquidation_fee must not be negative")
        if self.maintenance_margin is None:
            if fee is not None:
                raise ValueError("liquidation_fee needs maintenance_margin")
            return
        initial = Amount(self.margin)
        maintenance = Amount(self.maintenance_margin, "maintenance_margin")
        if maintenance.is_percent != initial.is_percent:
            raise ValueError("margin and maintenance_margin must both be money or both percentages")
        if not 0 <= maintenance.number <= initial.number:
            raise ValueError(f"maintenance_margin must be from 0 to margin, which is {self.margin}")
        if self.mark_band_percent is None:
            raise ValueError(
                "maintenance_margin needs mark_band_percent, so that one trade cannot move the "
                "mark price far from the index price"
            )
        if self.spread_margin is not None:
            raise ValueError("maintenance_margin cannot be combined with spread_margin")

    def _check_perpetual(self) -> None:
        check_number("funding_interest_percent", self.funding_interest_percent, -100, 100)
        check_number("funding_cap_percent", self.funding_cap_percent, maximum=100)
        if not self.funding_clamp_percent.is_zero():
            check_number("funding_clamp_percent", self.funding_clamp_percent, maximum=100)
        if not self.perpetual:
            if self.final is None:
                raise ValueError("the key 'final' is missing, and only a perpetual needs none")
            return
        for key in ("limit_points", "limit_percent", "spreads", "spread_margin"):
            if getattr(self, key):
                raise ValueError(f"a perpetual cannot have {key}")
        if self.final not in (None, "operator"):
            raise ValueError(f'a perpetual cannot have final = "{self.final}"')

    def _check_bands(self) -> None:
        tops = [FINE.to_units(band.up_to) for band in self.ticks if band.up_to is not None]
        ticks = [FINE.to_units(band.tick) for band in self.ticks]
        if len(tops) != len(ticks) - 1 or self.ticks[-1].up_to is not None:
            raise ValueError("every band of ticks but the last needs up_to, and the last has none")
        if any(low >= high for low, high in pairwise(tops)):
            raise ValueError("up_to must rise from band to band")
        if any(top % a or top % b for top, (a, b) in zip(tops, pairwise(ticks), strict=True)):
            raise ValueError("up_to must be a multiple of the ticks on both sides of it")
        if any(tick % 10 ** (FINE.places - self.decimals) for tick in ticks):
            raise ValueError(f"a tick has more than the product's {self.decimals} decimals")


@stable_name("Rules")
class Rules(Spec, frozen=True):
    """The settings that apply to every product in the market."""

    ranking: tuple[AccountType, ...] = get_args(AccountType)
    """The priority of account types among the orders at one price. It names each type once."""
    settlement_trades: SettlementTrades = 5
    """How many of the day's last trades are averaged for the settlement price."""
    quiet_minutes: Annotated[int, Meta(ge=0, le=600)] = 5
    """An order cannot set the settlement price if it was entered or changed during the pre-close,
    or in this many minutes before continuous trading ends.
    """
    validity_days: Annotated[int, Meta(ge=0, le=366)] = 62
    """The longest life, in days, of a good-till-cancelled (`open`) or good-till-date order."""
    reopening_minutes: Annotated[int, Meta(ge=1, le=600)] = 5
    """The length of the auction call that ends a halt."""
    fee_class_bounds: tuple[Decimal, Decimal, Decimal] = (
        Decimal(3000),
        Decimal(8000),
        Decimal(15000),
    )
    """The notional values at which the fee classes 4.2, 4.3 and 4.4 begin."""
    fees: tuple[Decimal, Decimal, Decimal, Decimal] = (Decimal(0),) * 4
    """The fee that each side pays for one contract, in the classes 4.1 to 4.4."""
    max_trades_at_once: Positive = 10_000
    """The most trades that one user's orders can take in one request or scheduled step. See
    rules.md#work-limits.
    """
    max_waiting_orders: Positive = 10_000
    """The most stop and if-touched orders that one user can have waiting."""
    max_auction_orders: Positive = 10_000
    """A user who has this many open orders cannot cross the book during an auction call."""
    currency: Currency = DEFAULT_CURRENCY
    """The code of the exchange's currency, of 3 to 5 capital letters. All money is in this
    currency, with two decimals.
    """
    insurance_fund: Decimal = Decimal(0)
    """The money with which the insurance fund starts. See rules.md#the-insurance-fund."""
    gains_count: bool = False
    """Whether an unrealized gain counts in the margin check before an order."""
    self_trade_prevention: Literal["allow", "cancel_incoming", "cancel_resting"] = "allow"
    """The self-trade prevention of every order whose own choice is `allow`."""
    reduce_only_rests: bool = False
    """Whether what is left of a reduce-only limit order rests in the book. See
    rules.md#resting-reduce-only-orders.
    """
    max_fok_search: Positive = 250_000
    """Once a user's triggered fill-or-kill orders have examined this many orders and price levels
    in one request or scheduled step, its further ones are cancelled without a search.
    """

    def __post_init__(self) -> None:
        if sorted(self.ranking) != sorted(get_args(AccountType)):
            raise ValueError(f"ranking must name each of {', '.join(get_args(AccountType))} once")
        check_money("insurance_fund", self.insurance_fund)
        for bound in self.fee_class_bounds:
            check_money("fee_class_bounds", bound)
        for fee in self.fees:
            check_money("fees", fee)
        if any(low >= high for low, high in pairwise(self.fee_class_bounds)):
            raise ValueError("fee_class_bounds must rise")


@stable_name("AccountSpec")
class AccountSpec(Spec, frozen=True):
    """An account's settings."""

    type: AccountType = "client"
    """The account type, which sets its orders' priority through the market's `ranking`."""
    collateral: Decimal | None = None
    """The money that backs the account's margin. An account without it has no margin check."""
    max_position: Count | None = None
    """The account's position limit in each product, in contracts. See rules.md#position-limits."""
    fee_tier: FeeTier = DEFAULT_TIER
    """The row of each product's `fees` that the account pays. Without that row, it pays `default`.
    """
    close_only: bool = False
    """Whether the account may only close its positions. See rules.md#close-only-accounts."""

    def __post_init__(self) -> None:
        check_money("collateral", self.collateral)


PasswordHash = Annotated[
    str,
    Meta(
        pattern=r"^(scrypt\$([1-9]|1[0-7])\$[1-8]\$[1-4]\$[0-9a-f]{32}\$[0-9a-f]{64})?\Z",
        description="make a password hash with `bursa password`",
    ),
]
Accounts = Annotated[tuple[AccountName, ...], Meta(max_length=10_000)]


@stable_name("UserSpec")
class UserSpec(Spec, frozen=True):
    """A user's settings."""

    accounts: Accounts
    """The accounts for which the user may trade. An order that names no account goes to the first.
    """
    password_hash: PasswordHash = ""
    """The hash that `bursa password` prints. A user without one cannot log in."""
    drop_copy: bool = False
    """Whether the user is a drop copy, which cannot trade and receives every report of its
    accounts.
    """
    cancel_on_disconnect: bool = False
    """Whether the user's orders are cancelled when its connection ends or the server restarts."""
    max_open_orders: Count = 100_000
    """The most live orders that the user may have, or 0 for no limit."""
    max_requests_per_second: Count = 50_000
    """The user's rate limit, or 0 for no limit."""


@stable_name("CalendarSpec")
class CalendarSpec(Spec, frozen=True):
    """The market's trading days and time zone."""

    closures: tuple[dt.date, ...]
    # Each pair is a Unix time in seconds and the offset east of UTC, in seconds, from then on. The
    # market calculates with these offsets, and uses `timezone` only as a name.
    offsets: tuple[tuple[int, int], ...]
    timezone: str = DEFAULT_TIMEZONE
    weekends: bool = False
    day_starts: dt.time = dt.time()
    # The Saturdays and Sundays that are trading days although `weekends` is false.
    open_days: tuple[dt.date, ...] = ()


@stable_name("Settings")
class Settings(Spec, frozen=True):
    """The market's complete settings. `revision` is the revision of the rules that apply."""

    revision: int
    rules: Rules
    calendar: CalendarSpec
    products: dict[Root, ProductSpec]
    accounts: dict[AccountName, AccountSpec] = {}  # noqa: RUF012
    users: dict[UserName, UserSpec] = {}  # noqa: RUF012
    # A random number chosen when the exchange first starts. It distinguishes this exchange from
    # another whose sessions have the same names.
    identity: int = 0
    # The number of fields in each stored struct and message. See engine/schema_version.py.
    layout: dict[str, int] = {}  # noqa: RUF012

    def __post_init__(self) -> None:
        for root, product in self.products.items():
            try:
                product.check_hours(self.calendar.day_starts)
            except ValueError as error:
                raise ValueError(f"products.{root}: {error}") from None
        without = [root for root, p in self.products.items() if p.maintenance_margin is None]
        if 0 < len(without) < len(self.products):
            raise ValueError(
                f"products.{without[0]}: it needs maintenance_margin, because either every product "
                "has one or none does"
            )
