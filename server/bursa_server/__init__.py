"""The exchange server. Nothing in this package is public, so use the `bursa` command.

The `market` package is a deterministic state machine that holds all the trading rules. The `engine`
applies commands to it, and commits them to the journal before their output is sent. Around those
two are the packages that do I/O, which never import each other. The main ones are `gateway` for
order entry, `feed` for market data, `admin` for the operator and `journal` for storage.

exchange.py connects the engine to its storage, and server.py adds the sockets. architecture.md
follows an order through all of them.
"""

__all__: list[str] = []
