"""One side of a book that is deep enough to be kept in several blocks."""

from random import Random

import pytest

from bursa_protocol.units import STANDARD
from bursa_protocol.valuation import ContractSize
from bursa_server.market.accounts.account import Account, User
from bursa_server.market.accounts.charges import Charge
from bursa_server.market.accounts.exposure import Valuation
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.book.order import Order, UserOrders
from bursa_server.market.book.side import MAX_BLOCK, BookSide
from bursa_server.market.inputs.amounts import Amount
from bursa_server.market.inputs.settings import UserSpec


@pytest.mark.parametrize("sign", [1, -1])
def test_a_deep_side_answers_like_a_sorted_list_and_keeps_its_blocks_short(sign):
    random, side, orders = Random(sign), BookSide(sign), []
    owner = UserOrders(User("u", UserSpec(())))
    size = ContractSize(1, STANDARD, False)
    position = AccountPosition(Account("a"), Valuation("X", size, Charge(Amount("0"), size)))

    def check():
        prices = sorted({order.price for order in orders})
        assert [level.price for level in side.best_first()] == prices[::-sign]
        assert (side.best() and side.best().price) == (prices[::-sign] or [None])[0]
        edges = [block[end].price for block in side._blocks if block for end in (0, -1)]
        for price in [0, 10**6, *edges, *(edge + 1 for edge in edges)]:
            assert side.depth(price) == sum(sign * o.price >= sign * price for o in orders)
            assert side.next_price(price, 1) == min((p for p in prices if p > price), default=None)
            assert side.next_price(price, -1) == max((p for p in prices if p < price), default=None)
        assert max(map(len, side._blocks)) <= MAX_BLOCK
        assert len(side._blocks) <= 1 + len(prices) // (MAX_BLOCK // 8)

    for number in range(5000):
        orders.append(Order(number, owner, position, sign > 0, 1, random.randrange(1, 20_000)))
        side.add(orders[-1])
    assert len(side._blocks) > 4
    orders.sort(key=lambda order: order.price + random.randrange(8000))
    while orders:
        if len(orders) % 500 == 0:
            check()
        side.remove(orders[-1], orders[-1].level)
        orders.pop()
    check()
