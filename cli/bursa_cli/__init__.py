"""The `bursa` command line.

`main.py` registers the commands, which are grouped in folders by who uses them. `venue` creates,
serves and inspects an exchange, and `admin` operates a running one. `trade` enters orders, `watch`
shows the market, and `feed` serves those who subscribe to it. `bridges` runs the bridges, and
`tools` runs demos, backtests and benchmarks. These folders never import each other.
What they have in common is in `shared`.

A command imports its heavy dependencies only when it runs, so that `bursa --help` is fast. When a
command fails, it raises an error that names the cause, and `main` prints that error without a
traceback.
"""
