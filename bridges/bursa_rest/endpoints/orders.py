"""The endpoints that place, change, cancel and find orders. See rest.md#orders."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Iterable, Iterator
from decimal import Decimal
from functools import partial
from typing import Any, Final, NamedTuple

from bursa_protocol import OrderType, Side, TimeInForce
from bursa_rest.blotter import ORDINARY_SUFFIX, SELF_TRADE_MODES, TIMES_IN_FORCE
from bursa_rest.contracts import ORDER_TYPES, Contract, Json
from bursa_rest.endpoints.routing import Access, Call, Routes
from bursa_rest.errors import ApiError, Problem
from bursa_rest.formats import algo_order_json, order_json
from bursa_rest.params import Params
from bursa_rest.store import Records, RestOrder

MAX_BATCH: Final = 5
MAX_CANCEL_BATCH: Final = 10
MAX_LISTED_ORDERS: Final = 10_000
_CANCELS_AT_ONCE: Final = 50
_CLIENT_ID: Final = re.compile(r"[.A-Za-z0-9:/_-]{1,36}")
_SIDES: Final = {side.name: side for side in Side}
_TYPES: Final = {name: name for name in ORDER_TYPES}
_TIMES_IN_FORCE: Final = TIMES_IN_FORCE | {"GTX": TimeInForce.OPEN}
# The only value that Bursa can honour for each of these parameters, and the reason.
_FIXED: Final = {
    "positionSide": ("BOTH", Problem.POSITION_SIDE, "positions are one-way"),
    "workingType": ("CONTRACT_PRICE", Problem.UNSUPPORTED, "only trades trigger an order"),
    "priceMatch": ("NONE", Problem.UNSUPPORTED, "a limit order needs its own price"),
    "priceProtect": ("FALSE", Problem.UNSUPPORTED, "a trigger ignores the mark price"),
}

routes: Final = Routes(Access.SIGNATURE)


class _OrderList(NamedTuple):
    """One of the API's two lists of orders, with the names of its parameters."""

    is_algo: bool
    id: str
    client_id: str
    new_client_id: str
    trigger: str
    json: Callable[[Contract, RestOrder], Json]

    def records(self, call: Call) -> Records[RestOrder]:
        blotter = call.account.blotter
        return blotter.algo_orders if self.is_algo else blotter.orders


_ORDINARY: Final = _OrderList(
    False, "orderId", "origClientOrderId", "newClientOrderId", "stopPrice", order_json
)
_ALGO: Final = _OrderList(
    True, "algoId", "clientAlgoId", "clientAlgoId", "triggerPrice", algo_order_json
)


def _check_fixed(params: Params) -> None:
    for name in _FIXED.keys() & params.keys():
        value, problem, reason = _FIXED[name]
        if params[name].upper() != value:
            raise ApiError(problem, f"{name} can only be {value}, because on Bursa {reason}")


def _read_order(
    kind: _OrderList, contract: Contract, params: Params
) -> tuple[Side, int, Decimal | None, dict[str, Any]]:
    """Returns a new order's side, contracts and price, and its terms for the client library."""
    _check_fixed(params)
    side, name = params.choice("side", _SIDES), params.choice("type", _TYPES)
    client_id = params.get(kind.new_client_id, "")
    if client_id and not _CLIENT_ID.fullmatch(client_id):
        raise params.invalid(kind.new_client_id, "up to 36 letters, digits and signs of .:/_-")
    terms: dict[str, Any] = {"label": client_id}
    has_trigger, price = name not in ("LIMIT", "MARKET"), None
    if name.endswith("MARKET"):
        if "price" in params:
            raise ApiError(Problem.INVALID, f"a {name} order takes no price")
        terms["type"] = OrderType.MARKET
        terms["tif"] = TimeInForce.OPEN if has_trigger else TimeInForce.IOC
    else:
        price = contract.read_price(params, "price")
        terms["tif"] = params.choice("timeInForce", _TIMES_IN_FORCE, "GTC")
        if params.get("timeInForce", "").upper() == "GTX":
            terms["post_only"] = True
    if has_trigger:
        trigger = contract.read_price(params, kind.trigger)
        terms["stop" if name.startswith("STOP") else "touch"] = trigger
        terms["label"] += "" if kind.is_algo else ORDINARY_SUFFIX
    elif kind.is_algo or kind.trigger in params:
        raise params.invalid("type", "a stop or take-profit type for an order with a trigger")
    if "selfTradePreventionMode" in params:
        terms["stp"] = params.choice("selfTradePreventionMode", SELF_TRADE_MODES)
    closes = params.flag("closePosition")
    if closes and not name.endswith("_MARKET"):
        raise params.invalid("type", "STOP_MARKET or TAKE_PROFIT_MARKET with closePosition")
    if closes or params.flag("reduceOnly"):
        terms["reduce_only"] = True
    qty = contract.book.definition.max_qty if closes else contract.read_quantity(params)
    return side, qty, price, terms


