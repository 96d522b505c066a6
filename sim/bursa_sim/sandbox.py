"""A real exchange in a process of its own, for tests and demonstrations."""

import datetime as dt
import json
import os
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, Final, Self

from bursa_client import BursaClientError, Session, Subscriber, connect, subscribe
from bursa_client.admin import Admin, read_endpoints
from bursa_client.connecting import PendingConnection
from bursa_protocol import Symbol
from bursa_server.config import markets
from bursa_server.config.initialise import initialise
from bursa_server.errors import InputError
from bursa_sim.agents.settings import TRADERS_FILE, Traders, as_toml
from bursa_sim.ccxt_addresses import ccxt_urls
from bursa_sim.child_process import BURSA
from bursa_sim.config_merge import merge_config
from bursa_sim.prices import REFERENCES as REFERENCES
from bursa_sim.scenario import Scenario, as_text

_MAX_USERS: Final = 99
_TIMEOUT_S: Final = 60
_SCENARIO_FILE: Final = "scenario.jsonl"


class _DefaultClock(str):
    """Distinguishes the default `clock` from an equal string that the caller passed."""


_DEFAULT_CLOCK: Final = _DefaultClock(markets.SAMPLE_TIMES[markets.DEFAULT])


class Sandbox:
    """Runs `bursa serve` on free loopback ports, with users demo1, demo2, ... who have no limits.

    `clock` is the market's time at the start, and its default depends on `market`. `speed` is how
    many times faster than real time the clock runs. At 0, only `go_to` moves it. `config` is TOML
    that is merged into the market's configuration. `traders` adds simulated traders that are seeded
    with `seed`. It is either True or a `Traders` with their settings. `scenario` is a list of
    operator actions and news to apply at their times. See backtests.md#scenarios. `rest` also runs
    the REST bridge, and `history_days` gives it that many days of simulated candles. `for_bots`
    chooses all of these for a trading bot.

    Use a sandbox in a `with` block, which starts the server and stops it at the end. The data is in
    a temporary directory that is then removed, unless you name a `directory`. A named directory is
    kept and can be opened again, in which case `users` and `config` are ignored, and `market` only
    chooses the default `clock`.

    Once the server has started, `gateway` and `feed` hold its addresses, `rest_url` holds that of
    any REST bridge, and `passwords` holds each user's password. Raises ValueError if `market` is
    unknown, or if `traders` has `own` traders.
    """

    # A benchmark replaces this command to run another release.
    _command: Sequence[str] = BURSA

    def __init__(
        self,
        clock: str = _DEFAULT_CLOCK,
        *,
        speed: int = 0,
        users: int = 8,
        config: str = "",
        directory: str | os.PathLike[str] | None = None,
        traders: Traders | bool = False,
        seed: int = 1,
        market: str = markets.DEFAULT,
        scenario: Scenario = (),
        rest: bool = False,
        history_days: int = 0,
    ) -> None:
        if market not in markets.SAMPLE_TIMES:
            raise ValueError(f"market is one of {', '.join(markets.SAMPLE_TIMES)}, not {market!r}")
        self._market = market
        clock = markets.SAMPLE_TIMES[market] if clock is _DEFAULT_CLOCK else clock
        self._traders_toml = as_toml(traders) if isinstance(traders, Traders) else ""
        self._scenario = as_text(scenario)
        self.directory = Path(tempfile.mkdtemp(prefix="bursa-") if directory is None else directory)
        self.gateway = ""
        self.feed = ""
        self.rest_url = ""
        self.passwords: dict[str, str] = {}
        self._owns_directory = directory is None
        self._options = ["--clock", clock, "--speed", str(speed)]
        if traders:
            self._options += ["--traders", f"--seed={seed}"]
        if history_days:
            self._options += [f"--history-days={history_days}", f"--seed={seed}"]
        self._has_rest = rest
        if self._scenario:
            self._options += ["--scenario", str(self.directory / _SCENARIO_FILE)]
        self._users = users
        self._config = config
        self._admin = Admin(self.directory)
        self._process: subprocess.Popen[bytes] | None = None

    @classmethod
    def for_bots(cls, clock: str = "now", **options: Any) -> Self:
        """Returns a sandbox for a bot that was written for Binance's futures API. See bots.md.

        It has perpetual futures, simulated traders, two days of history and the REST bridge. Its
        clock shows the real time, because bots compare candles with their own clock. `options`
        override any of these.
        """
        defaults = {"market": "perpetuals", "traders": True, "rest": True, "history_days": 2}
        return cls(clock, **{**defaults, "speed": 1, **options})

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
        """The server's process id. Raises BursaClientError if the server has been stopped."""
        if self._process is None:
            raise BursaClientError("the exchange is not running")
        return self._process.pid

    @property
    def log(self) -> str:
        """The text of the server's log so far."""
        return (self.directory / "server.log").read_text("utf-8")

    def start(self) -> None:
        """Starts the server, and returns once it accepts orders.

        After `stop` or `kill`, the server recovers its state and listens on the same ports. Raises
        BursaClientError if the server fails, or is not ready within 60 seconds.
        """
        is_new = not (self.directory / "exchange.toml").exists()
        if is_new:
            self._initialise()
            self._configure(self._config)
        if self._traders_toml:
            (self.directory / TRADERS_FILE).write_text(self._traders_toml, "utf-8")
        if self._scenario:
            (self.directory / _SCENARIO_FILE).write_text(self._scenario, "utf-8")
        self.passwords = json.loads((self.directory / "credentials.json").read_text())
        # After a restart, the bridge listens on the same port too.
        listen = self.rest_url.removeprefix("http://") or "127.0.0.1:0"
        options = [*self._options, *["--with", f"rest --listen {listen}"] * self._has_rest]
        with open(self.directory / "server.log", "ab") as log:
            self._process = process = subprocess.Popen(
                [*self._command, "serve", self.directory, *options, "--with-parent"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                # Ctrl-C must reach only this process, which then stops the server cleanly.
                start_new_session=True,
            )
        assert process.stdout is not None
        deadline = threading.Timer(_TIMEOUT_S, process.kill)
        deadline.start()
        try:
            is_ready = process.stdout.readline()
        finally:
            deadline.cancel()
        if not is_ready:
            self.kill()
            raise BursaClientError(f"the exchange did not start: {self.log[-2000:].strip()}")
        endpoints = read_endpoints(self.directory)
        self.gateway, self.feed = endpoints["gateway"], endpoints["feed"]
        self.rest_url = f"http://{endpoints['rest']}" if self._has_rest else ""
        if is_new:
            # Pin the chosen ports, so that clients find the server again after a restart.
            self._configure(
                f'[gateway]\nlisten = "{self.gateway}"\n'
                f'[feed]\nlisten = "{self.feed}"\ndestination = "{endpoints["destination"]}"\n'
            )

    def stop(self) -> None:
        """Stops the server cleanly with SIGTERM, and does nothing if it is not running.

        If the server has not exited after 60 seconds, this kills it and raises
        `subprocess.TimeoutExpired`.
        """
        if self._process is not None:
            self._process.terminate()
            try:
                self._process.wait(_TIMEOUT_S)
            finally:
                self.kill()

    def kill(self) -> None:
        """Kills the server at once, to simulate a crash. Does nothing if it is not running."""
        process, self._process = self._process, None
        if process is not None:
            with process:
                process.kill()

    def connect(self, user: str = "demo1", **options: Any) -> PendingConnection[Session]:
        """Logs in as one of the sandbox's users. Await the result, or use it in `async with`.

        `options` are those of `bursa_client.connect`. Raises KeyError if the user is not in
        `passwords`.
        """
        by_lower_name = {name.lower(): password for name, password in self.passwords.items()}
        password = self.passwords.get(user) or by_lower_name[user.lower()]
        return connect(self.gateway, user, password, **options)

    def ccxt_config(self, user: str = "demo1") -> dict[str, Any]:
        """Returns the argument that makes ccxt's `binanceusdm` trade here as one of the users.

        It replaces every one of ccxt's addresses, so that no call can reach a real exchange. Raises
        BursaClientError if the sandbox has no REST bridge, and KeyError for an unknown user.
        """
        if not self.rest_url:
            raise BursaClientError("the sandbox has no REST bridge: start it with rest=True")
        return {"apiKey": user, "secret": self.passwords[user], "urls": ccxt_urls(self.rest_url)}

    def subscribe(self, **options: Any) -> PendingConnection[Subscriber]:
        """Subscribes to the sandbox's feed. Await the result, or use it in `async with`.

        `options` are those of `bursa_client.subscribe`.
        """
        return subscribe(self.feed, **options)

    def send(self, *actions: dict[str, Any]) -> None:
        """Applies operator actions, and returns once they are durable.

        Each action is a dictionary with the keys of a script's line. Raises AdminError if the
        exchange refuses one.
        """
        self._admin.send(*actions)

    def set_references(self, prices: Mapping[str, Decimal | str]) -> None:
        """Sets the reference price of each listed series that `prices` covers.

        A key of `prices` is a symbol or a product's root, and a symbol takes precedence. Raises
        AdminError if the exchange refuses a price.
        """
        symbols = [series["symbol"] for series in self.view("series")]
        chosen = {s: prices.get(s) or prices.get(Symbol.parse(s).root) for s in symbols}
        self.send(*({"do": "reference", "symbol": s, "price": p} for s, p in chosen.items() if p))

    def inject_fault(self, kind: str, **fields: Any) -> None:
        """Makes the exchange fail on demand, as in `inject_fault("reject", user="demo1")`.

        admin-api.md#faults lists the kinds and their fields. Raises AdminError if the fault is
        malformed or not possible now.
        """
        self._admin.call("POST", "sandbox/faults", {"do": kind, **fields})

    def counterparty_order(
        self, symbol: str, side: str, qty: int, price: Decimal | str | None = None, **terms: Any
    ) -> dict[str, Any]:
        """Places an order for the sandbox's own counterparty, and returns once it is durable.

        `terms` are those of a script's order. The result has the keys `order`, `filled`, `average`
        and `left`. Raises AdminError if the exchange rejects the order.
        """
        order = {"symbol": symbol, "side": side, "qty": qty, "price": price, **terms}
        return dict(self._admin.call("POST", "sandbox/orders", order))

    def view(self, name: str) -> Any:
        """Returns one of the admin interface's views, as decoded JSON.

        The views include `status`, `products`, `series`, `users`, `accounts`, `positions`,
        `settlements` and `book/SYMBOL`. Raises AdminError for an unknown name.
        """
        return self._admin.get(name)

    def go_to(self, when: str | dt.datetime) -> None:
        """Moves the clock forward, and runs every scheduled step on the way.

        `when` is a time in the market's zone, such as `2008-04-15T10:00`, or `16:30` for today. It
        can also name a moment in the timetable: `pre-open`, `open`, `pre-close` (the start of the
        call before the closing auction), `close` (the auction itself), `end of day` or `next day`.
        Raises AdminError if the clock cannot be moved there.
        """
        self._admin.move_clock(str(when))

    def _initialise(self) -> None:
        """Does the work of `bursa init --sandbox --free-ports`, without starting a process."""
        if not 1 <= self._users <= _MAX_USERS:
            raise BursaClientError(f"users must be from 1 to {_MAX_USERS}, not {self._users}")
        try:
            initialise(self.directory, self._users, free_ports=True, market=self._market)
        except InputError as error:
            raise BursaClientError(str(error)) from None

    def _configure(self, changes: str) -> None:
        path = self.directory / "exchange.toml"
        path.write_text(merge_config(path.read_text("utf-8"), changes), "utf-8")
