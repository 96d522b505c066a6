import http.client
import json
import re
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

from bursa_client import RejectedError
from bursa_client.admin import Admin, AdminError, read_endpoints
from bursa_protocol import Address
from tests.support.repository import ROOT, manual_text


def token(exchange):
    return (exchange.directory / "admin.token").read_text().strip()


def request(exchange, path, body=None, headers=None, port="admin"):
    connection = http.client.HTTPConnection(
        *Address.parse(read_endpoints(exchange.directory)[port])
    )
    try:
        connection.request("GET" if body is None else "POST", path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def metrics(exchange):
    return list(text_string_to_metric_families(request(exchange, "/metrics")[1]))


def collateral(exchange, name):
    return {row["account"]: row["collateral"] for row in exchange.view("accounts")}.get(name)


def test_only_the_token_opens_the_interface(shared_exchange):
    exchange, right = shared_exchange, token(shared_exchange)
    assert stat.S_IMODE((exchange.directory / "admin.token").stat().st_mode) == 0o600
    for headers in ({}, {"Authorization": f"Bearer {right[:-1]}"}):
        assert request(exchange, "/v1/users", None, headers)[0] == 401
        assert request(exchange, "/v1/actions", '{"do":"account","name":"m"}', headers)[0] == 401
    assert "m" not in [row["account"] for row in exchange.view("accounts")]
    headers = {"Authorization": f"Bearer {right}"}
    assert request(exchange, "/v1/users", None, headers)[0] == 200
    assert request(exchange, "/v1/nothing", None, headers)[0] == 404
    assert request(exchange, "/v1/users", None, headers, port="metrics")[0] == 404
    assert "admin request without the right token" in exchange.log
    assert right[:16] not in exchange.log


def test_health(shared_exchange):
    for port in ("admin", "metrics"):
        status, body = request(shared_exchange, "/health", port=port)
        assert (status, json.loads(body)) == (200, {"status": "ok"})


async def test_metrics_count_requests_and_rejections(shared_exchange):
    def read():
        samples = [sample for family in metrics(shared_exchange) for sample in family.samples]
        return {(sample.name, *sample.labels.values()): sample.value for sample in samples}

    before = read()
    async with shared_exchange.connect("demo3") as session:
        with pytest.raises(RejectedError, match="NONE"):
            await session.buy("NONE", 1, "1")
        after = read()
    rejected = ("bursa_rejections_total", "symbol")
    assert after[rejected] - before[rejected] == 1
    assert after["bursa_requests_total",] > before["bursa_requests_total",]
    assert after["bursa_commit_seconds_count",] > before["bursa_commit_seconds_count",]
    assert after["bursa_connections",] >= 1
    for stage in ("queueing", "matching", "sync", "sending"):
        assert after["bursa_request_stage_seconds_count", stage] == after["bursa_requests_total",]
        assert after["bursa_request_stage_seconds_sum", stage] > 0


def test_every_metric_is_documented_and_every_alert_uses_a_real_one(shared_exchange):
    families = [family for family in metrics(shared_exchange) if family.name.startswith("bursa_")]
    guide = manual_text("monitoring.md")
    assert [family.name for family in families if f"`{family.name}" not in guide] == []
    alerts = set(re.findall(r"bursa_\w+", (ROOT / "deploy/prometheus/alerts.yml").read_text()))
    # Only a replicated server has this metric. tests/cluster/test_standby.py checks it.
    alerts.remove("bursa_standby")
    assert alerts <= {sample.name for family in families for sample in family.samples}


def test_a_key_is_applied_once_however_it_is_repeated(admin):
    admin("account", "keyed", "--collateral", "0")
    lines = [{"do": "deposit", "account": "keyed", "amount": 1, "key": f"k{n}"} for n in range(60)]
    with ThreadPoolExecutor(3) as pool:
        counts = list(pool.map(lambda _: Admin(admin.exchange.directory).send(*lines), range(3)))
    assert sum(count["applied"] for count in counts) == 60
    text = '{"do": "deposit", "account": "keyed", "amount": "5", "key": "twice"}\r\n\r\n' * 2
    assert "Applied 1; skipped 1" in admin("send", "-", stdin=text.encode("utf-16"))
    assert collateral(admin.exchange, "keyed") == "65.00"


def test_a_key_with_another_action_stops_the_whole_file(shared_exchange):
    first = {"do": "account", "name": "reused", "collateral": 1, "key": "reused"}
    with pytest.raises(AdminError, match="different action") as caught:
        shared_exchange.send(first, first | {"collateral": 2})
    assert (caught.value.line, collateral(shared_exchange, "reused")) == (2, None)


def test_a_refused_line_stops_the_file_there(admin):
    text = b"""{"do": "account", "name": "early", "collateral": 1}
        {"do": "halt", "symbol": "NONE"}
        {"do": "account", "name": "late", "collateral": 1}"""
    error = admin.refused("send", "-", stdin=text)
    assert re.search(r"standard input:2: 'NONE' is not listed.*applied before it: 1", error)
    assert [collateral(admin.exchange, name) for name in ("early", "late")] == ["1.00", None]
    assert 'event="operator action refused" do=halt symbol=NONE' in admin.exchange.log


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"do": "hlat"}', "did you mean 'halt'?"),
        ('{"do": "halt", "symbl": "X"}', "did you mean 'symbol'?"),
        ('{"do": "halt", "symbol": "X", "at": "2008-04-14"}', "leave 'at' out"),
        ('{"do": "halt", "symbol": "X", "symbol": "Y"}', "given twice"),
        ('{"do": "account", "name": "\\ud800"}', "not text"),
        ('{"do": "user", "name": "demo1", "password": null}', "password: give one string"),
        ('{"do": "user", "name": "demo1", "max_open_orders": 18446744073709551616}', "max_open"),
        ('{"do": "spot_trades", "root": "TEL", "trades": [[1, 18446744073709551616]]}', "trades"),
        ('{"do": "rate", "percent": NaN}', "percent must be"),
        ('{"do": "rate", "percent": 1e999999999999999999999}', "too long"),
        pytest.param('{"do": "rate", "percent": "1.' + "0" * 9999 + '"}', "too long", id="long"),
        pytest.param("[" * 100_000, "too deeply nested", id="deep"),
        pytest.param('{"do": "' + "x" * (1 << 20) + '"}', "limit of 1 MiB", id="large"),
    ],
)
def test_a_malformed_line_stops_the_whole_file(shared_exchange, line, message):
    text = '{"do": "account", "name": "never", "collateral": 1}\n' + line
    with pytest.raises(AdminError) as caught:
        Admin(shared_exchange.directory).send_text(text)
    assert message in str(caught.value)
    assert (caught.value.line, collateral(shared_exchange, "never")) == (2, None)


def test_a_body_past_the_limits_is_refused(shared_exchange):
    headers = {"Authorization": f"Bearer {token(shared_exchange)}"}
    assert request(shared_exchange, "/v1/actions", "\n" * 50_001, headers)[0] == 413
    # The server responds although the body never arrives.
    headers["Content-Length"] = str((4 << 20) + 1)
    assert request(shared_exchange, "/v1/actions", "", headers)[0] == 413
