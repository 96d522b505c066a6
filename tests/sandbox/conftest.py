import asyncio

import pytest

from bursa_client.admin import Admin
from tests.support.venue import Venue


class SandboxVenue(Venue):
    async def call(self, method, route, **fields):
        return await asyncio.to_thread(Admin(self.directory).call, method, route, fields)

    async def inject(self, kind, **fields):
        await self.call("POST", "sandbox/faults", do=kind, **fields)


@pytest.fixture
async def venue(tmp_path):
    (tmp_path / "credentials.json").write_text("{}")
    venue = await SandboxVenue(tmp_path).start()
    yield venue
    await venue.close()