def _check_trigger(call: Call, contract: Contract, side: Side, terms: dict[str, Any]) -> None:
    """Refuses a trigger that the last trade has passed. The exchange would wait for the next."""
    trigger = terms.get("stop") or terms.get("touch")
    if trigger and (last := call.market.last_trade(contract)):
        is_above = (side is Side.BUY) == ("stop" in terms)
        if last.price >= trigger if is_above else last.price <= trigger:
            raise ApiError(Problem.WOULD_TRIGGER, f"the last trade was at {last.price:f}")


async def _within_leverage(
    call: Call, contract: Contract, side: Side, added: int, send: Callable[[], Awaitable[int]]
) -> int:
    """Sends a request that adds some contracts to the open orders, if the chosen leverages allow.

    The exchange knows only its own margins, so the bridge checks those of a lower leverage.
    """
    account = call.account
    if added <= 0 or not account.blotter.state.leverages:
        return await send()
    async with account.margin_lock:
        funds = await account.funds()
        after = funds.margin(contract, *((added, 0) if side is Side.BUY else (0, added)))
        needed, available = after - funds.margin(contract), funds.available
        if needed > 0 and needed > available:
            leverage = funds.leverage(contract)
            text = f"at leverage {leverage} this needs {needed:.2f}, and {available:.2f} is left"
            raise ApiError(Problem.MARGIN, text)
        return await send()


def _describe(kind: _OrderList, call: Call, contract: Contract, id: int) -> Json:
    order = kind.records(call).get(contract.symbol, id)
    assert order is not None
    return kind.json(contract, order)


async def _place(kind: _OrderList, call: Call, params: Params) -> Json:
    account, contract = call.account, call.market.contract(params)
    side, qty, price, terms = _read_order(kind, contract, params)
    client_id = params.get(kind.new_client_id, "")
    is_immediate = terms["tif"] is not TimeInForce.OPEN and kind.trigger not in params
    send = partial(
        account.send,
        lambda session: session.order(contract.symbol, side, qty, price, **terms),
        client_id,
        is_immediate,
    )
    added = 0 if "reduce_only" in terms else qty
    try:
        _check_trigger(call, contract, side, terms)
        id = await _within_leverage(call, contract, side, added, send)
    except ApiError as error:
        # An order that is sent again may fail a check because of what it did the first time.
        if error.problem in (Problem.WOULD_TRIGGER, Problem.MARGIN):
            account.check_unused(client_id)
        raise
    return _describe(kind, call, contract, id)


def _find(
    kind: _OrderList, call: Call, params: Params, problem: Problem
) -> tuple[Contract, RestOrder]:
    """Returns the order that a request names. Only an algo order can be found without a symbol."""
    records, market = kind.records(call), call.market
    contracts = market.contracts(params) if kind.is_algo else [market.contract(params)]
    if kind.id in params:
        found = [records.get(contract.symbol, params.integer(kind.id)) for contract in contracts]
    elif kind.client_id in params:
        call.account.unanswered.check_answered(params[kind.client_id])
        found = [records.named(params[kind.client_id])]
    else:
        raise ApiError(Problem.MISSING, f"either {kind.id} or {kind.client_id} is required")
    for order in filter(None, found):
        if (contract := market.by_symbol.get(order.symbol)) in contracts:
            return contract, order
    raise ApiError(problem, "there is no such order")


def _find_live(call: Call, params: Params) -> tuple[Contract, RestOrder]:
    contract, order = _find(_ORDINARY, call, params, Problem.NO_SUCH_ORDER)
    if not order.is_live:
        raise ApiError(Problem.NO_SUCH_ORDER, f"order {order.id} is {order.status}")
    return contract, order


async def _amend(call: Call, params: Params) -> Json:
    _check_fixed(params)
    contract, order = _find_live(call, params)
    if order.price is None:
        raise ApiError(Problem.UNSUPPORTED, "only an order with a limit price can be amended")
    side = params.choice("side", {order.side: _SIDES[order.side]})
    qty, price = contract.read_quantity(params), contract.read_price(params, "price")
    send = partial(
        call.account.send,
        lambda session: session.amend(order.symbol, order.id, qty=qty, price=price),
    )
    await _within_leverage(call, contract, side, 0 if order.reduce_only else qty - order.qty, send)
    return _describe(_ORDINARY, call, contract, order.id)


async def _send_cancel(call: Call, order: RestOrder) -> None:
    await call.account.send(lambda session: session.cancel(order.symbol, order.id))


async def _cancel(kind: _OrderList, call: Call, params: Params) -> Json:
    contract, order = _find(kind, call, params, Problem.CANNOT_CANCEL)
    await _send_cancel(call, order)
    answer = _describe(kind, call, contract, order.id)
    return answer | {"code": "200", "msg": "success"} if kind.is_algo else answer


