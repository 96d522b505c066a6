"""Helpers that the tests of several folders share. Each file does one job.

A helper that only one folder needs stays in that folder, and shared fixtures are defined in
`tests/conftest.py`. Import helpers from here, and not from a test module or a conftest.

There are three ways to get an exchange. From the cheapest to the most realistic, `exchange.py` runs
the engine and its journal without sockets, `venue.py` runs a whole server in the test's event loop,
and the `sandbox` fixture starts a server process. Tests of the market's rules need none of them,
and use `tests/market/harness.py`.

Earlier releases run `tests/golden` and parts of `tests/upgrade` with their own Python. Those import
`cli.py`, `constants.py`, `processes.py`, `repository.py`, `waiting.py`, `websocket_client.py` and
`wire.py`, so these files must not import pytest or the server's private modules.
"""
