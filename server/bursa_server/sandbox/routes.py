"""Dispatches the routes under `/v1/sandbox/`."""

from http import HTTPStatus
from pathlib import Path
from typing import Any, Final

from bursa_server.admin.http import HttpError, HttpRequest
from bursa_server.config import directory as layout
from bursa_server.errors import InputError
from bursa_server.feed.publisher import Publisher
from bursa_server.gateway.gateway import Gateway
from bursa_server.market.inputs.values import OperatorError
from bursa_server.reading import lines, textfile
from bursa_server.sandbox import faults
from bursa_server.sandbox.counterparty import Counterparty

MAX_BODY_BYTES: Final = 4096
_NO_SANDBOX: Final = "this is only possible on a sandbox: make one with `bursa init DIR --sandbox`"


class SandboxRoutes:
    """Serves the routes if the directory was a sandbox at the start, and otherwise refuses them."""

    def __init__(self, directory: Path, gateway: Gateway, publisher: Publisher) -> None:
        self._is_sandbox = layout.is_sandbox(directory)
        self._gateway = gateway
        self._publisher = publisher
        self._counterparty = Counterparty(gateway.engine)

    async def dispatch(self, request: HttpRequest, route: str) -> object:
        if not self._is_sandbox:
            raise HttpError(HTTPStatus.FORBIDDEN, _NO_SANDBOX)
        if self._gateway.engine.is_paused:
            raise OperatorError("the server is paused: resume it first")
        match request.method, route:
            case "POST", "faults":
                faults.inject(await _read_fields(request), self._gateway, self._publisher)
                return {}
            case "POST", "orders":
                return await self._counterparty.place(await _read_fields(request))
            case "DELETE", "orders":
                return {"cancelled": await self._counterparty.cancel_all()}
        raise HttpError(HTTPStatus.NOT_FOUND, "no such route")


async def _read_fields(request: HttpRequest) -> dict[str, Any]:
    body = await request.body()
    if len(body) > MAX_BODY_BYTES:
        raise InputError(f"the body is larger than the limit of {MAX_BODY_BYTES:,} bytes")
    return lines.parse_line(textfile.decode(body, "the request"))
