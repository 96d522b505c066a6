"""The message writer produces the same bytes as msgspec.

The harness also checks that for each message of every other market test.
"""

import msgspec
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bursa_protocol import Accepted, OrderType, Side, TimeInForce, encode, soup
from bursa_protocol.units import MAX_INT
from bursa_server.market.output.message_writer import REPORT, MessageHeader, MessageWriter
from tests.market.harness import JUN, Exchange

EDGES = [2**bits + step for bits in (5, 7, 8, 15, 16, 31, 32, 62) for step in (-1, 0, 1)]
INTEGERS = st.sampled_from([*EDGES, *(-edge for edge in EDGES)]) | st.integers(-MAX_INT, MAX_INT)


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.tuples(INTEGERS, st.none() | INTEGERS, st.text(max_size=32)), max_size=5))
@example([(edge, -edge, "ș" * 32) for edge in EDGES])
def test_any_values_give_the_same_bytes(rows):
    writer, expected, size_cost = MessageWriter(REPORT), b"", 0
    for number, price, name in rows:
        report = Accepted(
            *(number, number, name, Side.SELL, number, price, name, name, number),
            *(TimeInForce.IOC, OrderType.MARKET),
            reduce_only=number > 0,
        )
        writer.begin(MessageHeader(Accepted, REPORT).standard)
        for value in msgspec.structs.astuple(report):
            if isinstance(value, str):
                writer.encoded(msgspec.msgpack.encode(value))
            elif isinstance(value, bool):
                writer.flag(value)
            else:
                writer.optional(value)
        writer.end()
        writer.repeat()
        writer.add(encode(report))
        expected += soup.packet(soup.REPORT, encode(report)) * 3
        size_cost += (1 + len(encode(report))) // 128 * 3
    assert (writer.data(), writer.count, writer.size_cost) == (expected, 3 * len(rows), size_cost)


def test_the_longest_names_and_ids_fit():
    ex, name = Exchange(), "\U0001f600" * 32
    ex.do("account", name=name)
    ex.do("user", name="~~~~~~", accounts=[name])
    ex.last_id = MAX_INT - 1
    ex.buy("b", 1, "40", account=name, user="~~~~~~")
    assert [(each.id, each.symbol, each.account) for each in ex.reports] == [(MAX_INT, JUN, name)]
