"""FIX's session layer, with no I/O: fix.md#the-session.

A `machine.Session` is one connection's. It is given bytes and the passing of time, hands back the
client's application messages once each and in order, and leaves what is to be sent in a list. Its
legal transitions are the table in `states`. `checks` judges logons and headers, and `output` has
what the list holds and how it is sent again.
"""
