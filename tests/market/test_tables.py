"""The transition tables of an order's status and of a series' stage."""

import pytest

from bursa_protocol import Phase
from bursa_server.market.book import order_status
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.products.stages import PHASES, TRANSITIONS, Stage, StageEvent
from tests.market.harness import JUN, Exchange, from_snapshot, to_snapshot


@pytest.mark.parametrize("old", OrderStatus)
@pytest.mark.parametrize("new", OrderStatus)
def test_an_order_makes_only_the_transitions_in_its_table(old, new):
    ex = Exchange()
    ex.buy("b", 1, "39")
    [order] = ex.market.series[JUN].book.live_orders()
    order.status = old
    if new in order_status.TRANSITIONS[old]:
        order.set_status(new)
        assert order.status is new
    else:
        with pytest.raises(AssertionError, match=f"{old.name} cannot become {new.name}"):
            order.set_status(new)


def test_every_stage_is_reached_and_shown_and_only_expiry_is_final():
    assert set(TRANSITIONS.values()) == set(PHASES) == set(Stage)
    assert {old for old, event in TRANSITIONS if event is not StageEvent.EXPIRE} == set(Stage) - {
        Stage.EXPIRED
    }
    assert set(PHASES.values()) == set(Phase)


def test_continuous_trading_comes_only_after_a_call_or_at_the_open():
    before = {old for (old, _), new in TRANSITIONS.items() if new is Stage.CONTINUOUS}
    assert before == {Stage.BEFORE_OPEN, Stage.PRE_OPEN, Stage.REOPENING}


@pytest.mark.parametrize("stage", Stage)
def test_a_snapshot_keeps_the_stage(stage):
    market = Exchange().market
    market.series[JUN].stage = stage
    market.series[JUN].reopens_at = market.now + 1
    assert from_snapshot(to_snapshot(market)).series[JUN].stage is stage
