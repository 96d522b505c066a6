"""Applies a scenario's lines in a backtest, each at its time."""

from bursa_sim.backtesting.background_agents import BackgroundAgents
from bursa_sim.backtesting.exchange import BacktestExchange
from bursa_sim.scenario import ScenarioLine, news_for_traders


class ScenarioPlayer:
    """The constructor raises ValueError for a line that the run could never apply."""

    def __init__(
        self,
        lines: list[ScenarioLine],
        exchange: BacktestExchange,
        agents: BackgroundAgents | None,
        span: tuple[int, int],
    ) -> None:
        roots = exchange.admission_prices()
        for place, time, action in lines:
            if not span[0] <= time <= span[1]:
                raise ValueError(f"{place}: its time is not between the run's start and its end")
            if action["do"] == "news" and action["root"] not in roots:
                raise ValueError(
                    f"{place}: {action['root']!r} is not one of the products: {', '.join(roots)}"
                )
            if agents is None and news_for_traders(action):
                raise ValueError(
                    f"{place}: recorded orders cannot react to news, so give only its text"
                )
            if agents is None and action["do"] in ("halt", "limits"):
                raise ValueError(f"{place}: recorded orders cannot be halted or limited in price")
        self._lines = lines
        self._exchange = exchange
        self._agents = agents

    def start(self) -> None:
        for line in self._lines:
            self._exchange.event_queue.schedule(line.time, self._apply, line)

    def _apply(self, line: ScenarioLine) -> None:
        try:
            if self._agents is not None and (news := news_for_traders(line.action)):
                self._agents.react_to(news)
            self._exchange.apply_action(line.action)
        except ValueError as error:
            raise ValueError(f"{line.place}: {error}") from None
