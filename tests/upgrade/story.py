"""Writes specimen directories with the release of Bursa that is installed.

Usage: `python -m tests.upgrade.story FOLDER [RANDOM_REQUESTS_PER_DAY]`

A story is a fixed sequence of requests and operator actions. A specimen is the exchange directory
that a story leaves, plus the file `sent.msgpack`, which records what the server sent. Each story is
run twice. One run ends with a clean stop, and the other with a kill, which leaves journal records
to replay.

Every release must be able to run this program. The stories therefore use only public interfaces,
and they skip the features that the installed release lacks.
"""

import sys
from pathlib import Path

from bursa_loadtest import Sandbox
from tests.upgrade import specimen
from tests.upgrade.stories import bucharest, chicago, crypto, fix

STORIES = {"bucharest": bucharest, "chicago": chicago, "crypto": crypto, "fix": fix}
ENDINGS = {"stopped": Sandbox.stop, "killed": Sandbox.kill}


def write(directory, ending, requests):
    """Writes one specimen of the Bucharest story, which is the story that every release can run."""
    bucharest.write(directory, ending, requests)


def write_all(folder, requests):
    folder.mkdir(parents=True)
    for suffix, ending in ENDINGS.items():
        write(folder / suffix, ending, requests)
        if specimen.HAS_SECOND_RELEASE_FEATURES:
            for name in ("chicago", "crypto", "fix"):
                STORIES[name].write(folder / f"{name}-{suffix}", ending)


if __name__ == "__main__":
    write_all(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 60)
