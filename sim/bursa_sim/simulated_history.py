"""Invents the trades that a new sandbox might have had before it started. See bots.md#history."""

from random import Random
from typing import Final

from bursa_protocol import Definition, Side, Trade
from bursa_protocol.message import DAY, SECOND
from bursa_sim.agents.fair_value import FairValue
from bursa_sim.agents.profiles import DEFAULT_PROFILE, DEFAULT_VOLATILITY, PROFILES
from bursa_sim.agents.step_clock import StepClock

# The live model takes a step every few seconds. Fewer and larger steps give the same volatility.
_STEP_S: Final = 20.0
# The history ends with a trade at the starting price, this long before its end.
_LAST_TRADE: Final = SECOND


def simulated_trades(
    series: Definition, last_price: int, end: int, days: int, volatility: float, seed: int
) -> list[Trade]:
    """Returns one trade for each step of the fair value, in the `days` before the time `end`.

    The path is scaled to end at `last_price`, which is in units. The trades' numbers are negative,
    so that they come before every real trade and cannot be mistaken for one.
    """
    profile, rng = PROFILES.get(series.root, DEFAULT_PROFILE), Random(f"{seed} {series.root} past")
    clock = StepClock(profile.pattern, _STEP_S, end - days * DAY, rng)
    value = FairValue(last_price, clock, rng, None)
    value.set_volatility(volatility * (profile.daily_volatility or DEFAULT_VOLATILITY))
    steps = [(end - days * DAY, value.spot, 0.0)]
    while (time := value.next_step_time) < end - _LAST_TRADE:
        step = value.advance(time)
        steps.append((time, value.spot, step.spot if step else 0.0))
    steps.append((end - _LAST_TRADE, value.spot, 0.0))
    factor, grid, kind = last_price / value.spot, series.grid, Trade.in_scale(series.scale)
    usual_qty = profile.notional / float(series.scale.from_units(last_price) * series.multiplier)
    return [
        kind(
            time,
            series.symbol,
            number,
            1 + int(usual_qty * abs(move)),
            max(grid.nearest(round(spot * factor)), grid.tick(0)),
            Side.BUY if move > 0 else Side.SELL,
            0,
        )
        for number, (time, spot, move) in enumerate(steps, -len(steps))
    ]
