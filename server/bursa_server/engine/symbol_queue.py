"""Where requests wait for a symbol's matching task."""

from bursa_server.engine.user_queue import UserQueue
from bursa_server.runtime.wakeup import Wakeup


class SymbolQueue:
    """The users whose next request is for its symbol, in order of arrival.

    A user's later requests wait behind that one, whatever their symbol, so none overtakes another.
    """

    def __init__(self) -> None:
        self.lines: list[UserQueue] = []
        self.wakeup = Wakeup()

    def put(self, line: UserQueue) -> None:
        self.lines.append(line)
        self.wakeup.set()
