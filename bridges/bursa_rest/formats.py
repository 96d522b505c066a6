"""Writes orders, fills, trades and funds as the JSON of the API's answers and events."""

from decimal import Decimal

from bursa_protocol import Side, Trade
from bursa_protocol.candles import Candle
from bursa_rest.contracts import Contract, Json, fine_price, number, rounded
from bursa_rest.funds import Funds
from bursa_rest.params import MILLISECOND
from bursa_rest.store import Fill, RestOrder

# The short key that an event has for each key of an answer.
_ORDER_KEYS = {
    "s": "symbol",
    "S": "side",
    "f": "timeInForce",
    "p": "price",
    "R": "reduceOnly",
    "wt": "workingType",
    "ps": "positionSide",
    "cp": "closePosition",
    "pP": "priceProtect",
    "V": "selfTradePreventionMode",
    "pm": "priceMatch",
    "gtd": "goodTillDate",
}
_ORDINARY_KEYS = _ORDER_KEYS | {
    "c": "clientOrderId",
    "o": "type",
    "q": "origQty",
    "ap": "avgPrice",
    "sp": "stopPrice",
    "X": "status",
    "i": "orderId",
    "z": "executedQty",
    "T": "updateTime",
    "ot": "origType",
}
_ALGO_KEYS = _ORDER_KEYS | {
    "caid": "clientAlgoId",
    "aid": "algoId",
    "at": "algoType",
    "o": "orderType",
    "q": "quantity",
    "X": "algoStatus",
    "ai": "actualOrderId",
    "ap": "actualPrice",
    "aq": "actualQty",
    "tp": "triggerPrice",
}
_POSITION_KEYS = {
    "s": "symbol",
    "pa": "positionAmt",
    "ep": "entryPrice",
    "up": "unrealizedProfit",
    "mt": "marginType",
    "iw": "isolatedWallet",
    "ps": "positionSide",
}


def abbreviated(answer: Json, keys: dict[str, str]) -> Json:
    return {short: answer[key] for short, key in keys.items()}


def _closes_position(contract: Contract, order: RestOrder) -> bool:
    """An order that closes a position is a reduce-only order for the largest quantity."""
    return order.reduce_only and order.qty == contract.book.definition.max_qty


def _quantity(contract: Contract, order: RestOrder) -> str:
    return "0" if _closes_position(contract, order) else contract.quantity(order.qty)


def _average(order: RestOrder) -> str:
    return number(rounded(order.turnover / order.filled)) if order.filled else "0"


def _terms(contract: Contract, order: RestOrder) -> Json:
    return {
        "symbol": contract.name,
        "side": order.side,
        "positionSide": "BOTH",
        "timeInForce": order.time_in_force,
        "price": number(order.price),
        "reduceOnly": order.reduce_only,
        "closePosition": _closes_position(contract, order),
        "workingType": "CONTRACT_PRICE",
        "priceProtect": False,
        "priceMatch": "NONE",
        "selfTradePreventionMode": order.self_trade,
        "goodTillDate": 0,
        "updateTime": order.updated // MILLISECOND,
    }


def order_json(contract: Contract, order: RestOrder) -> Json:
    filled = contract.quantity(order.filled)
    return {
        "orderId": order.id,
        "clientOrderId": order.client_id,
        "status": order.status,
        "type": order.type,
        "origType": order.type,
        "origQty": _quantity(contract, order),
        "executedQty": filled,
        "cumQty": filled,
        "cumQuote": number(order.turnover * contract.size),
        "avgPrice": _average(order),
        "stopPrice": number(order.trigger),
        "time": order.time // MILLISECOND,
        **_terms(contract, order),
    }


