"""Code that several groups of commands need: arguments, logins, the event loop and printing.

`bursa --help` loads `arguments`, `bridge_metrics`, `build`, `credentials`, `running`, `table` and
`terminal`, so those modules import heavy dependencies only inside their functions. The other
modules import freely, and a command must import them only when it runs.
"""
