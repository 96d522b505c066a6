"""The controls of a server that runs in the test's own event loop."""

import asyncio
from contextlib import suppress

from bursa_client.admin import Admin
from tests.support.cli import run_cli


class InProcessServer:
    """Stops, crashes and operates a server. A subclass configures it and calls `launch`."""

    def __init__(self, directory):
        self.directory = directory
        self.task = None

    def launch(self, server):
        self.server = server
        self.task = asyncio.create_task(server.run())

    async def stop(self):
        task, self.task = self.task, None
        self.server.stopping.set()
        await task

    async def crash(self):
        """Stops the server without notifying clients, taking a snapshot or releasing a lease."""
        task, self.task = self.task, None
        if task is not None:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task
            # The loop needs a few iterations to free the ports of closed transports.
            for _ in range(3):
                await asyncio.sleep(0)

    async def send(self, *actions):
        """Applies operator actions through the admin API."""
        return await asyncio.to_thread(Admin(self.directory).send, *actions)

    async def command(self, name, *arguments, stdin=b""):
        """Runs `bursa NAME DIR ARGUMENTS`, and returns its `CommandResult`."""
        return await asyncio.to_thread(run_cli, name, self.directory, *arguments, stdin=stdin)

    async def view(self, name):
        """Returns one of the admin API's views."""
        return await asyncio.to_thread(Admin(self.directory).get, name)

    async def go_to(self, time):
        """Moves the simulated clock forward."""
        await asyncio.to_thread(Admin(self.directory).move_clock, time)
