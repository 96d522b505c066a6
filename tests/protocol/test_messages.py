"""The bytes of every message. No field ever changes: a message only grows at its end."""

import datetime as dt
import pickle
from decimal import Decimal
from typing import get_args

import msgspec
import pytest

import bursa_protocol as p
from bursa_protocol import Cause, OrderState, OrderType, Side, TimeInForce
from bursa_protocol.message import DecimalField

# The values and their MessagePack, written out here so that no encoder is its own witness.
T, S, P, DAY = 1_208_160_000_000_000_000, "TEL08JUN", 398_000, dt.date(2008, 6, 20)
WORDS = {
    "T": "cf 10c43f1e6fd60000",
    "S": "a8 54454c30384a554e",
    "P": "ce 000612b0",
    "DAY": "aa 323030382d30362d3230",
    "USER": "a1 75",
    "ACCOUNT": "a1 61",
    "L": "a1 4c",
    "SESSION": "a8 3230303830343135",
}
BUY, SELL = Side.BUY, Side.SELL
U, A, SESSION = "u", "a", "20080415"

# Keywords, so that two fields that change places are noticed.
REQUESTS = [
    (
        p.NewOrder(
            id=7, symbol=S, side=BUY, qty=5, price_units=P, account=A, tif=TimeInForce.GTD,
            type=OrderType.MARKET, until=DAY, display=4, stop_units=8, touch_units=9,
            post_only=True, stp=p.SelfTrade.CANCEL_INCOMING, label="L", reduce_only=False,
        ),
        "dc0011 01 07 S 01 05 P ACCOUNT 03 02 DAY 04 08 09 c3 01 L c2",
    ),
    (p.Cancel(id=7, symbol=S, order=6, label="L"), "95 02 07 S 06 L"),
    (
        p.Amend(
            id=7, symbol=S, order=6, qty=5, price_units=P, stop_units=8, touch_units=9, label="L",
        ),
        "99 03 07 S 06 05 P 08 09 L",
    ),
    (p.Suspend(id=7, symbol=S, order=6, label="L"), "95 04 07 S 06 L"),
    (p.Resume(id=7, symbol=S, order=6, label="L"), "95 05 07 S 06 L"),
    (p.CancelAll(id=7, symbol=S, account=A), "94 06 07 S ACCOUNT"),
    (p.Query(id=7, symbol="", topic=p.Topic.BALANCES), "94 07 07 a0 03"),
    (p.BridgeRefusal(id=7, symbol=S, text="x", label="L"), "95 08 07 S a178 L"),
]  # fmt: skip

