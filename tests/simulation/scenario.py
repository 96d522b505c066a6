"""One seed's scenario: some days of trading with random faults, and then the checks."""

import asyncio
import hashlib
import logging
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from random import Random

from bursa_protocol import Symbol
from bursa_protocol.message import SECOND
from bursa_protocol.units import money_from_units
from bursa_server.market.inputs import actions
from bursa_server.market.risk.margin import maintenance_margin
from bursa_server.runtime.clock import parse_time
from bursa_server.runtime.tasks import supervise
from tests.simulation import guarantees
from tests.simulation.host import Host, InjectedError
from tests.simulation.loop import VirtualLoop, WallClock
from tests.simulation.network import Network
from tests.simulation.subscriber import FeedSubscriber
from tests.simulation.traders import Observer, Tap, Trader
from tests.support import small_market

# Three trading days each: within a week, across a weekend, and across the June expiry.
_DAYS = (
    ("2008-04-14", "2008-04-15", "2008-04-16"),
    ("2008-04-18", "2008-04-21", "2008-04-22"),
    ("2008-06-19", "2008-06-20", "2008-06-23"),
)
# Just before the opening auction, the expiry, pre-close, the closing auctions and midnight.
_HOURS = ("09:59:59", "11:59:59", "16:14:59", "16:29:59", "16:44:59", "23:59:59.5")
# For a market that never closes: just before its expiry, and twice just before its day changes.
_ALWAYS_OPEN_HOURS = ("11:59:59", "16:29:57", "16:29:59.5")
_CLOCK_JUMPS = 7
_DEADLINE_S = 300


@dataclass
class Outcome:
    counts: Counter
    # A hash of every byte that was stored or received.
    fingerprint: str


def simulate(seed, always_open=False, leveraged=False):
    """Runs one seed. Raises if a guarantee is broken, or the server fails by itself."""
    random = Random(seed)
    logging.disable()
    try:
        with asyncio.Runner(debug=False, loop_factory=lambda: VirtualLoop(random)) as runner:
            return runner.run(Scenario(random, runner.get_loop(), always_open, leveraged).run())
    finally:
        logging.disable(logging.NOTSET)


