"""Answers a client's questions about its positions and its money, and reports payments.

The exchange calculates every figure, and this module only gives each one its FIX field. See
fix.md#positions-and-money.
"""

from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from typing import Final

from bursa_client import RejectedError, Session
from bursa_client.bridging import trading_day
from bursa_fix.orders.replies import trader_fields
from bursa_fix.orders.terms import FixRefusalError, refuse_unsupported_tags
from bursa_fix.wire.dictionary import MsgType
from bursa_fix.wire.message import FixMessage, body
from bursa_fix.wire.values import NS_PER_MS, format_timestamp, printable
from bursa_protocol import Balance, FundingPayment, InsurancePayment, Position

# PosReqResult, and PosReqStatus.
_VALID, _UNSUPPORTED, _NONE_FOUND, _OTHER = 0, 1, 2, 99
_COMPLETED, _REJECTED = 0, 2
# SettlPriceType, CollStatus and CollInquiryStatus.
_THEORETICAL: Final = 2
_ASSIGNED: Final = 3
_INQUIRY_REJECTED: Final = 4
# The CollInquiryResult for an unsupported request, and for an account of somebody else.
_INQUIRY_UNSUPPORTED, _UNAUTHORIZED = 8, 9

# The MsgType and the body of each message of an answer.
Answer = Iterator[tuple[str, str]]


