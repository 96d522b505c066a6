"""Server processes that share one replicated journal."""

import asyncio
import contextlib
import json
import shutil
import signal
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Final

from bursa_client import BursaClientError
from bursa_client.admin import Admin
from bursa_loadtest.replicated.nats import free_port
from bursa_protocol import Address
from bursa_server.config.initialise import initialise
from bursa_sim.child_process import BURSA
from bursa_sim.config_merge import merge_config

DEADLINE_S: Final = 60
_POLL_S: Final = 0.02
_HEALTH_TIMEOUT_S: Final = 1


class ServerProcess:
    """One `bursa serve` process, which keeps its ports from one start to the next."""

    def __init__(self, directory: Path, options: Sequence[str]) -> None:
        self.directory = directory
        self.gateway, self.feed, self.health = (f"127.0.0.1:{free_port()}" for _ in range(3))
        # A command prefix for the server, such as one that enters another network namespace.
        self.launcher: Sequence[str] = ()
        # The `bursa` command to run. An upgrade test sets it to another release's.
        self.bursa: Sequence[str] = BURSA
        self.options = options
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def log(self) -> str:
        return (self.directory / "server.log").read_text()

    def configure(self, base: str) -> None:
        """Creates the directory, with an exchange.toml of `base` and this process's addresses."""
        tables = {"gateway": self.gateway, "feed": self.feed, "admin": self.health}
        own = "".join(f'[{name}]\nlisten = "{address}"\n' for name, address in tables.items())
        self.directory.mkdir()
        (self.directory / "exchange.toml").write_text(merge_config(base, own), "utf-8")

    def start(self) -> None:
        command = [*self.bursa, "serve", str(self.directory), *self.options, "--with-parent"]
        with open(self.directory / "server.log", "ab") as log:
            self._process = subprocess.Popen(
                [*self.launcher, *command],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=log,
            )

    def signal(self, number: signal.Signals) -> None:
        assert self._process is not None
        self._process.send_signal(number)

    def kill(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with process:
                process.kill()

    async def stop(self) -> None:
        """Stops the process with SIGTERM, and raises BursaClientError if it exits with an error."""
        assert self._process is not None
        self._process.terminate()
        if await asyncio.to_thread(self._process.wait, DEADLINE_S):
            raise BursaClientError(
                f"{self.directory.name} failed as it stopped: {self.log[-2000:]}"
            )
        self.kill()

    async def state(self) -> str:
        """Returns the state that /health reports, or an empty string if there is no answer.

        Raises BursaClientError if the process has exited by itself.
        """
        if self._process is not None and self._process.poll() is not None:
            raise BursaClientError(f"{self.directory.name} ended by itself: {self.log[-2000:]}")
        try:
            async with asyncio.timeout(_HEALTH_TIMEOUT_S):
                reader, writer = await asyncio.open_connection(*Address.parse(self.health))
                with contextlib.closing(writer):
                    writer.write(b"GET /health HTTP/1.1\r\nHost: bursa\r\n\r\n")
                    response = await reader.read()
            if response.startswith(b"HTTP/1.1 200"):
                return "ok"
            return str(json.loads(response.partition(b"\r\n\r\n")[2]).get("state", ""))
        except (OSError, ValueError):
            return ""

    async def becomes(self, state: str) -> None:
        """Waits until the process is in `state`."""
        await wait_for_state(state, [self])

    async def send(self, *actions: dict[str, Any]) -> None:
        """Applies operator actions through the admin API."""
        await asyncio.to_thread(Admin(self.directory).send, *actions)

    async def view(self, name: str) -> Any:
        """Returns one view of the admin API, such as `status`."""
        return await asyncio.to_thread(Admin(self.directory).get, name)


async def wait_for_state(state: str, processes: Sequence[ServerProcess]) -> ServerProcess:
    """Waits until one of the processes is in `state`, and returns that process.

    The states are those of /health, such as `ok`, `following` and `no_quorum`. Raises
    BursaClientError after `DEADLINE_S`.
    """
    states = {}
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(DEADLINE_S):
            while True:
                for process in processes:
                    states[process.directory.name] = await process.state()
                    if states[process.directory.name] == state:
                        return process
                await asyncio.sleep(_POLL_S)
    raise BursaClientError(f"no process became {state!r} in {DEADLINE_S} seconds: {states}")


@contextlib.contextmanager
def server_processes(
    directory: Path, config: str, *, count: int = 2, speed: int = 0
) -> Iterator[tuple[list[ServerProcess], dict[str, str]]]:
    """Yields configured processes that are not started yet, and their users' passwords.

    `config` is merged into a sandbox's exchange.toml. The processes are killed on exit.
    """
    template = directory / "template"
    initialise(template, sandbox_users=8)
    passwords = json.loads((template / "credentials.json").read_text())
    base = merge_config((template / "exchange.toml").read_text("utf-8"), config)
    base = merge_config(base, f'[feed]\ndestination = "239.255.71.1:{free_port()}"')
    shutil.rmtree(template)
    options = ["--clock", "2008-04-14T11:00", "--speed", str(speed)]
    processes = [ServerProcess(directory / f"exchange{number}", options) for number in range(count)]
    try:
        for process in processes:
            process.configure(base)
        yield processes, passwords
    finally:
        for process in processes:
            process.kill()
