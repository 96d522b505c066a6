"""A scheduled step as a job of one unit. See rules.md#long-steps."""

from typing import Final, assert_never

from bursa_server.market.clearing import funding
from bursa_server.market.jobs.job import Job
from bursa_server.market.jobs.step_kind import StepKind
from bursa_server.market.matching import spread_books
from bursa_server.market.output.outbox import EXAMINED_PER_WORK
from bursa_server.market.schedule import day_change, listing, steps, timetable
from bursa_server.market.state import Market

# Apart from its messages, a step costs about as much as sending this many.
_WORK_PER_STEP: Final = 16


class StepJob(Job):
    """One step of the series, spread or product that is called `name`."""

    def __init__(self, market: Market, kind: StepKind, name: str) -> None:
        series = market.spreads[name].near if name in market.spreads else market.series.get(name)
        is_product = kind is StepKind.LIST_DUE or kind is StepKind.LIST_SPREADS
        super().__init__(name if is_product or series is None else series.root)
        self.kind = kind
        self.name = name
        self._market = market

    def size(self) -> int:
        return 1

    def take_unit(self) -> None:
        market, kind, name = self._market, self.kind, self.name
        market.outbox.orders_examined += _WORK_PER_STEP * EXAMINED_PER_WORK
        if kind is StepKind.TRANSITION:
            market.match_event += market.revision.separates_series_steps
            series = market.series[name]
            steps.transition(market, series, timetable.next_event(market, series))
        elif kind is StepKind.BEGIN_SERIES:
            day_change.begin_series(market, market.series[name])
        elif kind is StepKind.BEGIN_SPREAD:
            day_change.begin_spread(market, market.spreads[name])
        elif kind is StepKind.LIST_DUE:
            listing.list_due(market, name)
        elif kind is StepKind.LIST_PLANNED:
            listing.list_planned(market)
        elif kind is StepKind.LIST_SPREADS:
            spread_books.update_listings(market, name)
        elif kind is StepKind.FUNDING:
            funding.end_interval(market, market.series[name])
            timetable.set_timer(market, market.series[name])
        else:
            assert_never(kind)
        market.request_check()
        self.is_done = True
