"""Golden-file tests for everything that Bursa stores or sends.

`scenario.py` runs two trading days on a real server with a simulated clock. What the server stores,
sends and exports is compared with the files in `expected/`, so a test fails when a name, a position
or a value changes. The tests use only public interfaces, so renaming code does not affect them.

The files were first written by release 1fbf0ba. After a deliberate change to a format, rewrite them
from the root of the repository, and check that the diff contains only additions:

    python -m tests.golden

That command does not need pytest, so the Python of any installed release can run it. `masks.py`
lists the values that are left out of the comparison.
"""
