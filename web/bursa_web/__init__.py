"""The market as people see it. Only `site` needs the `web` extra. None of it is public.

The `watcher` is an ordinary subscriber, so no number of viewers can slow the exchange. `views`
turns its books into finished text, which the page and the terminal both show as it is.
"""
