"""Runs the strategy files of `bursa backtest`, with one seed or with many."""

import sys
from pathlib import Path
from typing import Any

import typer

from bursa_cli.shared.progress import progress
from bursa_cli.shared.strategies import (
    load_strategy,
    load_traders,
    report_user_errors,
    user_traceback,
)
from bursa_server.config import loader
from bursa_server.errors import InputError
from bursa_sim.backtesting.result import Result
from bursa_sim.backtesting.run import Backtest
from bursa_sim.backtesting.seeds import SeedsResult, run_seeds


class _SeedFailedError(Exception):
    """A run failed in another process. The argument is the traceback to show."""


class BacktestFiles:
    """A backtest that holds only file names and `options`, so that it can go to another process."""

    def __init__(
        self, files: list[Path], config: Path | None, traders: Path | None, **options: Any
    ) -> None:
        self._files = {path.stem[:32]: path for path in files}
        if len(self._files) < len(files):
            raise InputError(
                "each strategy is named after its file, so the files' names must differ"
            )
        self._traders = traders
        self._options: dict[str, Any] = options | {"config": loader.read(config) if config else ""}

    def run(self, seed: int) -> Result:
        prepared = self._prepare(seed)
        with report_user_errors(), progress("Backtesting", 1) as advance:
            return prepared.run(advance)

    def run_seeds(self, first: int, count: int) -> SeedsResult:
        # A file that cannot be loaded is reported here once, and not by every process.
        for path in self._files.values():
            load_strategy(path)
        try:
            with progress("Backtesting", 1) as advance:
                return run_seeds(self._run_in_child, first, count, advance)
        except _SeedFailedError as error:
            print(error.args[0], file=sys.stderr)
            raise typer.Exit(1) from None

    def _run_in_child(self, seed: int) -> Result:
        # The parent's progress bar has replaced these streams with its own.
        sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
        prepared = self._prepare(seed)
        try:
            return prepared.run(None)
        except Exception as error:
            raise _SeedFailedError(f"{user_traceback(error)}with seed {seed}") from None

    def _prepare(self, seed: int) -> Backtest:
        try:
            return Backtest(
                {name: load_strategy(path) for name, path in self._files.items()},
                seed=seed,
                traders=load_traders(self._traders) if self._traders else None,
                **self._options,
            )
        except ValueError as error:
            raise InputError(str(error)) from None
