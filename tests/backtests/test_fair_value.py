"""Outside sources of the fair value, and news."""

from bursa_protocol import OrderAdded
from bursa_protocol.message import SECOND
from bursa_sim import Traders
from bursa_sim.backtesting.background_agents import BackgroundAgents
from bursa_sim.backtesting.config import BacktestConfig
from bursa_sim.backtesting.event_queue import EventQueue
from bursa_sim.backtesting.exchange import BacktestExchange

CONFIG = BacktestConfig("chicago", "")
START = CONFIG.parse_time(CONFIG.start)


class SimulatedES:
    def __init__(self, sources=None):
        self.clock = EventQueue(START)
        self.exchange = BacktestExchange(self.clock, CONFIG)
        self.agents = BackgroundAgents(self.exchange, Traders(), 1, sources)

    def mid_after(self, seconds):
        end = self.clock.now + seconds * SECOND
        self.clock.run(end, (), ())
        self.clock.now = end
        return self.exchange.twice_mid("ES24MAR") / 20_000

    def quoted_contracts(self):
        return sum(it.qty for it in self.exchange.snapshot() if isinstance(it, OrderAdded))


def test_the_quotes_follow_an_outside_source():
    market = SimulatedES({"ES": lambda now: 3000e4 if now < START + 60 * SECOND else 3030e4})
    assert abs(market.mid_after(55) - 3000) < 3
    assert abs(market.mid_after(60) - 3030) < 3


def test_the_quotes_follow_news_and_a_new_reference_price_at_once():
    market = SimulatedES()
    before = market.mid_after(30)
    market.agents.product("ES").move_value(-3, market.clock.now)
    assert abs(market.mid_after(0) / before - 0.97) < 0.001

    market.exchange.apply_action({"do": "reference", "symbol": "ES24MAR", "price": "4700"})
    assert abs(market.mid_after(0) - 4700) < 3


def test_makers_withdraw_and_return():
    market = SimulatedES()
    market.mid_after(30)
    usual = market.quoted_contracts()
    market.agents.product("ES").withdraw_makers(10, market.clock.now)
    market.mid_after(0)
    assert market.quoted_contracts() < usual / 10
    market.mid_after(10)
    assert market.quoted_contracts() > usual / 2


def test_a_volatile_spell_scales_the_moves_and_ends():
    def moves(factor):
        market = SimulatedES()
        value = market.agents.product("ES").fair_value
        market.agents.product("ES").scale_volatility(factor, 20, START)
        during = value.mean_step
        market.mid_after(30)
        return during, value.mean_step

    (usual, later), (during, after) = moves(1), moves(5)
    assert (round(during / usual, 6), round(after / later, 6)) == (5, 1)
