"""`python -m tests.simulation FIRST [LAST]` runs those seeds, and fails if any of them does.

Every fourth seed uses a market that never closes, and every third seed a market that liquidates.
"""

import argparse
import gc
import sys
import time
import traceback
from collections import Counter

from tests.simulation.scenario import simulate


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int, nargs="?")
    options = parser.parse_args()
    seeds = range(options.first, (options.last or options.first) + 1)
    started_s = time.monotonic()
    counts = Counter()
    failed = []
    # A seed keeps most of its objects until it ends, so one collection after it is enough.
    gc.freeze()
    gc.disable()
    for seed in seeds:
        gc.collect()
        try:
            counts += simulate(seed, always_open=seed % 4 == 0, leveraged=seed % 3 == 0).counts
        except Exception as error:
            failed.append(seed)
            print(
                f"seed {seed}: {error!r}; repeat it with `make simulate SEEDS={seed}`", flush=True
            )
            if len(seeds) == 1:
                traceback.print_exc()
        if (seed - seeds.start) % 100 == 99:
            print(f"up to seed {seed}: {len(failed)} failed", flush=True)
    for name, count in sorted(counts.items()):
        print(f"{count:>10,}  {name}")
    print(f"{len(seeds):,} seeds, {len(failed)} failed, in {time.monotonic() - started_s:.0f} s")
    sys.exit(bool(failed) or not seeds)


main()
