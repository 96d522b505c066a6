"""The market for people and their browsers. None of its Python names is public.

The `watcher` is an ordinary subscriber, so no number of viewers can slow the exchange. `views`
turns its books and `history` into finished text, which the page and the terminal both show as it
is. The rest needs the `web` extra: the `site` serves the page to the connections that its
`listener` admits, with a contest's `ranking`, and the `websocket` interface, through which the
page trades as any other program would. `access` says who a request is from.
"""
