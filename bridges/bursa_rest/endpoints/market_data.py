"""The endpoints that need no key. See rest.md#market-data."""

import time
from typing import Final

from bursa_rest.contracts import Contract, Json, number
from bursa_rest.endpoints.routing import Access, Call, Routes
from bursa_rest.formats import aggregate_trade_json, kline_row, trade_json
from bursa_rest.history import INTERVALS
from bursa_rest.market import MAX_DEPTH
from bursa_rest.params import MILLISECOND

# The bridge's rate limit for each user, and for each address without a key.
WEIGHT_PER_MINUTE: Final = 12_000

routes: Final = Routes(Access.MARKET)


@routes.add("GET /fapi/v1/ping", access=Access.NOTHING)
async def ping(call: Call) -> object:
    return {}


@routes.add("GET /fapi/v1/time", access=Access.NOTHING)
async def server_time(call: Call) -> Json:
    # Clients set their timestamps by this, so it is the real time and not the market's.
    return {"serverTime": time.time_ns() // MILLISECOND}


@routes.add("GET /fapi/v1/exchangeInfo")
async def exchange_info(call: Call) -> object:
    contracts = call.market.by_name.values()
    limit = {"rateLimitType": "REQUEST_WEIGHT", "interval": "MINUTE", "intervalNum": 1}
    return {
        "timezone": "UTC",
        "serverTime": time.time_ns() // MILLISECOND,
        "futuresType": "U_MARGINED",
        "rateLimits": [{**limit, "limit": WEIGHT_PER_MINUTE}],
        "exchangeFilters": [],
        "assets": [
            {"asset": currency, "marginAvailable": True}
            for currency in {contract.currency for contract in contracts}
        ],
        "symbols": [contract.description() for contract in contracts],
    }


@routes.add("GET /fapi/v1/depth", weight=5)
async def depth(call: Call) -> object:
    book, now_ms = call.market.depth(call.contract), call.market.now_ms
    bids, asks = book.best(call.params.limit(500, MAX_DEPTH))
    return {"lastUpdateId": book.snapshot_id, "E": now_ms, "T": now_ms, "bids": bids, "asks": asks}


@routes.add("GET /fapi/v1/trades", "GET /fapi/v1/historicalTrades", weight=5)
async def trades(call: Call) -> object:
    contract, page = call.contract, call.params.page("fromId")
    await call.market.wait_until_recorded(contract)
    return (trade_json(contract, t) for t in call.market.history.trade_page(contract.symbol, page))


@routes.add("GET /fapi/v1/aggTrades", weight=5)
async def aggregate_trades(call: Call) -> object:
    contract, page = call.contract, call.params.page("fromId")
    await call.market.wait_until_recorded(contract)
    found = call.market.history.trade_page(contract.symbol, page)
    return (aggregate_trade_json(contract, trade) for trade in found)


@routes.add("GET /fapi/v1/klines", weight=5)
async def klines(call: Call) -> object:
    contract, market = call.contract, call.market
    minutes, page = call.params.choice("interval", INTERVALS), call.params.page(highest=1500)
    await market.wait_until_recorded(contract)
    found = market.history.klines(contract.book.definition, minutes, page, market.now)
    return (kline and kline_row(contract, kline) for kline in found)


@routes.add("GET /fapi/v1/ticker/24hr", weight=5)
async def day_ticker(call: Call) -> object:
    for contract in call.contracts:
        await call.market.wait_until_recorded(contract)
    return call.for_each(call.market.day_ticker)


@routes.add("GET /fapi/v1/ticker/price", "GET /fapi/v2/ticker/price")
async def last_price(call: Call) -> object:
    def view(contract: Contract) -> Json:
        last = call.market.last_trade(contract)
        price, time_ms = (last.price, last.time // MILLISECOND) if last else (None, 0)
        return {"symbol": contract.name, "price": number(price), "time": time_ms}

    return call.for_each(view)


@routes.add("GET /fapi/v1/ticker/bookTicker")
async def book_ticker(call: Call) -> object:
    return call.for_each(call.market.book_ticker)


@routes.add("GET /fapi/v1/premiumIndex")
async def premium_index(call: Call) -> object:
    return call.for_each(call.market.premium_index)


@routes.add("GET /fapi/v1/fundingRate", weight=5)
async def funding_history(call: Call) -> object:
    page, history = call.params.page(default=100), call.market.history
    found = [(f, each) for each in call.contracts for f in history.funding_page(each.symbol, page)]
    found.sort(key=lambda pair: pair[0].time)
    return (
        {
            "symbol": contract.name,
            "fundingTime": funding.time // MILLISECOND,
            "fundingRate": number(funding.rate),
            "markPrice": number(funding.price),
        }
        for funding, contract in (found[-page.limit :] if page.is_latest else found[: page.limit])
    )


@routes.add("GET /fapi/v1/fundingInfo")
async def funding_info(call: Call) -> object:
    return [
        {"symbol": contract.name, "fundingIntervalHours": contract.book.definition.funding_hours}
        for contract in call.contracts
    ]


@routes.add("GET /fapi/v1/openInterest")
async def open_interest(call: Call) -> object:
    contract = call.contract
    amount = contract.quantity(contract.book.open_interest)
    return {"symbol": contract.name, "openInterest": amount, "time": call.market.now_ms}


# ccxt asks for these lists when it loads the markets with a key. Bursa has no coins to deposit, and
# no spot pairs.
@routes.add(
    "GET /sapi/v1/capital/config/getall", "GET /sapi/v1/margin/allPairs", access=Access.NOTHING
)
async def nothing(call: Call) -> object:
    return []
