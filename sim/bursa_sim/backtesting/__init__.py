"""Runs strategies against the real market in one process, on virtual time. See backtests.md.

`VirtualTimeLoop` is an asyncio event loop whose clock jumps to whatever is due next, which is
either an asyncio timer or an event in the simulation's `EventQueue`. `BacktestExchange` is the
server's own market without its journal. A strategy gets the client library's real session, which
speaks the wire protocol to a `BacktestGateway` through a `LatencyChannel`. Its `BacktestSubscriber`
receives the feed through another such channel. Only the network is simulated, so a strategy behaves
as it would live, and no result depends on the machine.

The rest of the market is either the simulated traders (`BackgroundAgents`) or recorded flow
(`RecordingPlayback`). These send most of the requests, so they bypass the client library through
`direct_access.py`. A `ScenarioPlayer` adds operator actions and news. `run.py` puts these parts
together from `arguments.py` and `config.py`, and `seeds.py` repeats a run with many seeds. A
`PerformanceRecorder` measures each strategy from the exchange's side, with a `PositionValuer`. Its
records become the `Result`, which `report.py` and `charts.py` present.
"""
