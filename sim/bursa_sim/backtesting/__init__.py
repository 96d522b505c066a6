"""Strategies against the real market, in one process and on its time: docs/backtests.md.

The `loop` is an asyncio event loop whose clock jumps to whatever is due next, on it or on the
`agenda`. The `exchange` is the server's own market without its journal. A strategy's session is the
client library's, and speaks the wire protocol to the `gateway` along a `path` that only delays. Its
`feed` is delayed likewise. Nothing else is simulated, so a strategy cannot tell, and nothing
depends on the machine.

The others in the market are the simulated traders in the `background`, or a `playback` of recorded
flow. `run` puts all that together. The `scorekeeper` watches from the exchange's side, and what it
gathers becomes the `result`, which `report` and `charts` draw.
"""
