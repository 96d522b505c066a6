"""Publishes the operator's news. See actions.md#news."""

from bursa_protocol.marketdata import News
from bursa_server.market.state import Market


def publish_news(market: Market, root: str, text: str) -> None:
    """Publishes the text, if there is one. Raises OperatorError for an unknown product."""
    market.find_underlying(root)
    if text:
        market.outbox.publish(News(market.now, root, text))
