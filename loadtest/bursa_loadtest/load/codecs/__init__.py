"""The protocols through which the generator can send orders. `interface` says what each must do.

They use no client library and no event loop, so that they cost much less than what they measure.
The benchmarks build their FIX and WebSocket messages with the same functions.
"""
