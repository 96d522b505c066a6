"""The web page of the market, its WebSocket interface, and the views that `bursa watch` shares.

`FeedWatcher` (`watcher.py`) follows the feed as one ordinary subscriber, so no number of viewers
can slow the exchange. It keeps the books, and the recent trades and candles (`history.py`).
`views.py` turns those into rows of formatted text (`text.py`), which the page and the terminal both
show unchanged. `history_views.py` adds the page's views of the stored history.

The other modules need the `web` extra. `WebSite` (`site.py`) serves the page's files from
`assets/`, and streams the views to it as server-sent events. `access.py` checks each request's
origin and finds its source address, and `ranking.py` keeps a contest's ranking. The page trades
through the `websocket` package, as any other program would.

No Python name in this package is public.
"""
