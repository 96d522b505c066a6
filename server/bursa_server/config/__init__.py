"""An exchange's directory and its `exchange.toml`.

`loader` turns the file into the `tables` that the edges are built from, and into the market's
`Settings`. Whatever could differ between machines (holidays, the time zone, the shipped products)
is resolved here and journaled with the settings, so that replay never looks anything up.
"""
