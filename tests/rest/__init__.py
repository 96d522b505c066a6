"""Tests of the REST bridge, through a plain HTTP client and through ccxt."""
