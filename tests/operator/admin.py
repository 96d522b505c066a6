"""Runs `bursa admin` as an operator would."""

import json

from tests.support.cli import run_cli


class Operator:
    """Runs `bursa admin` commands against one sandbox."""

    def __init__(self, exchange):
        self.exchange = exchange

    def __call__(self, *arguments, stdin=b""):
        outcome = run_cli("admin", self.exchange.directory, *arguments, stdin=stdin)
        assert outcome.code == 0, outcome.err
        return outcome.out

    def refused(self, *arguments, stdin=b""):
        outcome = run_cli("admin", self.exchange.directory, *arguments, stdin=stdin)
        assert (outcome.code != 0, outcome.out) == (True, "")
        return outcome.err

    def json(self, *arguments):
        return json.loads(self(*arguments, "--json"))

    def row(self, view, name):
        """Returns the row of a view whose first column is `name`."""
        return next(row for row in self.json(view) if next(iter(row.values())) == name)
