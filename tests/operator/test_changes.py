import pytest

from bursa_sim.config_merge import merge_config
from bursa_sim.sandbox import Sandbox
from tests.support.cli import run_cli

HASH = f"scrypt$1$1$1${'ab' * 16}${'cd' * 32}"
EDITS = f"""
journal.durability = "os"
market.closures = [2008-04-01, 2008-04-16]
products.TEL.margin = "750"
accounts.alpha.collateral = "25.000"
users.demo1.password_hash = "{HASH}"
users.eva = {{ accounts = ["alpha"], password_hash = "{HASH}" }}
"""


def edit(directory, text):
    path = directory / "exchange.toml"
    path.write_text(merge_config(path.read_text(), text))


def test_changes_are_shown_beforehand_and_logged_at_the_start():
    with Sandbox(users=1, config='accounts.alpha.collateral = "100"') as sandbox:
        directory = sandbox.directory
        sandbox.send({"do": "deposit", "account": "alpha", "amount": "50"})
        edit(directory, 'users.bob.accounts = ["nobody"]')
        assert "there is no account 'nobody'" in run_cli("changes", directory).err
        edit(directory, EDITS + 'users.bob.accounts = ["alpha"]')
        shown = run_cli("changes", directory).out
        assert "setting changed" not in sandbox.log
        sandbox.stop()
        sandbox.start()
        log = sandbox.log
        assert run_cli("changes", directory).out.endswith("The next start changes nothing.\n")
    assert {
        'journal.durability: "fsync" -> "os"',
        'market.closures: none -> "2008-04-16"',
        'accounts.alpha.collateral: "100" -> "25.000"',
        "    it replaces the collateral of 150.00, deposits and withdrawals included",
        'users.demo1.password: "set" -> "changed"',
    } <= set(shown.splitlines())
    keys = [line.partition(":")[0] for line in shown.splitlines() if " -> " in line]
    logged = [line.split()[4] for line in log.splitlines() if '"setting changed"' in line]
    # Three of the changes are the ports, which a sandbox writes into the file after it has bound
    # them.
    assert (logged, len(keys)) == ([f"key={key}" for key in keys], 10)
    assert "key=accounts.alpha.collateral was=100 now=25.000 effect=" in log
    for text in (shown, log):
        assert "25.000 could mean 25.00 or 25000" in text
        assert "scrypt" not in text


def test_a_new_exchange_has_nothing_to_compare_with(tmp_path):
    run_cli("init", tmp_path)
    edit(tmp_path, 'market.fees = ["0.150", "1.500", "1234.500", "2.50"]')
    warning, rest = run_cli("changes", tmp_path).out.splitlines()
    assert warning.startswith("Warning: market.fees: 1.500 could mean 1.50 or 1500")
    assert "never started" in rest


@pytest.mark.parametrize(
    "command", ["deposit demo1 25.500", "withdraw demo1 25,500", "account x --collateral 25.500"]
)
def test_money_with_three_decimals_is_refused_with_both_readings(admin, command):
    assert "could mean 25.50 or 25500" in admin.refused(*command.split())
