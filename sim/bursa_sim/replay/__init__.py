"""Sends recorded order flow through a throw-away exchange.

Each row of the recording becomes a request, and each recorded execution an order from the other
side. The share of those that meet the recorded order shows how true the matching is.
"""
