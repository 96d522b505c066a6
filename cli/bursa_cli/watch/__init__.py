"""`bursa web` and `bursa watch`: both show the views that `bursa_web` makes from the feed.

A terminal gets a live screen. A pipe gets plain lines, which can be searched and logged.
"""
