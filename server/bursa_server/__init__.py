"""The exchange server. Nothing in this package is public: use the `bursa` command.

The `market` decides everything, and the `engine` feeds it commands and commits them. Around those
are the edges, which never import each other: `gateway`, `feed`, `admin` and `journal`. `exchange`
joins the engine to its disk, and `server` puts that behind its sockets. docs/architecture.md
follows an order through them.
"""

__all__: list[str] = []
