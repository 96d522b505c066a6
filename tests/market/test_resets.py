"""Tests the action that resets an account. See rules.md#resetting-an-account."""

import pytest

from bursa_protocol import Filled, Liquidity, Query, Topic, reports
from tests.market.harness import JUN, Exchange
from tests.market.modern import balance, perpetual
from tests.market.oracle_resets import SUCCESSOR, Resets
from tests.market.seeds import seeds
from tests.market.test_oracle import ACCOUNTS
from tests.market.test_oracle_liquidation import Crashes


def test_an_account_starts_again_and_its_counterparty_keeps_its_position():
    ex = Exchange(toml='fees = ["1", "1", "1", "1"]')
    ex.account("b", collateral="5000")
    ex.trade(3, "40")
    ex.trade(1, "41")
    ex.buy("waiting", 1, "39")
    assert ex.do("reset_account", account="b") == [
        "cancelled waiting 1 operator",
        f"deleveraged {SUCCESSOR} b 4@41",
        f"holds b {JUN} 0 cost 0.00",
        "reset b 4.00",
    ]
    fresh = balance(ex, "b")
    assert (fresh.balance, fresh.equity, fresh.requirement) == (5000, 5000, 0)
    assert ex.market.series[JUN].open_interest == 4
    ex.restart()
    assert "has been reset since" in ex.refused("bust", trade=2)
    ex.at("17:00")
    assert ex.only("statement") == [
        "statement b 0.00 fees 0.00 balance 5000.00",
        "statement s -20.00 fees 4.00 balance -24.00",
    ]
    assert ex.market.accounts[SUCCESSOR].balance == 1600


def test_a_gain_that_was_not_settled_is_passed_on_and_paid():
    ex = Exchange()
    ex.trade(1, "40")
    ex.trade(1, "41", "s", "b")
    ex.do("reset_account", account="b", collateral="700")
    ex.at("17:00")
    assert {name: each.balance for name, each in ex.market.accounts.items()} == {
        "b": 70000,
        "s": -10000,
        SUCCESSOR: 10000,
    }


def test_a_reset_that_is_refused_changes_nothing():
    ex = Exchange()
    assert ex.refused("reset_account", account="nobody") == "there is no account 'nobody'"
    ex.account("b")
    ex.do("reset_account", account="b")
    assert "cannot be reset" in ex.refused("reset_account", account=SUCCESSOR)


def test_a_round_resets_all_of_its_accounts_or_none():
    ex = Exchange()
    ex.trade(3, "40")
    ex.trade(1, "41")
    ex.buy("waiting", 1, "39")
    assert "no account 'typo'" in ex.refused("round", accounts=["b", "typo"], collateral="900")
    assert "cancelled waiting 1 operator" in ex.do("round", accounts=["b", "s"], collateral="900")
    assert [balance(ex, name).equity for name in "bs"] == [900, 900]
    assert ex.market.series[JUN].open_interest == 0


def test_a_query_gives_the_fees_of_each_accounts_tier():
    tiers = {
        "default": {"maker": "0.02%", "taker": "0.5%"},
        "vip": {"maker": "-0.01%", "taker": "1%"},
    }
    ex = perpetual(fees=tiers)
    ex.account("a")
    ex.account("v", fee_tier="vip")
    ex.do("user", name="a", accounts=["a", "v"])
    assert ex.send("a", Query(ex.new_id(), ex.symbol, Topic.FEES)) == [
        *("fees a 0.0002 True 0.005 True", "fees v -0.0001 True 0.01 True", "done 2")
    ]
    assert ex.send("a", Query(ex.new_id(), "", Topic.FEES)) == ["done 0"]


class WithResets(Crashes):
    ORACLE = Resets

    def __init__(self, seed):
        super().__init__(seed)
        # With a user, the successor's payments are reported, and so they are compared too.
        self.exchange.do("account", name=SUCCESSOR)
        self.exchange.do("user", name="reset", accounts=[SUCCESSOR])
        self.oracle.balances[SUCCESSOR] = 0

    def moves(self):
        return super().moves() | {self.reset: 8, self.bust: 4}

    def reset(self, series):
        names, exchange = (
            self.random.sample(list(ACCOUNTS), self.random.choice([1, 1, 3])),
            self.exchange,
        )
        if len(names) == 1:
            expected = self.oracle.reset(names)
            exchange.do("reset_account", account=names[0])
        else:
            expected = self.oracle.reset(names, 4_000_000)
            exchange.do("round", accounts=names, collateral="40000")
            self.seen["round"] += 1
        fills = [each for each in exchange.reports if isinstance(each, Filled)]
        assert all(each.liquidity is Liquidity.RESET for each in fills)
        own = {(f.account, f.symbol): (f.qty, f.price_units) for f in fills if f.account in names}
        assert own == expected
        exchange.reports = [
            each for each in exchange.reports if isinstance(each, reports.Cancelled)
        ]
        self.compare_events(in_order=False)
        for name in names:
            self.compare_account(name)
        self.seen["position transferred"] += len(own)


@pytest.mark.parametrize("seed", seeds(2))
def test_the_market_agrees_with_the_oracle(seed):
    assert {"position transferred", "round"} <= set(WithResets(seed).run(130))
