"""The API's endpoints, with one function for each.

`routing.py` says how they are declared and what they get. The other files follow the manual's
sections: market data, orders and the account.
"""
