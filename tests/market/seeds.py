"""BURSA_SEEDS=5000 makes every seeded test here run that many seeds, and "100 199" those seeds."""

import os


def seeds(usual):
    first, _, last = os.environ.get("BURSA_SEEDS", str(usual)).partition(" ")
    return range(int(first), int(last) + 1) if last else range(int(first))
