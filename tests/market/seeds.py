"""BURSA_SEEDS=5000 makes every seeded test here run that many seeds."""

import os


def seeds(usual):
    return range(int(os.environ.get("BURSA_SEEDS", usual)))
