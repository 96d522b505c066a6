"""Sample files of prices and exchange rates, and the reader that imports them."""

import datetime as dt
from decimal import Decimal

import pytest

from bursa_server.errors import InputError
from bursa_server.imports.files import read_inputs
from bursa_server.imports.model import ImportOptions

FINAL_SOURCES = {"BFX": "operator", "TEL": "spot", "USD": "rate", "JPY": "rate"}
IMPORT_DATE = dt.date(2008, 6, 20)
CLEAN = "date,close\n2007-09-03,85066.4\n2007-09-27,75794.87\n"
CLOSES = {dt.date(2007, 9, 3): Decimal("85066.4"), dt.date(2007, 9, 27): Decimal("75794.87")}
RATES = """<?xml version="1.0" encoding="utf-8"?>
<DataSet xmlns="http://www.bnr.ro/xsd"><Body><OrigCurrency>RON</OrigCurrency>
<Cube date="2008-06-19"><Rate currency="USD">2.3500</Rate><Rate currency="XAU">-</Rate></Cube>
<Cube date="2008-06-20"><Rate currency="JPY" multiplier="100">2.1875</Rate>
<Rate currency="USD">2.3412</Rate></Cube>
</Body></DataSet>"""


def read(content, root="TEL", **options):
    data = content.encode() if isinstance(content, str) else content
    return read_inputs(data, "f", ImportOptions(FINAL_SOURCES, IMPORT_DATE, root, **options))


def refusal(content, root="TEL", **options):
    """Returns the message with which the reader refuses a file."""
    with pytest.raises(InputError) as caught:
        read(content, root, **options)
    return str(caught.value)
