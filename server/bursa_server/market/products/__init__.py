"""The things that are traded, and their calendar.

A product is a kind of futures contract, and a `Series` is one expiry of it. A `Spread` is the
difference between two series. Both are an `Instrument`, which has an order book. A series also
holds its positions and its prices.

A series' place in its trading day is one value, its `Stage`, and `stages.py` has the only table of
how that changes. The calendar works from holidays and time-zone offsets that are in the journal, so
a newer version of a library cannot change the past.
"""
