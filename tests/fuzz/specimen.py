"""A short history that uses most message types, and from which every corpus starts."""

import functools
from decimal import Decimal

from msgspec import msgpack

from bursa_protocol import (
    Amend,
    Cancel,
    CancelAll,
    NewOrder,
    OrderType,
    Query,
    Resume,
    SelfTrade,
    Side,
    Suspend,
    TimeInForce,
    Topic,
)
from bursa_server.engine.replica import Replica
from bursa_server.market.inputs import actions
from bursa_server.market.inputs.commands import (
    AdvanceTime,
    Configure,
    Disconnect,
    Operate,
    SubmitRequests,
)
from bursa_server.market.snapshot.capture import capture
from bursa_server.market.snapshot.restore import restore
from bursa_server.market.snapshot.schema import MarketSnapshot
from bursa_server.runtime.clock import parse_time
from tests.support import small_market

NOW = parse_time("2008-04-14T11:00")
TEL = "TEL08JUN"


def requests(first):
    return [
        NewOrder(first, TEL, Side.BUY, 9, 399_000, display=2),
        NewOrder(first + 1, TEL, Side.SELL, 5, 401_000, tif=TimeInForce.OPEN),
        NewOrder(first + 2, TEL, Side.BUY, 1, 402_000, stop_units=401_000),
        NewOrder(first + 3, TEL, Side.SELL, 3, None, type=OrderType.MARKET),
        NewOrder(first + 4, TEL, Side.BUY, 1, 401_000, stp=SelfTrade.CANCEL_RESTING),
        NewOrder(first + 5, TEL, Side.BUY, 1, 1),
        Amend(first + 6, TEL, first, 12, 398_000),
        Suspend(first + 7, TEL, first),
        Resume(first + 8, TEL, first),
        Cancel(first + 9, TEL, first + 2),
        Query(first + 10, "", Topic.ORDERS),
        CancelAll(first + 11, "USD08JUN"),
    ]


def opening():
    return [
        Configure(NOW, small_market.settings()),
        Operate(NOW, actions.SetReference(TEL, Decimal(40))),
        SubmitRequests(NOW, "ana", requests(1)),
        SubmitRequests(NOW, "bogdan", requests(1)),
    ]


def sequel():
    return [
        SubmitRequests(NOW, "carmen", requests(1)),
        Disconnect(NOW, "carmen"),
        Operate(NOW, actions.SetAccount("ana", None, Decimal(50_000)), "key"),
        Operate(NOW, actions.Halt(TEL)),
        Operate(NOW, actions.Reopen(TEL, 60)),
        Operate(NOW, actions.RecordClose("USD", Decimal("2.3"))),
        AdvanceTime(parse_time("2008-04-15T09:45")),
    ]


def play(commands):
    """Applies the commands, and returns the replica and a (batch, record) for each command."""
    replica = Replica()
    sealed = []
    for command in commands:
        replica.apply(command)
        sealed.append(replica.build_record())
    return replica, sealed


@functools.cache
def history():
    return play(opening() + sequel())[1]


@functools.cache
def _opened():
    replica = play(opening())[0]
    return msgpack.encode(capture(replica.market)), replica.index, replica.feed_sequence


def opened():
    """Returns a fresh replica that has applied the commands of `opening`."""
    snapshot, index, feed_sequence = _opened()
    return Replica(restore(msgpack.decode(snapshot, type=MarketSnapshot)), index, feed_sequence)