WHO = {"time": T, "symbol": S, "user": U, "account": A, "label": "L"}
REPORTS = [
    (
        p.Accepted(
            id=7, side=SELL, qty=5, price_units=P, ref=9, tif=TimeInForce.FOK,
            type=OrderType.UNPRICED, until=DAY, display=2, stop_units=6, touch_units=8,
            reduce_only=True, post_only=False, stp=p.SelfTrade.CANCEL_RESTING, **WHO,
        ),
        "dc0014 65 T 07 S 02 05 P USER ACCOUNT 09 04 03 L DAY 02 06 08 c3 c2 02",
    ),
    (
        p.Rejected(id=7, reason=p.Reason.TICK, text="x", **WHO),
        "99 66 T 07 S 05 a178 USER ACCOUNT L",
    ),
    (
        p.Filled(
            order=6, qty=5, price_units=P, left=4, trade=3, side=BUY, fee_units=8,
            liquidity=p.Liquidity.TAKER, filled=7, average_units=9, multiplier_units=10,
            spread="x", small_contract=True, **WHO,
        ),
        "dc0013 67 T 06 S 05 P 04 03 01 USER ACCOUNT 08 L 02 07 09 0a a178 c3",
    ),
    (
        p.Cancelled(order=6, cause=Cause.EXPIRED, id=7, qty=5, by_amendment=True, **WHO),
        "9b 68 T 06 S 03 07 05 USER ACCOUNT L c3",
    ),
    (p.Duplicate(time=T, id=7, symbol=S, last_id=8, user=U), "96 69 T 07 S 08 USER"),
    (
        p.Amended(
            id=7, order=6, qty=5, price_units=P, left=4, ref=9, until=DAY, stop_units=2,
            touch_units=3, **WHO,
        ),
        "9f 6a T 07 S 06 05 P 04 USER ACCOUNT 09 L DAY 02 03",
    ),
    (p.Suspended(order=6, cause=Cause.REQUEST, id=7, **WHO), "99 6b T 06 S 01 07 USER ACCOUNT L"),
    (p.Resumed(id=7, order=6, ref=9, **WHO), "99 6c T 07 S 06 USER ACCOUNT 09 L"),
    (p.Triggered(order=6, ref=9, **WHO), "98 6d T 06 S USER ACCOUNT 09 L"),
    (p.Converted(order=6, price_units=P, left=4, **WHO), "99 6e T 06 S P 04 USER ACCOUNT L"),
    (p.Done(time=T, id=7, symbol=S, count=2, user=U), "96 6f T 07 S 02 USER"),
    (
        p.OpenOrder(
            order=6, side=BUY, qty=5, price_units=P, left=4, state=OrderState.WAITING, ref=9,
            tif=TimeInForce.IOC, type=OrderType.MARKET, until=DAY, display=10, stop_units=11,
            touch_units=None, average_units=12, reduce_only=True, post_only=False,
            stp=p.SelfTrade.CANCEL_RESTING, **WHO,
        ),
        "dc0017 70 T 06 S 01 05 P 04 03 USER ACCOUNT 09 05 02 DAY 0a 0b c0 L 0c c3 c2 02",
    ),
    (
        p.Position(
            time=T, account=A, symbol=S, net=-1, buys=2, sells=3, cost_units=4, multiplier_units=5,
            mark_units=P, open_profit_units=6, exact_cost=Decimal("0.5"), average_units=7,
            realized_units=8, unrealized_units=9, fees_units=10, funding_units=11,
            liquidation_price_units=12,
        ),
        "dc0012 71 T ACCOUNT S ff 02 03 04 05 P 06 a3302e35 07 08 09 0a 0b 0c",
    ),
    (
        p.Balance(
            time=T, account=A, collateral_units=1, balance_units=2, requirement_units=3,
            profit_units=4, open_profit_units=5, max_position=6, equity_units=7, available_units=8,
            maintenance_units=9,
        ),
        "9c 72 T ACCOUNT 01 02 03 04 05 06 07 08 09",
    ),
    (p.LastId(time=T, last_id=7, symbol=S), "94 73 T 07 S"),
    (
        p.Variation(time=T, account=A, symbol=S, date=DAY, net=2, price_units=P, amount_units=-3),
        "98 74 T ACCOUNT S DAY 02 P fd",
    ),
    (
        p.Statement(
            time=T, account=A, date=DAY, collateral_units=1, variation_units=2, fees_units=3,
            balance_units=4, requirement_units=5, funding_units=6, liquidation_fees_units=7,
            insurance_units=8,
        ),
        "9c 75 T ACCOUNT DAY 01 02 03 04 05 06 07 08",
    ),
    (p.MarginCall(time=T, account=A, date=DAY, amount_units=1), "95 76 T ACCOUNT DAY 01"),
    (p.SessionEnded(time=T, next_session=SESSION), "93 77 T SESSION"),
    (p.Product(time=T, root="TEL", name="T", currency="USD", timezone="UTC"),
     "96 78 T a354454c a154 a3555344 a3555443"),
    (
        p.PositionChanged(
            time=T, account=A, symbol=S, net=1, cost_units=2, multiplier_units=3, mark_units=P,
            fee_units=4, formerly="x",
        ),
        "9b 79 T ACCOUNT S 01 02 03 P 04 a178 c0",
    ),
    (p.Allowance(time=T, max_requests_per_second=1, max_open_orders=2), "96 7a T 01 02 04 c2"),
    (
        p.Busted(
            order=6, qty=5, price_units=P, trade=3, side=SELL, fee_units=8, spread="x", **WHO,
        ),
        "9d 7b T 06 S 05 P 03 02 USER ACCOUNT 08 L a178",
    ),
    (
        p.SpreadFilled(
            order=6, qty=5, price_units=-2, left=4, trade=3, side=BUY, fee_units=8,
            liquidity=p.Liquidity.TAKER, filled=7, average_units=-3, near_price_units=9,
            far_price_units=11, **WHO,
        ),
        "dc0012 7c T 06 S 05 fe 04 03 01 USER ACCOUNT 08 L 02 07 fd 09 0b",
    ),
    (
        p.FundingPayment(
            time=T, account=A, symbol=S, net=2, rate=Decimal("0.5"), price_units=P, amount_units=-3,
        ),
        "98 7d T ACCOUNT S 02 a3302e35 P fd",
    ),
    (
        p.Liquidation(time=T, account=A, equity_units=1, maintenance_units=2),
        "95 7e T ACCOUNT 01 02",
    ),
    (p.InsurancePayment(time=T, account=A, amount_units=1), "94 7f T ACCOUNT 01"),
    (p.AccountReset(time=T, account=A, amount_units=1, reset=A), "95 cc80 T ACCOUNT 01 ACCOUNT"),
    (
        p.Fees(
            time=T, account=A, symbol=S, maker=Decimal(1), maker_is_rate=False, taker=Decimal(2),
            taker_is_rate=True,
        ),
        "98 cc81 T ACCOUNT S a131 c2 a132 c3",
    ),
]  # fmt: skip

