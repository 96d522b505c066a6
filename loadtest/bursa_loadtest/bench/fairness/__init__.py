"""The benchmarks that measure how long one user waits while another does its worst.

`on_server` times a user's orders while a `heavy_user` runs each of the `heavy_loads`, some of which
need a `large_market`. `on_bridge` does the same through the FIX and web bridges, while the
`bridge_clients` run each of the `bridge_loads`.
"""
