import sys

import pytest

from tests.gateway import flood_run


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the server's memory from /proc")
async def test_a_flooder_and_a_client_that_never_reads_do_not_stop_a_third(sandbox):
    result = await flood_run.run(sandbox, seconds=0, at_least=300_000)
    assert result["third_trades"] == result["third_orders"] // 2
    # The retransmission buffer takes 16 MiB of this.
    assert result["server_mib"]["peak"] - result["server_mib"]["idle"] < 48
