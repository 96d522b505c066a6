"""The demo: a whole market on a fast clock, with the real server and the simulated traders.

`run.py` starts a sandbox and, if asked, the web page. `day.py` moves the sandbox's clock one step
at a time, and lets the agents act after each step. `display.py` shows the market. The agents and
the display know only what any client can see.
"""
