"""The processes that `bursa serve` runs beside the exchange: bridges and simulated traders."""

import asyncio
import logging
import shlex
from contextlib import suppress
from pathlib import Path
from typing import Final
from urllib.parse import urlsplit

import msgspec

from bursa_cli.shared.build import require_extra
from bursa_client import BursaClientError
from bursa_server.config.directory import is_sandbox
from bursa_server.errors import InputError
from bursa_server.market.inputs.actions import Action, PublishNews, SetReference
from bursa_server.market.inputs.values import OperatorError
from bursa_sim.child_process import start_child

BRIDGES: Final = ("web", "fix", "rest")
_FIRST_RESTART_DELAY_S: Final = 0.25
_MAX_RESTART_DELAY_S: Final = 30
_TRADERS_TIMEOUT_S: Final = 10

log = logging.getLogger("bursa.serve")


class Bridge:
    """One bridge's process, which is started again whenever it exits."""

    def __init__(self, name: str, options: list[str], directory: Path) -> None:
        self.name = name
        self.started = asyncio.Event()
        # These two are known once the bridge has started.
        self.address = ""
        self.greeting = ""
        self._command = [name, str(directory.absolute()), "--with-parent", *options]

    async def run(self, may_start: asyncio.Event) -> None:
        """Runs the bridge until it is cancelled. Raises BursaClientError if the first start fails.

        A bridge that keeps failing is restarted less and less often.
        """
        await may_start.wait()
        loop = asyncio.get_running_loop()
        delay_s = _FIRST_RESTART_DELAY_S
        while True:
            started_s = loop.time()
            try:
                cause = f"it exited with status {await self._run_once()}"
            except BursaClientError as error:
                if not self.started.is_set():
                    raise
                cause = str(error)
            if loop.time() - started_s > _MAX_RESTART_DELAY_S:
                delay_s = _FIRST_RESTART_DELAY_S
            details = {"bridge": self.name, "cause": cause, "restart_in_s": delay_s}
            log.error("a bridge stopped", extra=details)
            await asyncio.sleep(delay_s)
            delay_s = min(2 * delay_s, _MAX_RESTART_DELAY_S)

    async def _run_once(self) -> int:
        # A restarted bridge keeps its port, so that its clients can reconnect.
        pinned = ["--listen", self.address] if self.address else []
        async with start_child(f"`bursa {self.name}`", *self._command, *pinned) as child:
            self.greeting = child.greeting
            # The greeting ends with the bridge's address or URL.
            where = child.greeting.split()[-1]
            self.address = urlsplit(where).netloc if "://" in where else where
            log.info("a bridge started", extra={"bridge": self.name, "pid": child.process.pid})
            self.started.set()
            return await child.process.wait()


class TradersProcess:
    """The simulated traders' process, which learns of some actions before they become public.

    Each such action goes to its standard input as a line. It answers with an empty line once it has
    moved its orders, or with the reason why it cannot.
    """

    def __init__(self) -> None:
        self.started = asyncio.Event()
        self._process: asyncio.subprocess.Process | None = None
        self._unanswered = 0

    async def run(self, directory: Path, seed: int, json_logs: bool) -> None:
        """Runs the traders until it is cancelled, and sets `started` once they are quoting.

        If they stop later, that is only logged, because the cause is usually in the user's own
        traders.
        """
        command = ["traders", f"--seed={seed}", *["--json-logs"] * json_logs, "--", str(directory)]
        async with start_child("the simulated traders", *command) as child:
            self._process = child.process
            self.started.set()
            log.error("the traders stopped", extra={"status": await child.process.wait()})
            self._process = None
        await asyncio.get_running_loop().create_future()

    async def prepare_for(self, action: Action) -> None:
        """Waits until the traders are ready for an action.

        Raises OperatorError if the action is news to which they cannot react.
        """
        needs_traders = isinstance(action, PublishNews) and action.moves_traders()
        if needs_traders or isinstance(action, SetReference):
            problem = await self._ask(action)
            if problem and needs_traders:
                raise OperatorError(problem)

    async def _ask(self, action: Action) -> str:
        process = self._process
        if process is None or process.stdin is None or process.stdout is None:
            return "no simulated traders are running, so news can have only a text"
        process.stdin.write(msgspec.json.encode(action) + b"\n")
        self._unanswered += 1
        answer = b""
        # An answer that came too late for an earlier action is skipped.
        with suppress(TimeoutError):
            while self._unanswered:
                answer = await asyncio.wait_for(process.stdout.readline(), _TRADERS_TIMEOUT_S)
                self._unanswered -= 1
        if self._unanswered or not answer:
            return "the simulated traders did not answer, so the news was not published"
        return answer.decode().strip()


def parse_bridges(
    values: list[str], directory: Path, has_free_ports: bool, json_logs: bool
) -> list[Bridge]:
    """Returns the bridges that the values of `--with` ask for.

    A value is either a list of names with commas, or one name that is followed by options.
    """
    logs = ["--json-logs"] * json_logs
    defaults = {"web": ["--trading"] * is_sandbox(directory), "fix": logs, "rest": logs}
    free_port = ["--listen", "127.0.0.1:0"] * has_free_ports
    bridges: dict[str, Bridge] = {}
    for value in values:
        try:
            commands = [shlex.split(value)] if " -" in value else map(str.split, value.split(","))
        except ValueError as error:
            raise InputError(f"--with {value!r}: {error}") from None
        for name, *options in filter(None, commands):
            if name not in BRIDGES:
                raise InputError(
                    f"--with: {name!r} is not a bridge. Name {' or '.join(BRIDGES)}, and give a "
                    "bridge that has options a --with of its own"
                )
            if name in bridges:
                raise InputError(f"--with: {name} is named twice")
            bridges[name] = Bridge(name, [*defaults[name], *free_port, *options], directory)
    if "web" in bridges or "rest" in bridges:
        require_extra("web", "aiohttp")
    return list(bridges.values())
