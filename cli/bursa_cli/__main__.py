"""Starts the `bursa` process.

Importing creates over 100,000 objects, and almost all of them live until the process exits. Left
alone, the garbage collector would spend a quarter of a short command's time on examining them.
"""

import atexit
import gc
from typing import Final

_OBJECTS_BEFORE_FIRST_COLLECTION: Final = 200_000


def start() -> None:
    _postpone_first_collection()
    # Python's last collections skip frozen objects.
    atexit.register(gc.freeze)
    from bursa_cli.main import main

    main()


def _postpone_first_collection() -> None:
    usual = gc.get_threshold()

    def restore_threshold(*_: object) -> None:
        # The command may have chosen a threshold of its own by now.
        if gc.get_threshold()[0] == _OBJECTS_BEFORE_FIRST_COLLECTION:
            gc.set_threshold(*usual)

    gc.set_threshold(_OBJECTS_BEFORE_FIRST_COLLECTION)
    gc.callbacks.append(restore_threshold)


if __name__ == "__main__":
    start()
