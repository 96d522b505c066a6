"""Builds the feed updates that describe a series or a spread, apart from its orders and trades."""

from bursa_protocol.marketdata import (
    DaySummary,
    Definition,
    Delisted,
    FundingRate,
    Indicative,
    Limits,
    MarkPrice,
    OpenInterest,
    PhaseChanged,
    SpreadDefinition,
    SpreadSummary,
    Update,
    Volume,
)
from bursa_server.market.inputs.amounts import Amount
from bursa_server.market.inputs.settings import Settings
from bursa_server.market.products.perpetual import rate_from_units
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread


def definition(now: int, series: Series, settings: Settings) -> Definition:
    product = series.product
    margin, maintenance = Amount(product.margin), product.maintenance_margin
    return Definition.in_scale(series.scale)(
        now,
        series.symbol,
        series.root,
        series.expiry,
        series.last_day,
        series.multiplier,
        product.decimals,
        series.grid.bands,
        series.max_qty,
        product.name,
        settings.rules.currency,
        settings.calendar.timezone,
        settings.calendar.day_starts,
        product.funding_hours if product.perpetual else None,
        margin.to_decimal(),
        None if maintenance is None else Amount(maintenance).to_decimal(),
        margin.is_percent,
    )


def phase(now: int, series: Series) -> PhaseChanged:
    return PhaseChanged.in_scale(series.scale)(now, series.symbol, series.phase)


def delisted(now: int, series: Series) -> Delisted:
    return Delisted.in_scale(series.scale)(now, series.symbol)


def indicative(now: int, series: Series) -> Indicative:
    form = Indicative.in_scale(series.scale)
    return form(now, series.symbol, *(series.indicative or (None, 0, 0)))


def mark_price(now: int, series: Series) -> MarkPrice:
    form = MarkPrice.in_scale(series.scale)
    return form(now, series.symbol, *(series.published_mark or (None, None)))


def funding_rate(now: int, series: Series) -> list[FundingRate]:
    """Returns a perpetual future's update, or nothing for any other series."""
    if series.perpetual is None:
        return []
    units = series.perpetual.rate()
    rate = None if units is None else rate_from_units(units)
    form = FundingRate.in_scale(series.scale)
    return [form(now, series.symbol, rate, series.perpetual.next_funding)]


def limits(now: int, series: Series) -> Limits:
    if not series.has_limits():
        return Limits.in_scale(series.scale)(now, series.symbol, series.reference, None, None)
    return Limits.in_scale(series.scale)(
        now, series.symbol, series.reference, series.low_limit, series.high_limit
    )


def summary(now: int, series: Series) -> DaySummary | Volume:
    """Returns the day's volume and prices of a series that has traded today."""
    tape = series.tape
    if tape.last is None:
        return Volume.in_scale(series.scale)(now, series.symbol, tape.volume)
    prices = (tape.open or 0, tape.high or 0, tape.low or 0, tape.last)
    return DaySummary.in_scale(series.scale)(now, series.symbol, tape.volume, *prices)


def summary_after_bust(now: int, series: Series) -> list[Update]:
    """Returns the updates that correct a subscriber's view of the day after a bust.

    `DaySummary` cannot say that there is no price, so if no trade is left it carries the mark
    price.
    """
    if series.tape.last is not None:
        return [summary(now, series)]
    mark = series.mark_price() or 0
    empty = DaySummary.in_scale(series.scale)(now, series.symbol, 0, mark, mark, mark, mark)
    return [empty, summary(now, series)] if series.tape.volume else [empty]


def initial_updates(now: int, series: Series, settings: Settings) -> list[Update]:
    """Returns the updates that introduce a series to a subscriber."""
    return [
        definition(now, series, settings),
        phase(now, series),
        limits(now, series),
        OpenInterest.in_scale(series.scale)(now, series.symbol, series.open_interest),
        *([] if series.published_mark is None else [mark_price(now, series)]),
        *funding_rate(now, series),
    ]


def spread_definition(now: int, spread: Spread) -> SpreadDefinition:
    near = spread.near
    terms = (near.product.decimals, near.grid.tick(0), near.max_qty)
    return SpreadDefinition.in_scale(spread.scale)(
        now, spread.symbol, near.root, near.symbol, spread.far.symbol, *terms
    )


def spread_summary(now: int, spread: Spread) -> SpreadSummary:
    tape = spread.tape
    prices = (tape.open or 0, tape.high or 0, tape.low or 0, tape.last or 0)
    return SpreadSummary.in_scale(spread.scale)(now, spread.symbol, tape.volume, *prices)
