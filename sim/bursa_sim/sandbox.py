"""A real exchange in a process of its own, for tests and demonstrations."""

import datetime as dt
import json
import os
import select
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, Final, Self

from bursa_client import BursaClientError, Session, Subscriber, connect, subscribe
from bursa_client.admin import Admin, read_endpoints
from bursa_client.connecting import PendingConnection
from bursa_protocol import Symbol
from bursa_server.config import markets
from bursa_sim.agents.settings import TRADERS_FILE, Traders, as_toml
from bursa_sim.config_merge import merge_config
from bursa_sim.prices import REFERENCES as REFERENCES

BURSA: Final = (sys.executable, "-P", "-m", "bursa_cli")
_DEADLINE_S: Final = 60


class _Default(str):
    """Tells an argument that was left out from one that was given the same value."""


_USUAL_CLOCK: Final = _Default(markets.SAMPLE_TIMES[markets.DEFAULT])


class Sandbox:
    """`bursa serve` on free loopback ports, with users demo1, demo2, ... who have no limits.

    `config` is TOML that is added to the `market`'s. At `speed` 0 only `go_to` moves the clock.
    With `traders`, which may be their settings, it has simulated traders from that `seed`.
    Use it with `with`: at the end the server is stopped, and a directory of its own is removed.
    """

    # A benchmark puts another release in its place.
    _command: Sequence[str] = BURSA

    def __init__(
        self,
        clock: str = _USUAL_CLOCK,
        *,
        speed: int = 0,
        users: int = 8,
        config: str = "",
        directory: str | os.PathLike[str] | None = None,
        traders: Traders | bool = False,
        seed: int = 1,
        market: str = markets.DEFAULT,
    ) -> None:
        if market not in markets.SAMPLE_TIMES:
            raise ValueError(f"market is one of {', '.join(markets.SAMPLE_TIMES)}, not {market!r}")
        self._market = market
        clock = markets.SAMPLE_TIMES[market] if clock is _USUAL_CLOCK else clock
        self._traders = as_toml(traders) if isinstance(traders, Traders) else ""
        self.directory = Path(tempfile.mkdtemp(prefix="bursa-") if directory is None else directory)
        self.gateway = ""
        self.feed = ""
        self.passwords: dict[str, str] = {}
        self._owns_directory = directory is None
        self._options = ["--clock", clock, "--speed", str(speed)]
        if traders:
            self._options += ["--traders", f"--seed={seed}"]
        self._users = users
        self._config = config
        self._admin = Admin(self.directory)
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exc_info: object) -> None:
        if self._owns_directory:
            self.kill()
            shutil.rmtree(self.directory, ignore_errors=True)
        else:
            self.stop()

    @property
    def pid(self) -> int:
        if self._process is None:
            raise BursaClientError("the exchange is not running")
        return self._process.pid

    @property
    def log(self) -> str:
        return (self.directory / "server.log").read_text()

    def start(self) -> None:
        """Returns once it takes orders. After `stop` or `kill` it recovers, on the same ports."""
        is_new = not (self.directory / "exchange.toml").exists()
        if is_new:
            self._initialise()
        if self._traders:
            (self.directory / TRADERS_FILE).write_text(self._traders, "utf-8")
        self.passwords = json.loads((self.directory / "credentials.json").read_text())
        with open(self.directory / "server.log", "ab") as log:
            self._process = process = subprocess.Popen(
                [*self._command, "serve", self.directory, *self._options, "--with-parent"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                # Ctrl-C is for our own process, which then stops the server in good order.
                start_new_session=True,
            )
        assert process.stdout is not None
        poll = select.poll()
        poll.register(process.stdout, select.POLLIN)
        if not poll.poll(_DEADLINE_S * 1000) or not process.stdout.readline():
            self.kill()
            raise BursaClientError(f"the exchange did not start: {self.log[-2000:].strip()}")
        endpoints = read_endpoints(self.directory)
        self.gateway, self.feed = endpoints["gateway"], endpoints["feed"]
        if is_new:
            # So that its clients find it again after a restart.
            self._configure(
                f'[gateway]\nlisten = "{self.gateway}"\n'
                f'[feed]\nlisten = "{self.feed}"\ndestination = "{endpoints["destination"]}"\n'
            )

    def stop(self) -> None:
        """As SIGTERM does."""
        if self._process is not None:
            self._process.terminate()
            try:
                self._process.wait(_DEADLINE_S)
            finally:
                self.kill()

    def kill(self) -> None:
        """As a crash does."""
        process, self._process = self._process, None
        if process is not None:
            with process:
                process.kill()

    def connect(self, user: str = "demo1", **options: Any) -> PendingConnection[Session]:
        """Takes the options of `bursa_client.connect`."""
        spellings = {name.lower(): password for name, password in self.passwords.items()}
        password = self.passwords.get(user) or spellings[user.lower()]
        return connect(self.gateway, user, password, **options)

    def subscribe(self, **options: Any) -> PendingConnection[Subscriber]:
        """Takes the options of `bursa_client.subscribe`."""
        return subscribe(self.feed, **options)

    def send(self, *actions: dict[str, Any]) -> None:
        """Applies operator actions, written as in a script, and returns once they are durable."""
        self._admin.send(*actions)

    def set_references(self, prices: Mapping[str, Decimal | str]) -> None:
        """Gives each listed series the price under its symbol, or else under its root."""
        symbols = [series["symbol"] for series in self.view("series")]
        chosen = {s: prices.get(s) or prices.get(Symbol.parse(s).root) for s in symbols}
        self.send(*({"do": "reference", "symbol": s, "price": p} for s, p in chosen.items() if p))

    def view(self, name: str) -> Any:
        """`status`, `series`, `users`, `accounts`, `positions`, `settlements` or `book/SYMBOL`."""
        return self._admin.get(name)

    def go_to(self, when: str | dt.datetime) -> None:
        """Moves the clock forward to a time of the market's: `2008-04-15T10:00`, or `16:30` today.

        The timetable's moments have names too: `pre-open`, `open`, `pre-close` (the call before
        the closing auction), `close` (the auction itself), `end of day` and `next day`.
        """
        self._admin.move_clock(str(when))

    def _initialise(self) -> None:
        command = [*self._command, "init", str(self.directory), "--sandbox", "--free-ports"]
        command += ["--users", str(self._users)]
        command += [] if self._market == markets.DEFAULT else ["--market", self._market]
        done = subprocess.run(command, capture_output=True)
        if done.returncode:
            raise BursaClientError(done.stderr.decode(errors="replace").strip())
        self._configure(self._config)

    def _configure(self, changes: str) -> None:
        path = self.directory / "exchange.toml"
        path.write_text(merge_config(path.read_text("utf-8"), changes), "utf-8")