AT = {"time": T, "symbol": S}
UPDATES = [
    (
        p.Definition(
            root="TEL", expiry=DAY, last_trading_day=dt.date(2008, 6, 19), multiplier_units=1,
            decimals=3, ticks_units=((100, 10), (None, 20)), max_qty=4,
            name="T", currency="USD", timezone="UTC", day_starts=dt.time(16, 30),
            funding_hours=8, margin=Decimal(2), maintenance_margin=Decimal(1), margin_is_rate=True,
            **AT,
        ),
        "dc0012 ccc9 T S a354454c DAY aa323030382d30362d3139 01 03 92 92640a 92c014 04 "
        "a154 a3555344 a3555443 a831363a33303a3030 08 a132 a131 c3",
    ),
    (p.PhaseChanged(phase=p.Phase.CONTINUOUS, **AT), "94 ccca T S 03"),
    (p.Limits(reference_units=P, low_units=1, high_units=2, **AT), "96 cccb T S P 01 02"),
    (
        p.OrderAdded(ref=9, side=SELL, qty=5, price_units=P, before=8, **AT),
        "98 cccc T S 09 02 05 P 08",
    ),
    (p.OrderResized(ref=9, qty=5, **AT), "95 cccd T S 09 05"),
    (p.OrderRemoved(ref=9, **AT), "94 ccce T S 09"),
    (
        p.Trade(trade=3, qty=5, price_units=P, aggressor=BUY, resting_ref=9, **AT),
        "98 cccf T S 03 05 P 01 09",
    ),
    (p.Indicative(price_units=P, volume=5, surplus=-2, **AT), "96 ccd0 T S P 05 fe"),
    (p.OpenInterest(contracts=5, **AT), "94 ccd1 T S 05"),
    (
        p.Settlement(date=DAY, price_units=P, method=p.Method.TRADES, source_date=None, **AT),
        "97 ccd2 T S DAY P 02 c0",
    ),
    (p.Delisted(successor="x", **AT), "94 ccd3 T S a178"),
    (p.DayEnded(time=T, next_session=SESSION), "93 ccd4 T SESSION"),
    (
        p.DaySummary(volume=5, open_units=2, high_units=4, low_units=1, last_units=3, **AT),
        "98 ccd5 T S 05 02 04 01 03",
    ),
    (
        p.Channel(
            time=T, host="x", port=1, request_port=2, session=SESSION, sequence=3, identity=4,
            speed=5, source="y",
        ),
        "9a ccd6 T a178 01 02 SESSION 03 04 05 a179",
    ),
    (p.Unavailable(time=T, text="x"), "93 ccd7 T a178"),
    (p.TradeBusted(trade=3, qty=5, price_units=P, **AT), "96 ccd8 T S 03 05 P"),
    (p.Volume(contracts=5, **AT), "94 ccd9 T S 05"),
    (p.Implied(bid_units=P, bid_qty=5, ask_units=None, ask_qty=0, **AT), "97 ccda T S P 05 c0 00"),
    (
        p.SpreadDefinition(
            root="TEL", near="x", far="y", decimals=3, tick_units=2, max_qty=4, **AT,
        ),
        "99 ccdb T S a354454c a178 a179 03 02 04",
    ),
    (p.SpreadDelisted(**AT), "93 ccdc T S"),
    (
        p.SpreadOrderAdded(ref=9, side=SELL, qty=5, price_units=-2, before=8, **AT),
        "98 ccdd T S 09 02 05 fe 08",
    ),
    (p.SpreadOrderResized(ref=9, qty=5, **AT), "95 ccde T S 09 05"),
    (p.SpreadOrderRemoved(ref=9, **AT), "94 ccdf T S 09"),
    (
        p.SpreadTrade(
            trade=3, qty=5, price_units=-2, aggressor=BUY, resting_ref=9, near_price_units=6,
            far_price_units=8, implied=True, **AT,
        ),
        "9b cce0 T S 03 05 fe 01 09 06 08 c3",
    ),
    (
        p.SpreadSummary(volume=5, open_units=2, high_units=4, low_units=-1, last_units=3, **AT),
        "98 cce1 T S 05 02 04 ff 03",
    ),
    (p.MarkPrice(price_units=P, index_units=2, **AT), "95 cce2 T S P 02"),
    (p.News(time=AT["time"], root="X", text="Up"), "94 cce3 T a158 a25570"),
    (p.FundingRate(rate=Decimal("0.5"), next_funding=2, **AT), "95 cce4 T S a3302e35 02"),
    (p.Funding(rate=Decimal("0.5"), price_units=P, **AT), "95 cce5 T S a3302e35 P"),
]  # fmt: skip