class Scenario:
    def __init__(self, random, loop, always_open, leveraged):
        self._leveraged = leveraged
        self._series = small_market.LEVERAGED_SERIES if leveraged else small_market.SERIES
        self._hours = _ALWAYS_OPEN_HOURS if always_open else _HOURS
        self._random = random
        self._days = random.choice(_DAYS)
        traders = [
            Trader(name, random, self._series, max_delay_s=random.choice((None, None, 0.2)))
            for name in small_market.USERS
        ]
        traders.append(Observer(random.choice(small_market.USERS), random))
        self._traders = {trader.host: trader for trader in traders}
        self._clock = WallClock(loop, parse_time(f"{self._days[0]}T09:59:58"))
        self._subscriber = FeedSubscriber()
        self._network = loop.network = Network(random, self._tap)
        self._host = Host(random, self._network, self._clock, always_open, leveraged)
        # Before the upgrade, reports lack fields that an observer needs to keep its portfolio
        # current.
        traders[-1].options["portfolio"] = not self._host.starts_before_upgrade
        self._over = asyncio.Event()
        self._crashed = loop.create_future()
        loop.set_exception_handler(self._on_exception)

    async def run(self):
        host = self._host
        try:
            async with asyncio.timeout(_DEADLINE_S):
                await supervise([host.run(), self._watch_for_crashes()], self._run_scenario())
        except TimeoutError:
            raise guarantees.BrokenGuaranteeError(
                "stuck: the clients never got their answers"
            ) from None
        host.drive.lose_power(self._random)
        traders = list(self._traders.values())
        counts = guarantees.check(host, traders, self._subscriber) + host.counts
        # A temporary file's name holds the process id.
        stored = [data for name, data in host.drive.contents().items() if ".tmp" not in name]
        seen = repr((stored, [trader.wire for trader in traders], self._clock.now()))
        return Outcome(counts, hashlib.sha256(seen.encode()).hexdigest())

    def _tap(self, host):
        return self._subscriber if host == FeedSubscriber.host else Tap(self._traders[host])

    async def _run_scenario(self):
        await self._host.started.wait()
        trading = map(self._trade, self._traders.values())
        await asyncio.gather(self._inject_events(), self._subscriber.subscribe(), *trading)
        # No step is due during the night, so the streams stop growing.
        self._clock.set(parse_time(f"{self._days[-1]}T23:59:59") + 3600 * SECOND)
        while True:
            process = self._host.process
            if process.engine is not None and not process.stopping.is_set():
                released = len(self._host.published)
                await asyncio.sleep(1)
                if released == len(self._host.published) and await self._all_caught_up():
                    break
            await asyncio.sleep(0.1)
        process.kill()

    async def _trade(self, trader):
        await trader.log_in(self._days[0].replace("-", ""))
        await asyncio.gather(trader.trade(self._over), trader.query(self._over))
        await trader.session.drain()

    async def _all_caught_up(self):
        """Returns whether each client has a working connection, and therefore every report."""
        for trader in self._traders.values():
            await trader.session.drain()
        live = sum(
            not any(end.severed or end.is_closing() for end in pair)
            for pair in self._network.connections
        )
        return (
            live == len(self._traders) + 1
            and all(trader.session.connected for trader in self._traders.values())
            and not self._subscriber.feed.stale
        )

    async def _inject_events(self):
        random = self._random
        stops = [parse_time(f"{day}T{hour}") for day in self._days for hour in self._hours]
        for instant in sorted(random.sample(stops[1:], _CLOCK_JUMPS)):
            for _ in range(random.randint(4, 5)):
                await asyncio.sleep(random.uniform(0, 0.72))
                random.choice(self._random_events())()
                if self._leveraged and self._host.process.engine is not None:
                    self._move_indexes(self._host.process)
            self._clock.set(instant)
        await asyncio.sleep(1)
        self._host.faults_stopped = True
        self._over.set()

    def _move_indexes(self, process):
        """Gives each product its usual index price, or lets them all crash or jump.

        Before such a move, each account is left with little more than its maintenance margin.
        """
        random, market = self._random, process.engine.market
        percent = random.choice((0, 0, 0, 0, -3, 3, -9, 9))
        for name in (*small_market.USERS, small_market.JOINT):
            account, units = market.accounts[name], 10**8
            if percent and market.liquidates:
                wanted = maintenance_margin(account) * random.randint(100, 140) // 100
                units = max(account.collateral + wanted - account.equity(), 0)
            process.operate(actions.SetAccount(name, collateral=money_from_units(units)))
        for symbol, (price, _) in self._series.items():
            if "SEP" not in symbol:
                index = small_market.scale_of(symbol).from_units(price * (100 + percent) // 100)
                process.operate(actions.SetIndex(Symbol.parse(symbol).root, index))

    def _random_events(self):
        random, process, counts = self._random, self._host.process, self._host.counts
        symbol = random.choice(list(small_market.SERIES))
        to_price = small_market.scale_of(symbol).from_units

        def disconnect():
            counts["broken connection"] += 1
            self._network.break_one()

        def step_back():
            counts["clock step back"] += 1
            self._clock.set(self._clock.now() - random.choice((1, 3, 7200)) * SECOND)

        def stop():
            counts["clean stop"] += 1
            process.stopping.set()

        def crash():
            if not process.dead:
                counts["crash between writes"] += 1
                process.kill()

        def operate():
            # The price varies, so that a second final price corrects the first.
            price, tick = small_market.SERIES[symbol]
            price += tick * random.randint(0, 9) + 7
            final = actions.SetFinalPrice(symbol.replace("SEP", "JUN"), to_price(price))
            reopen = actions.Reopen(symbol, random.randint(0, 1))
            process.operate(random.choice((actions.Halt(symbol), reopen, final)))

        def bust():
            if process.engine is not None:
                latest = process.engine.market.last_trade
                process.operate(actions.Bust(max(latest - random.randint(0, 3), 1)))

        def reset():
            if process.engine is not None:
                name = random.choice(sorted(process.engine.market.accounts))
                process.operate(actions.ResetAccount(name, random.choice((None, Decimal(10**6)))))

        def change_round():
            names = random.sample([*small_market.USERS, small_market.JOINT], random.randint(2, 4))
            start = actions.StartRound(tuple(names), Decimal(random.choice((9000, 10**6))))
            process.operate(random.choice((start, start, actions.EndRound())))

        def edit_rules():
            forced = random.choice(("allow", "cancel_incoming", "cancel_resting"))
            self._host.edit_rules(self_trade_prevention=forced, gains_count=random.random() < 0.5)
            process.edited.set()

        def correct():
            if process.engine is not None:
                market = process.engine.market
                for each in list(market.correctable.values()):
                    price = each.history[-1].price_units
                    price += each.grid.tick(each.reference or price)
                    process.operate(
                        actions.SetFinalPrice(each.symbol, each.scale.from_units(price))
                    )
                last_close = market.calendar.before(market.day)
                price, date = small_market.SERIES[symbol][0], random.choice((None, last_close))
                process.operate(actions.SetSettlementPrice(symbol, to_price(price), date=date))

        def limit():
            most = random.choice((20, False))
            process.operate(
                actions.SetAccount(small_market.JOINT, max_position=most, close_only=bool(most))
            )

        def set_terms():
            collateral, tier = random.choice((9000, 10**6)), random.choice(("default", "vip"))
            process.operate(
                actions.SetAccount(
                    small_market.JOINT, collateral=Decimal(collateral), fee_tier=tier
                )
            )

        def give_index():
            price = Decimal("0.51235") + Decimal(random.randint(-300, 300)).scaleb(-7)
            process.operate(actions.SetIndex(small_market.COIN, price))

        def give_news():
            process.operate(actions.PublishNews("TEL", f"News {random.randrange(1000)}"))

        def adjust():
            # The key makes this happen at most once, and the market accepts it only while closed.
            process.operate(actions.Adjust("TEL", Decimal("0.997")), key="adjust")

        return [
            *[disconnect] * 4,
            *[operate] * 4,
            *[give_index] * 2,
            give_news,
            set_terms,
            adjust,
            bust,
            reset,
            change_round,
            edit_rules,
            *[correct] * 2,
            limit,
            step_back,
            stop,
            crash,
        ]

    def _on_exception(self, loop, context):
        error = context.get("exception")
        # Errors that the garbage collector reports are ignored, because their timing does not
        # depend on the seed.
        if "handle" in context and not (isinstance(error, InjectedError) or self._crashed.done()):
            self._crashed.set_exception(error)

    async def _watch_for_crashes(self):
        await self._crashed