def algo_order_json(contract: Contract, order: RestOrder) -> Json:
    return {
        "algoId": order.id,
        "clientAlgoId": order.client_id,
        "algoType": "CONDITIONAL",
        "algoStatus": order.status,
        "orderType": order.type,
        "quantity": _quantity(contract, order),
        "triggerPrice": number(order.trigger),
        "actualOrderId": str(order.id) if order.status in ("TRIGGERED", "FINISHED") else "",
        "actualPrice": _average(order),
        "actualQty": contract.quantity(order.filled),
        "createTime": order.time // MILLISECOND,
        **_terms(contract, order),
    }


def fill_json(contract: Contract, fill: Fill) -> Json:
    return {
        "symbol": contract.name,
        "id": fill.trade,
        "orderId": fill.order,
        "side": "BUY" if fill.is_buy else "SELL",
        "positionSide": "BOTH",
        "buyer": fill.is_buy,
        "maker": fill.is_maker,
        "price": number(fill.price),
        "qty": contract.quantity(fill.qty),
        "quoteQty": number(fill.qty * contract.size * fill.price),
        "realizedPnl": number(fill.realized),
        "commission": number(fill.fee),
        "commissionAsset": contract.currency,
        "marginAsset": contract.currency,
        "time": fill.time // MILLISECOND,
    }


def order_event(contract: Contract, order: RestOrder, change: str, fill: Fill | None) -> Json:
    """Returns the user stream's event for a change to an order. An algo order has no `change`."""
    times = dict.fromkeys("ET", order.updated // MILLISECOND)
    if not change:
        fields = abbreviated(algo_order_json(contract, order), _ALGO_KEYS)
        return {"e": "ALGO_UPDATE", **times, "o": fields}
    fill = fill or Fill("", 0, 0, 0, 0, Decimal(0), Decimal(0), Decimal(0), False)
    fields = abbreviated(order_json(contract, order), _ORDINARY_KEYS) | {
        "x": change,
        "l": contract.quantity(fill.qty),
        "L": number(fill.price),
        "n": number(fill.fee),
        "N": contract.currency,
        "t": fill.trade,
        "m": fill.is_maker,
        "rp": number(fill.realized),
    }
    return {"e": "ORDER_TRADE_UPDATE", **times, "o": fields}


def account_event(funds: Funds, reason: str) -> Json:
    """Returns the user stream's event for a change to the balance or the positions."""
    contracts, wallet = funds.contracts.values(), funds.totals()["walletBalance"]
    currencies = {contract.currency for contract in contracts}
    account = {
        "m": reason,
        "B": [{"a": currency, "wb": wallet, "cw": wallet, "bc": "0"} for currency in currencies],
        "P": [abbreviated(funds.position_json(each), _POSITION_KEYS) for each in contracts],
    }
    return {"e": "ACCOUNT_UPDATE", "E": funds.time_ms, "T": funds.time_ms, "a": account}


def trade_json(contract: Contract, trade: Trade) -> Json:
    return {
        "id": trade.trade,
        "price": number(trade.price),
        "qty": contract.quantity(trade.qty),
        "quoteQty": number(trade.qty * contract.size * trade.price),
        "time": trade.time // MILLISECOND,
        "isBuyerMaker": trade.aggressor is Side.SELL,
    }


def aggregate_trade_json(contract: Contract, trade: Trade) -> Json:
    """Each trade is an aggregate of its own, so that its id is the same everywhere."""
    return {
        **dict.fromkeys("afl", trade.trade),
        "p": number(trade.price),
        "q": contract.quantity(trade.qty),
        "T": trade.time // MILLISECOND,
        "m": trade.aggressor is Side.SELL,
    }


def kline_row(contract: Contract, kline: Candle) -> list[object]:
    return [
        kline.start // MILLISECOND,
        *map(fine_price, (kline.open, kline.high, kline.low, kline.close)),
        contract.quantity(kline.volume),
        kline.end // MILLISECOND - 1,
        contract.value(kline.turnover),
        kline.trades,
        contract.quantity(kline.bought),
        contract.value(kline.bought_turnover),
        # The last column is unused.
        "0",
    ]
