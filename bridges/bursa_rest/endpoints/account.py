"""The endpoints for an account's money, positions and settings. See rest.md#the-account."""

from decimal import Decimal
from typing import Final

from bursa_client.bridging import fees
from bursa_rest.blotter import INCOME_TYPES
from bursa_rest.contracts import Contract, Json, number, rounded
from bursa_rest.endpoints.routing import Access, Call, Routes
from bursa_rest.errors import ApiError, Problem
from bursa_rest.formats import fill_json
from bursa_rest.funds import Funds
from bursa_rest.params import FLAGS, MILLISECOND
from bursa_rest.store import Fill, Records

# Margin does not grow with the size of a position, so one bracket covers every size.
_ANY_NOTIONAL: Final = 10**15
_SUCCESS: Final = {"code": 200, "msg": "success"}
_PERMISSIONS: Final = {"canTrade": True, "canDeposit": False, "canWithdraw": False}
_MODES: Final = {"dualSidePosition": False, "multiAssetsMargin": False}

routes: Final = Routes(Access.SIGNATURE)


def _assets(funds: Funds) -> list[Json]:
    figures = funds.totals() | {"marginAvailable": True, "updateTime": funds.time_ms}
    currencies = {contract.currency for contract in funds.contracts.values()}
    return [{"asset": currency, **figures} for currency in currencies]


def _positions(call: Call, funds: Funds, with_unused: bool) -> list[Json]:
    """Version 2 of the API lists every symbol, and version 3 only those that are in use."""
    return [
        funds.position_json(contract)
        for contract in call.contracts
        if with_unused or (held := funds.position(contract)).net or held.buys or held.sells
    ]


async def _account(call: Call, with_unused: bool) -> object:
    funds = await call.account.funds()
    totals = {
        name if name in ("availableBalance", "maxWithdrawAmount") else f"total{_title(name)}": value
        for name, value in funds.totals().items()
    }
    lists = {"assets": _assets(funds), "positions": _positions(call, funds, with_unused)}
    return {**_PERMISSIONS, **_MODES, "updateTime": funds.time_ms, **totals, **lists}


def _title(name: str) -> str:
    return name[0].upper() + name[1:]


@routes.add("GET /fapi/v2/account", weight=5)
async def account_v2(call: Call) -> object:
    return await _account(call, with_unused=True)


@routes.add("GET /fapi/v3/account", weight=5)
async def account_v3(call: Call) -> object:
    return await _account(call, with_unused=False)


@routes.add("GET /fapi/v2/positionRisk", weight=5)
async def positions_v2(call: Call) -> object:
    return _positions(call, await call.account.funds(), with_unused=True)


@routes.add("GET /fapi/v3/positionRisk", weight=5)
async def positions_v3(call: Call) -> object:
    return _positions(call, await call.account.funds(), with_unused=False)


@routes.add("GET /fapi/v2/balance", "GET /fapi/v3/balance", weight=5)
async def balance(call: Call) -> object:
    return [
        {"accountAlias": call.account.name, "balance": asset["walletBalance"], **asset}
        for asset in _assets(await call.account.funds())
    ]


@routes.add("GET /fapi/v1/userTrades", weight=5)
async def fills(call: Call) -> object:
    contract, page, records = call.contract, call.params.page("fromId"), call.account.blotter.fills
    if page.first_id is not None:
        page = page._replace(first_id=Fill.id_of(page.first_id, is_buy=False))
    if "orderId" in call.params:
        found = records.page_named(str(call.params.integer("orderId")), contract.symbol, page)
    else:
        found = Records.page([records], [contract.symbol], page)
    return (fill_json(contract, fill) for fill in found)


@routes.add("GET /fapi/v1/income", weight=5)
async def income(call: Call) -> object:
    params, lists = call.params, call.account.blotter.income
    # A type that Bursa never pays, such as a referral bonus, has an empty list.
    wanted = [lists[name] for name in INCOME_TYPES if params.get("incomeType", name) == name]
    names = {contract.symbol: contract.name for contract in call.contracts}
    if "symbol" not in params:
        # Transfers and insurance payments have no symbol.
        names[""] = ""
    currency = next((contract.currency for contract in call.contracts), "")
    return (
        {
            "symbol": names[entry.symbol],
            "incomeType": entry.type,
            "income": number(entry.amount),
            "asset": currency,
            "info": entry.type,
            "time": entry.time // MILLISECOND,
            "tranId": entry.id,
            "tradeId": str(entry.trade or ""),
        }
        for entry in Records.page(wanted, list(names), params.page(default=100))
    )