FAMILIES = [
    (p.Request, p.decode_request, REQUESTS),
    (p.Report, p.decode_report, REPORTS),
    (p.Update, p.decode_update, UPDATES),
]
pack = msgspec.msgpack.encode


@pytest.mark.parametrize(
    ("decode", "message", "words"),
    [
        pytest.param(decode, message, words, id=type(message).__name__)
        for _, decode, cases in FAMILIES
        for message, words in cases
    ],
)
def test_bytes(decode, message, words):
    golden = bytes.fromhex(" ".join(WORDS.get(word, word) for word in words.split()))
    assert p.encode(message) == golden
    assert decode(golden) == message
    for size in range(len(golden)):
        with pytest.raises(p.ProtocolError):
            decode(golden[:size])


@pytest.mark.parametrize(
    ("decode", "message"),
    [(decode, message) for _, decode, rows in FAMILIES for message, _ in rows if message.Fine],
)
def test_a_fine_form_differs_only_in_its_tag_and_its_scale(decode, message):
    tag, *fields = msgspec.msgpack.decode(p.encode(message))
    fine = decode(msgspec.msgpack.encode([tag + 1000, *fields]))

    assert isinstance(fine, type(message))
    assert (fine.kind, fine.scale.places) == (type(message), 8)
    assert pickle.loads(pickle.dumps(fine)) == fine
    for name, field in vars(type(message)).items():
        if isinstance(field, DecimalField) and (standard := getattr(message, name)) is not None:
            assert getattr(fine, name) * (1 if field.quantity == "money" else 10_000) == standard


def test_an_amount_that_was_too_large_to_send_reads_as_infinity():
    assert p.MarginCall(T, A, DAY, -(2**63 - 1)).amount == Decimal("-Infinity")


def test_every_message_has_its_bytes_here():
    for family, _, cases in FAMILIES:
        assert [type(message) for message, _ in cases] == list(get_args(family))


def test_the_shortest_order_is_a_day_limit_order_on_the_first_account():
    order = p.decode_request(pack([1, 7, S, 2, 5, P]))
    defaults = ("", 1, 1, *[None] * 4, False, 0, "", False)
    assert msgspec.structs.astuple(order) == (7, S, 2, 5, P, *defaults)
    assert (order.price, order.stop) == (Decimal("39.8"), None)


def test_a_request_with_an_unknown_field_or_tag_is_refused():
    for request in ([2, 7, S, 6, None], [8, 7, S], {"id": 7}):
        with pytest.raises(p.ProtocolError):
            p.decode_request(pack(request))


def test_clients_skip_fields_tags_and_codes_from_a_later_release():
    assert p.decode_update(pack([206, T, S, 9, "new", [1]])) == p.OrderRemoved(T, S, 9)
    assert p.decode_update(pack([299, "anything"])) is None
    assert p.decode_report(pack([199])) is None
    reason = p.decode_report(pack([102, T, 7, S, 77, "x", U, A])).reason
    assert (reason, str(reason)) == (77, "unknown_77")


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        pack([206, T, S]),
        pack([206, T, S, "nine"]),
        pack([206, T, S, 9]) + b"\0",
        b"\x95" + pack([206, T, S, 9])[1:] + b"\x91" * 60_000 + b"\0",
        pack([206, T, "xx", 9]).replace(b"xx", b"\xff\xff"),
    ],
    ids=["empty", "short", "type", "trailing", "nested", "not UTF-8"],
)
def test_damage_is_a_protocol_error(payload):
    with pytest.raises(p.ProtocolError):
        p.decode_update(payload)


def test_a_message_prints_its_prices_as_decimals():
    assert repr(p.Amend(7, S, 6, None, P)) == (
        "Amend(id=7, symbol='TEL08JUN', order=6, qty=None, price=Decimal('39.8'), stop=None, "
        "touch=None, label='')"
    )
