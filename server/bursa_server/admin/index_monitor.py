"""Notices when a product's index price has stopped. See perpetuals.md#when-the-index-stops.

This depends on the real time, so it is outside the market. It only reports, and changes nothing
that a replay would have to repeat.
"""

import asyncio
import logging
from typing import Final, NamedTuple

from bursa_protocol.message import SECOND
from bursa_server.engine.engine import Engine
from bursa_server.market.products.index_price import IndexPrice
from bursa_server.market.products.stages import Stage
from bursa_server.runtime.health import Incident

_CHECK_S: Final = 1

log = logging.getLogger("bursa.admin")


class _Sighting(NamedTuple):
    """An index price, and when it was first seen by the steady clock and by the market's."""

    price: IndexPrice
    steady_s: float
    time: int


class IndexMonitor:
    """Watches the products that are trading, and whose mark band or funding follows an index."""

    def __init__(self, engine: Engine, timeout_s: int) -> None:
        self._engine = engine
        self._timeout_s = timeout_s
        self._sightings: dict[str, _Sighting] = {}
        self._stopped: set[str] = set()

    async def run(self) -> None:
        """Checks every second, so that the log tells of a stop even if nobody asks."""
        while True:
            self.check()
            await asyncio.sleep(_CHECK_S)

    def check(self) -> list[Incident]:
        """Returns an incident for each index that has stopped, and logs what has changed."""
        steady_s, now = self._engine.clock.steady_s(), self._engine.clock.now()
        earlier, self._sightings = self._sightings, {}
        incidents = []
        for root, price in self._watched_prices().items():
            seen = earlier.get(root)
            # Each `index` action makes a new object, even if it repeats the price.
            if seen is None or seen.price is not price:
                seen = _Sighting(price, steady_s, now)
                if root in self._stopped:
                    log.info("the index price has resumed", extra={"root": root})
            self._sightings[root] = seen
            # A simulated clock may stand still or run fast, so both clocks must have moved.
            age_s = int(min(steady_s - seen.steady_s, (now - seen.time) // SECOND))
            if age_s < self._timeout_s:
                continue
            if root not in self._stopped:
                log.error("the index price has stopped", extra={"root": root, "seconds": age_s})
            text = f"has had no index price for {age_s:,} seconds, and still uses {price.price:f}"
            incidents.append(Incident("index", root, text, ("index", root, "PRICE")))
        self._stopped = {incident.subject for incident in incidents}
        return incidents

    def _watched_prices(self) -> dict[str, IndexPrice]:
        if not self._timeout_s:
            return {}
        return {
            series.root: series.index
            for series in self._engine.market.series.values()
            if series.index is not None
            and series.stage is Stage.CONTINUOUS
            and (series.index.has_band or series.perpetual is not None)
        }
