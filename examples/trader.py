import asyncio
import json
from pathlib import Path

from bursa_client import connect


async def main():
    password = json.loads(Path("sandbox/credentials.json").read_text())["demo1"]
    async with connect("127.0.0.1:7100", "demo1", password) as trader:
        order = await trader.buy("TEL08JUN", 5, "39.8")
        print(order, await trader.amend("TEL08JUN", order.id, price="39.9"), sep="\n")


asyncio.run(main())
