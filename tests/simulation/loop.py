"""An event loop and a clock on which time passes only when every task is waiting."""

import asyncio

from bursa_server.runtime.clock import Clock


class VirtualLoop(asyncio.BaseEventLoop):
    def __init__(self, random):
        super().__init__()
        self.network = None
        self._random = random
        self._now_s = 0.0
        self._selector = self

    def time(self):
        return self._now_s

    def select(self, timeout_s):
        assert timeout_s is not None, "every task waits, and no timer is set"
        self._now_s += timeout_s
        return ()

    def _process_events(self, events):
        pass

    def _write_to_self(self):
        pass

    def run_in_executor(self, executor, function, *arguments):
        async def later():
            await asyncio.sleep(self._random.uniform(0, 0.002))
            return function(*arguments)

        return self.create_task(later())

    async def create_server(self, factory, *address, sock, **options):
        return self.network.listen(factory)

    async def create_connection(self, factory, host, port, **options):
        return await self.network.connect(factory, host, port)


class WallClock(Clock):
    """Replaces the real clock. It can be set forwards or backwards."""

    def __init__(self, loop, start):
        self._loop = loop
        self._offset = start

    def now(self):
        return self._offset + int(self._loop.time() * 1e9)

    def steady_s(self):
        return self._loop.time()

    def set(self, instant):
        self._offset += instant - self.now()
