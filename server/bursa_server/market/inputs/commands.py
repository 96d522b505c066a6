"""The market's input. `time` is the stamp, in nanoseconds since the Unix epoch."""

import msgspec

from bursa_protocol.enums import Reason
from bursa_protocol.names import stable_name
from bursa_protocol.requests import BaseRequest, Request
from bursa_server.market.inputs.actions import Action
from bursa_server.market.inputs.settings import Settings


@stable_name("Refusal")
class RefusedRequest(BaseRequest, frozen=True, tag=0):
    """Stands in for a request that an edge turned down, so that it is answered in its turn."""

    reason: Reason
    text: str
    label: str = ""


class _Command(msgspec.Struct, array_like=True, gc=False, forbid_unknown_fields=True):
    time: int


@stable_name("Configure")
class Configure(_Command, tag=1):
    """Starts the market, or applies what differs from the previous settings."""

    settings: Settings


@stable_name("Requests")
class SubmitRequests(_Command, tag=2):
    user: str
    requests: list[Request | RefusedRequest]


@stable_name("Tick")
class Tick(_Command, tag=3):
    """Only moves the clock."""


@stable_name("Operate")
class Operate(_Command, tag=4):
    action: Action
    key: str = ""


@stable_name("Disconnect")
class Disconnect(_Command, tag=5):
    user: str


Command = Configure | SubmitRequests | Tick | Operate | Disconnect
