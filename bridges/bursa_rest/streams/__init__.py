"""The WebSocket streams. See rest.md#streams.

`hub.py` serves the connections and sends each event to its subscribers. `market_events.py` names
the market's streams, and makes their events.
"""