@routes.add("GET /fapi/v1/commissionRate", weight=5)
async def commission_rate(call: Call) -> object:
    account, contract = call.account, call.contract
    found = await account.ask(fees(account.session, contract.symbol))
    own = next(each for each in found if each.account == account.name)

    def rate(fee: Decimal, is_rate: bool) -> str:
        if not is_rate and fee and not contract.book.mark:
            raise ApiError(Problem.MARKET_CLOSED, "the fee is money, and there is no mark price")
        return number(fee if is_rate else rounded(fee / contract.size / (contract.book.mark or 1)))

    return {
        "symbol": contract.name,
        "makerCommissionRate": rate(own.maker, own.maker_is_rate),
        "takerCommissionRate": rate(own.taker, own.taker_is_rate),
    }


@routes.add("GET /fapi/v1/leverageBracket")
async def leverage_brackets(call: Call) -> object:
    def bracket(contract: Contract) -> Json:
        maintenance = contract.margin_rate(contract.book.definition.maintenance_margin)
        return {
            "bracket": 1,
            "initialLeverage": contract.max_leverage,
            "notionalFloor": 0,
            "notionalCap": _ANY_NOTIONAL,
            "maintMarginRatio": rounded(maintenance),
            "cum": 0,
        }

    return [{"symbol": each.name, "brackets": [bracket(each)]} for each in call.contracts]


@routes.add("GET /fapi/v1/symbolConfig")
async def symbol_config(call: Call) -> object:
    chosen = call.account.blotter.state.leverages
    return [
        {
            "symbol": contract.name,
            "marginType": "CROSSED",
            "isAutoAddMargin": False,
            "leverage": contract.leverage(chosen),
            "maxNotionalValue": str(_ANY_NOTIONAL),
        }
        for contract in call.contracts
    ]


@routes.add("POST /fapi/v1/leverage", weight=5)
async def set_leverage(call: Call) -> object:
    account, contract, leverage = call.account, call.contract, call.params.integer("leverage")
    chosen, highest = account.blotter.state.leverages, contract.max_leverage
    if not 1 <= leverage <= highest:
        raise ApiError(Problem.LEVERAGE, f"the leverage of {contract.name} is from 1 to {highest}")
    async with account.margin_lock:
        if leverage < contract.leverage(chosen):
            funds = await account.funds()
            before, funds.leverages = funds.available, chosen | {contract.symbol: leverage}
            if funds.available < 0 and funds.available < before:
                raise ApiError(Problem.MARGIN, f"the position is too large for leverage {leverage}")
        chosen[contract.symbol] = leverage
        if leverage == highest:
            del chosen[contract.symbol]
    account.store.commit()
    return {"symbol": contract.name, "leverage": leverage, "maxNotionalValue": str(_ANY_NOTIONAL)}


@routes.add("POST /fapi/v1/marginType")
async def set_margin_type(call: Call) -> object:
    name = call.contract.name
    if call.params.choice("marginType", {"CROSSED": False, "ISOLATED": True}):
        raise ApiError(Problem.UNSUPPORTED, f"{name} has only cross margin on Bursa")
    return _SUCCESS


@routes.add("GET /fapi/v1/accountConfig")
async def account_config(call: Call) -> object:
    return _PERMISSIONS | _MODES


def _add_mode(path: str, name: str, refusal: str) -> None:
    """Adds the endpoints of a mode that is always off."""

    @routes.add(f"GET /fapi/v1/{path}")
    async def get_mode(call: Call) -> object:
        return {name: False}

    @routes.add(f"POST /fapi/v1/{path}")
    async def set_mode(call: Call) -> object:
        if call.params.choice(name, FLAGS):
            raise ApiError(Problem.UNSUPPORTED, refusal)
        return _SUCCESS


_add_mode("positionSide/dual", "dualSidePosition", "Bursa has only one-way positions")
_add_mode("multiAssetsMargin", "multiAssetsMargin", "Bursa takes margin in only one currency")


@routes.add("POST /fapi/v1/listenKey", weight=5, access=Access.API_KEY)
async def create_listen_key(call: Call) -> object:
    return {"listenKey": call.account.store.renew_listen_key(call.account.user)}


@routes.add("PUT /fapi/v1/listenKey", weight=5, access=Access.API_KEY)
async def renew_listen_key(call: Call) -> object:
    if call.account.store.listen_key(call.account.user) is None:
        raise ApiError(Problem.LISTEN_KEY, "there is no listen key, or it has expired")
    return await create_listen_key(call)


@routes.add("DELETE /fapi/v1/listenKey", weight=5, access=Access.API_KEY)
async def delete_listen_key(call: Call) -> object:
    call.account.store.delete_listen_key(call.account.user)
    return {}
