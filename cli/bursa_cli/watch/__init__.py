"""`bursa watch`, which shows in a terminal the views that `bursa_web` builds from the feed.

`commands.py` defines the command, which draws a live screen (`screen.py`). In a pipe it prints
plain lines instead, which can be searched and logged (`ticker.py`).
"""
