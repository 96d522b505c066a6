"""Tests close-only accounts. See rules.md#close-only-accounts."""

import pytest

from tests.market.harness import Exchange
from tests.market.oracle_close_only import CloseOnly
from tests.market.seeds import seeds
from tests.market.test_oracle import ACCOUNTS
from tests.market.test_resets import WithResets


@pytest.fixture
def long_five():
    ex = Exchange()
    ex.trade(5, "40")
    ex.account("b", close_only=True)
    return ex


def test_orders_may_add_up_to_the_position_and_no_more(long_five):
    ex = long_five
    ex.restart()
    assert ex.buy("more", 1, "39") == ["rejected more position_limit"]
    assert ex.sell("three", 3, "41", account="b") == ["accepted three"]
    assert ex.sell("too many", 3, "42", account="b") == ["rejected too many position_limit"]
    assert ex.amend("three", qty=6) == ["rejected three position_limit"]
    ex.account("b", close_only=False)
    assert ex.buy("again", 1, "39") == ["accepted again"]


def test_a_reduce_only_order_cannot_leave_another_to_open_a_position(long_five):
    ex, stop = long_five, {"account": "b", "price": "37", "stop": "38", "reduce_only": True}
    ex.sell("exit", 5, "41", account="b")
    assert ex.sell("stop", 5, **stop) == ["rejected stop position_limit"]
    ex.cancel("exit")
    assert ex.sell("one", 5, **stop) + ex.sell("two", 5, **stop) == ["accepted one", "accepted two"]


def test_only_orders_that_could_open_a_position_are_cancelled():
    ex = Exchange()
    ex.trade(5, "40")
    ex.sell("exit", 5, "41", account="b")
    ex.sell("more", 1, "42")
    assert ex.do("account", name="b", close_only=True) == []
    assert ex.configure(toml="[accounts.s]\nclose_only = true") == ["cancelled more 1 operator"]
    assert "cancelled exit 5 operator" in ex.do("bust", trade=1)


class WithCloseOnly(WithResets):
    ORACLE = CloseOnly

    def moves(self):
        return super().moves() | {self.reset: 1, self.restrict: 6}

    def restrict(self, series):
        name = self.random.choice(list(ACCOUNTS))
        for each in sorted(self.oracle.close_only):
            self.exchange.do("account", name=each, close_only=False)
        self.exchange.do("account", name=name, close_only=True)
        self.oracle.close_only = {name}
        self.oracle.cancel_opening_orders()


@pytest.mark.parametrize("seed", seeds(2))
def test_the_market_agrees_with_the_oracle(seed):
    assert WithCloseOnly(seed).run(150)["close-only order refused"]