class FixInquiries:
    """Asks the exchange on a client's behalf. `next_id` gives each message of an answer its id."""

    def __init__(self, session: Session, next_id: Callable[[], str]) -> None:
        self.handlers = {
            MsgType.REQUEST_FOR_POSITIONS.value: self._positions,
            MsgType.COLLATERAL_INQUIRY.value: self._collateral,
        }
        self._session = session
        self._next_id = next_id

    def payment_report(self, payment: FundingPayment | InsurancePayment) -> str:
        """Returns the body of the unsolicited PositionReport that tells of a payment."""
        text = body(
            PosMaintRptID=self._next_id(),
            UnsolicitedIndicator="Y",
            PosReqResult=_VALID,
            ClearingBusinessDate=trading_day(self._session),
            Account=printable(payment.account),
            AccountType=1,
        )
        time = format_timestamp(payment.time // NS_PER_MS)
        if isinstance(payment, FundingPayment):
            text += _holding_fields(payment.symbol, payment.net, payment.price, None)
            amount, note = {"PREM": payment.amount}, f"funding_rate: {payment.rate:f}"
        else:
            text += _holding_fields("[N/A]", 0, None, None)
            amount, note = {"CRES": payment.amount}, "insurance"
        text += trader_fields(self._session.user)
        return text + _amount_fields(amount) + body(Text=f"{note}, time: {time}")

    async def _positions(self, request: FixMessage) -> Answer:
        fields = request.fields
        try:
            _refuse_unsupported(request)
            if fields["PosReqType"] != "0":
                raise FixRefusalError("PosReqType must be 0 (positions)")
            found = await self._session.positions(fields.get("Symbol", ""), closed=True)
        except (FixRefusalError, ValueError) as error:
            return self._position_messages(request, [], _UNSUPPORTED, str(error))
        except RejectedError as error:
            return self._position_messages(request, [], _OTHER, str(error))
        found = [each for each in found if printable(each.account) == fields["Account"]]
        return self._position_messages(request, found, _VALID if found else _NONE_FOUND)

    def _position_messages(
        self, request: FixMessage, positions: list[Position], result: int, problem: str = ""
    ) -> Answer:
        fields = request.fields
        common = body(
            PosReqID=fields["PosReqID"],
            TotalNumPosReports=len(positions),
            PosReqResult=result,
            Account=fields["Account"],
            # The request's value is repeated only if FIX defines it.
            AccountType=fields["AccountType"] if fields["AccountType"] in [*"1234678"] else 1,
        )
        common += trader_fields(self._session.user)
        status = body(PosReqStatus=_REJECTED if problem else _COMPLETED, Text=printable(problem))
        head = body(PosMaintRptID=self._next_id())
        yield MsgType.REQUEST_FOR_POSITIONS_ACK, head + common + status
        common += body(PosReqType=0, ClearingBusinessDate=trading_day(self._session))
        for position in positions:
            head = body(PosMaintRptID=self._next_id())
            yield MsgType.POSITION_REPORT, head + common + _position_fields(position)

    async def _collateral(self, request: FixMessage) -> Answer:
        try:
            _refuse_unsupported(request)
            balances = await self._session.balances()
        except FixRefusalError as error:
            return _refuse_inquiry(request, _INQUIRY_UNSUPPORTED, str(error))
        except RejectedError as error:
            return _refuse_inquiry(request, _OTHER, str(error))
        if wanted := request.fields.get("Account"):
            balances = [each for each in balances if printable(each.account) == wanted]
        if not balances:
            return _refuse_inquiry(request, _UNAUTHORIZED, "the user has no such account")
        return self._collateral_reports(request, balances)

    def _collateral_reports(self, request: FixMessage, balances: list[Balance]) -> Answer:
        for balance in balances:
            text = body(
                CollRptID=self._next_id(),
                CollInquiryID=request.fields.get("CollInquiryID"),
                CollStatus=_ASSIGNED,
                TotNumReports=len(balances),
                LastRptRequested="Y" if balance is balances[-1] else None,
                Account=printable(balance.account),
                StartCash=_number(balance.collateral),
                EndCash=_number(balance.balance),
                TotalNetValue=_number(balance.equity),
                CashOutstanding=_number(balance.requirement),
                MarginExcess=_number(balance.available),
                Text=_named("maintenance_margin", balance.maintenance),
            )
            yield MsgType.COLLATERAL_REPORT, text


def _refuse_unsupported(request: FixMessage) -> None:
    refuse_unsupported_tags(request)
    if request.fields.get("SubscriptionRequestType", "0") != "0":
        raise FixRefusalError("SubscriptionRequestType must be 0 (snapshot)")


def _refuse_inquiry(request: FixMessage, result: int, problem: str) -> Answer:
    text = body(
        CollInquiryID=request.fields.get("CollInquiryID", "NONE"),
        CollInquiryStatus=_INQUIRY_REJECTED,
        CollInquiryResult=result,
        Text=printable(problem),
    )
    yield MsgType.COLLATERAL_INQUIRY_ACK, text


def _position_fields(position: Position) -> str:
    figures = {
        "FMTM": position.unrealized,
        "TVAR": position.realized,
        "IMTM": position.open_profit,
        "CASH": position.fees,
        "PREM": position.funding or None,
    }
    return (
        _holding_fields(position.symbol, position.net, position.mark, position.average)
        + _amount_fields(figures)
        + body(Text=_named("liquidation_price", position.liquidation_price))
    )


def _amount_fields(figures: Mapping[str, Decimal | None]) -> str:
    amounts = [
        body(PosAmtType=type, PosAmt=text)
        for type, amount in figures.items()
        if (text := _number(amount))
    ]
    return body(NoPosAmt=len(amounts)) + "".join(amounts)


def _holding_fields(symbol: str, net: int, mark: Decimal | None, average: Decimal | None) -> str:
    return body(
        Symbol=symbol,
        SettlPrice=_number(mark) or 0,
        SettlPriceType=_THEORETICAL,
        PriorSettlPrice=_number(average) or 0,
        NoPositions=1,
        PosType="TOT",
        LongQty=max(net, 0),
        ShortQty=max(-net, 0),
    )


def _named(name: str, value: Decimal | None) -> str | None:
    """Returns the Text for a figure that has no field in FIX 4.4."""
    text = _number(value)
    return text and f"{name}: {text}"


def _number(value: Decimal | None) -> str | None:
    """Formats a figure. One that did not fit into the exchange's message is left out."""
    return f"{value:f}" if value is not None and value.is_finite() else None
