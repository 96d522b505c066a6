"""Reads exports and daily reports as lists of rows."""

import csv
import io

from tests.support.cli import run_cli


def parse(text, **options):
    return list(csv.DictReader(io.StringIO(text, newline=""), **options))


def export(*arguments):
    outcome = run_cli("export", *arguments)
    assert outcome.code == 0, outcome.err
    return parse(outcome.out)


def report(directory, name):
    return parse((directory / f"reports/{name}.csv").read_text("utf-8"))


def pick(rows, columns):
    return [" ".join(row[name] or "_" for name in columns.split()) for row in rows]
