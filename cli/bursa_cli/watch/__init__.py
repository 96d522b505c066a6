"""`bursa web` and `bursa watch`, which show the views that `bursa_web` builds from the feed.

`web.py` turns the options of `bursa web` into a web server. `commands.py` defines `bursa watch`,
which draws a live screen on a terminal (`screen.py`). In a pipe it prints plain lines instead,
which can be searched and logged (`ticker.py`). `common.py` holds what the two commands share.
"""
