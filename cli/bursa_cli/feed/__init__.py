"""The commands for subscribers to the market data feed, which need no directory and no login.

`commands.py` defines them. `player.py` serves a recording through the server's own publisher and
snapshot service, and `pcap.py` converts one to a capture file. `conformance.py` and `dissector.py`
generate what `bursa feed-kit` writes, so that those files always match the installed release.
"""
