"""The parts that the FIX bridge and the web bridge share.

A bridge is a separate process that translates another protocol to Bursa's own through the client
library, so it cannot slow or crash matching. Nothing in this package is public.
"""
