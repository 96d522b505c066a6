"""The commands that change the market.

Each command has a timestamp, `time`, in nanoseconds since the Unix epoch.
"""

import msgspec

from bursa_protocol.enums import Reason
from bursa_protocol.names import stable_name
from bursa_protocol.requests import AnyRequest, BaseRequest
from bursa_server.market.inputs.actions import Action
from bursa_server.market.inputs.settings import Settings


@stable_name("Refusal")
class RefusedRequest(BaseRequest, frozen=True, tag=0):
    """Takes the place of a request that was refused before it reached the market.

    The market sends the rejection, so that the user's answers stay in the order of its requests.
    """

    reason: Reason
    text: str
    label: str = ""


class _Command(msgspec.Struct, array_like=True, gc=False, forbid_unknown_fields=True):
    time: int


@stable_name("Configure")
class Configure(_Command, tag=1):
    """Starts the market, or applies the values that differ from the previous settings."""

    settings: Settings
    reason: str = ""


@stable_name("Requests")
class SubmitRequests(_Command, tag=2):
    """Applies a batch of one user's requests in order."""

    user: str
    requests: list[AnyRequest | RefusedRequest]


@stable_name("Tick")
class AdvanceTime(_Command, tag=3):
    """Moves the market's clock, which takes any scheduled steps that are due."""


@stable_name("Operate")
class Operate(_Command, tag=4):
    """Applies an operator's action, unless its idempotency `key` has been applied before.

    If `at_once` is given and the action has more accounts than that to pay, the payments are left
    to later slices. `reason` is the operator's own note, for the audit trail.
    """

    action: Action
    key: str = ""
    at_once: int | None = None
    reason: str = ""


@stable_name("Disconnect")
class Disconnect(_Command, tag=5):
    """Tells the market that a user's connection was lost, for cancel on disconnect."""

    user: str


@stable_name("Slice")
class TakeSlice(_Command, tag=6):
    """Does `units` of the scheduled work that is due by `time`. See `scheduler.take_slice`."""

    at_once: int
    units: int


Command = Configure | SubmitRequests | AdvanceTime | Operate | Disconnect | TakeSlice