async def _run_batch(call: Call, requests: Iterable[Awaitable[Json]]) -> list[Json]:
    """Runs some requests together. The answer to one that fails is its error."""

    async def run(request: Awaitable[Json]) -> Json:
        try:
            return await request
        except ApiError as error:
            return error.body()

    await call.account.take_turn()
    return await asyncio.gather(*map(run, requests))


def _batch_items(call: Call) -> list[Params]:
    return [Params.of_item(item) for item in call.params.batch("batchOrders", MAX_BATCH)]


async def _cancel_all(kind: _OrderList, call: Call) -> object:
    account, symbol = call.account, call.contract.symbol
    others = (_ORDINARY if kind.is_algo else _ALGO).records(call).live(symbol, 1)
    # The exchange's mass cancel would take the orders of both lists. So it is used only for the
    # ordinary list, and only while there is no algo order and none can be on its way.
    if not (others or kind.is_algo or account.unanswered):
        session = account.session
        await account.ask(session.cancel_all(symbol, account=account.name), Problem.OUTCOME_UNKNOWN)
        await account.wait_for_reports()
    else:
        last_id, after = account.session.next_id, 0
        while after < last_id and (
            live := kind.records(call).live(symbol, _CANCELS_AT_ONCE, after)
        ):
            await account.take_turn()
            after, cancels = live[-1].id, [_send_cancel(call, order) for order in live]
            for error in await asyncio.gather(*cancels, return_exceptions=True):
                if error and getattr(error, "problem", None) is not Problem.CANNOT_CANCEL:
                    raise error
    return {"code": 200, "msg": "The operation of cancel all open order is done."}


async def _get(kind: _OrderList, call: Call) -> Json:
    return kind.json(*_find(kind, call, call.params, Problem.NO_SUCH_ORDER))


async def _list_open(kind: _OrderList, call: Call) -> object:
    # A generator counts the orders at the client's turn, once its earlier lists are done.
    return _open_orders(kind, call)


def _open_orders(kind: _OrderList, call: Call) -> Iterator[Json]:
    records, contracts = kind.records(call), call.contracts
    count = sum(records.count_live(each.symbol, MAX_LISTED_ORDERS + 1) for each in contracts)
    if count > MAX_LISTED_ORDERS:
        text = f"more than {MAX_LISTED_ORDERS} orders are open: read them in pages, as all orders"
        raise ApiError(Problem.UNSUPPORTED, text)
    yield from (kind.json(c, order) for c in contracts for order in records.each_live(c.symbol))


async def _list_all(kind: _OrderList, call: Call) -> object:
    contract = call.contract
    orders = Records.page([kind.records(call)], [contract.symbol], call.params.page(kind.id))
    return (kind.json(contract, order) for order in orders)


def _add_routes(kind: _OrderList, one: str, open: str, all: str, cancel_all: str) -> None:
    routes.add(f"POST /fapi/v1/{one}", weight=0)(lambda call: _place(kind, call, call.params))
    routes.add(f"DELETE /fapi/v1/{one}", weight=0)(lambda call: _cancel(kind, call, call.params))
    routes.add(f"DELETE /fapi/v1/{cancel_all}")(partial(_cancel_all, kind))
    routes.add(f"GET /fapi/v1/{one}")(partial(_get, kind))
    routes.add(f"GET /fapi/v1/{open}", weight=5)(partial(_list_open, kind))
    routes.add(f"GET /fapi/v1/{all}", weight=5)(partial(_list_all, kind))


_add_routes(_ORDINARY, "order", "openOrders", "allOrders", "allOpenOrders")
_add_routes(_ALGO, "algoOrder", "openAlgoOrders", "allAlgoOrders", "algoOpenOrders")


@routes.add("GET /fapi/v1/openOrder")
async def get_open_order(call: Call) -> object:
    return order_json(*_find_live(call, call.params))


@routes.add("PUT /fapi/v1/order", weight=0)
async def amend(call: Call) -> object:
    return await _amend(call, call.params)


@routes.add("POST /fapi/v1/batchOrders", weight=0)
async def place_batch(call: Call) -> object:
    return await _run_batch(call, (_place(_ORDINARY, call, each) for each in _batch_items(call)))


@routes.add("PUT /fapi/v1/batchOrders", weight=0)
async def amend_batch(call: Call) -> object:
    return await _run_batch(call, (_amend(call, each) for each in _batch_items(call)))


@routes.add("DELETE /fapi/v1/batchOrders", weight=0)
async def cancel_batch(call: Call) -> object:
    # ccxt writes these two names in lower case.
    params = Params({name.lower(): value for name, value in call.params.items()})
    key = _ORDINARY.client_id if "origclientorderidlist" in params else _ORDINARY.id
    ids, symbol = params.batch(f"{key}list".lower(), MAX_CANCEL_BATCH), call.contract.name
    items = (Params({"symbol": symbol, key: str(id)}) for id in ids)
    return await _run_batch(call, (_cancel(_ORDINARY, call, item) for item in items))
