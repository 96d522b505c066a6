"""The options that may follow a login request. See protocol.md#login-options.

SoupBinTCP's login has no room for more fields. So a client marks its login as having options, and
sends them in a text packet straight after it. A server that does not know about options accepts
the mark and ignores the packet.
"""

from typing import Annotated, Final

import msgspec

from bursa_protocol import soup
from bursa_protocol.message import ProtocolError

# The mark stands in the place of the heartbeat time-out of SoupBinTCP 4.10.
_MARK: Final = b"    +"
_PLAIN_LOGIN_BYTES: Final = 46
MAX_USER_CHARS: Final = 64
MAX_PASSWORD_CHARS: Final = 128


class LoginOptions(msgspec.Struct, frozen=True, omit_defaults=True):
    """The options of one login, which are sent as a JSON object. Unknown keys are ignored."""

    # The address of the person or program for whom a bridge logs in.
    forwarded_for: Annotated[str, msgspec.Meta(max_length=64)] = ""
    # The contents of the exchange's `bridge.token`, which prove that the client is a bridge.
    bridge_token: str = ""
    # The names of the faults that this client carries out itself if a sandbox injects them.
    faults: tuple[str, ...] = ()
    # If either is given, these two replace the login request's own fields, which are too short.
    user: Annotated[str, msgspec.Meta(max_length=MAX_USER_CHARS)] = ""
    password: Annotated[str, msgspec.Meta(max_length=MAX_PASSWORD_CHARS)] = ""

    def __repr__(self) -> str:
        return f"LoginOptions({self.forwarded_for!r}, ...)"


NO_OPTIONS: Final = LoginOptions()


def login_packets(login: soup.Login, options: LoginOptions = NO_OPTIONS) -> bytes:
    """Encodes a login request, followed by its options if it has any.

    A name or a password that is too long for the request goes into the options. Raises ValueError
    if it is too long for those too, or is not ASCII.
    """
    user, password = login.user, login.password
    if (
        len(user) > soup.USER_CHARS
        or len(password) > soup.PASSWORD_CHARS
        or not (user + password).isascii()
    ):
        for name, text, limit in (
            ("user", user, MAX_USER_CHARS),
            ("password", password, MAX_PASSWORD_CHARS),
        ):
            if len(text) > limit or not (text.isascii() and text.isprintable()):
                raise ValueError(f"the {name} must be at most {limit} printable ASCII characters")
        options = msgspec.structs.replace(options, user=user, password=password)
        login = login._replace(user="", password="")
    plain = soup.login_packet(login)
    if options == NO_OPTIONS:
        return plain
    marked = soup.packet(soup.LOGIN, plain[-_PLAIN_LOGIN_BYTES:] + _MARK)
    return marked + soup.packet(soup.TEXT, msgspec.json.encode(options))


def has_options(login_payload: bytes) -> bool:
    """Returns whether a login request says that the next packet holds its options."""
    return login_payload[_PLAIN_LOGIN_BYTES:] == _MARK


def with_credentials(login: soup.Login, options: LoginOptions) -> soup.Login:
    """Returns the login with the name and the password from its options, if they are there."""
    if not (options.user or options.password):
        return login
    # Spaces around them are ignored, as they are in the request's own fields.
    return login._replace(user=options.user.strip(" "), password=options.password.strip(" "))


def parse_options(kind: int, payload: bytes) -> LoginOptions:
    """Decodes the packet after a marked login. Raises ProtocolError if it is malformed."""
    try:
        if kind == soup.TEXT:
            return msgspec.json.decode(payload, type=LoginOptions)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        # The error is not passed on, because it could quote a secret.
        pass
    raise ProtocolError("the login's options are not a text packet with a valid JSON object")
