import pytest

from bursa_sim import Sandbox
from tests.operator.admin import Operator


@pytest.fixture(scope="package")
def shared_exchange():
    """A sandbox that tests share.

    Its clock stays at 11:00 on 2008-04-14, and each test uses its own names.
    """
    with Sandbox(users=3, config='[admin]\nmetrics_listen = "127.0.0.1:0"') as running:
        yield running


@pytest.fixture
def admin(shared_exchange):
    return Operator(shared_exchange)


@pytest.fixture
def own_admin(sandbox):
    """An operator with its own sandbox, for a test that moves the clock or restarts the server."""
    return Operator(sandbox)
