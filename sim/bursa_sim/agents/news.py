"""The effect of a `news` action on the simulated traders."""

from bursa_sim.agents.product_agents import ProductAgents
from bursa_sim.scenario import PublishNews


def pass_news(news: PublishNews, agents: ProductAgents, now: int) -> None:
    """Tells a product's agents what some news means. They react when they next act."""
    if news.move_percent is not None:
        agents.move_value(float(news.move_percent), now)
    if news.volatility is not None:
        agents.scale_volatility(float(news.volatility), news.seconds or 0, now)
    if news.withdraw_makers:
        agents.withdraw_makers(news.seconds or 0, now)
