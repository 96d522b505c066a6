"""Tests of what only a sandbox offers: faults on demand, and a counterparty."""
