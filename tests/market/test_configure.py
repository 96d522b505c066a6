"""New settings on a market that is running."""

import pytest
from msgspec import structs

from bursa_protocol.marketdata import Definition
from bursa_server.market.inputs.commands import Configure
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.snapshot.feed_snapshot import snapshot_updates
from tests.market.harness import JUN, SEP, Exchange, from_snapshot, settings, to_snapshot

MEMBERS = '[accounts.b]\ncollateral = "1000"\n[users.b]\naccounts = ["b"]\n'
EURO = """[products.EUR]
multiplier = "1000"
ticks = [{ tick = "0.0001" }]
decimals = 4
final = "rate"
"""


def test_the_same_settings_undo_nothing_that_the_operator_did():
    ex = Exchange(toml=MEMBERS)
    ex.do("deposit", account="b", amount="500")
    ex.do("account", name="b", type="staff")
    ex.do("disable", user="b")
    ex.do("holiday", date="2008-04-16")
    ex.do("limits", symbol=JUN, lift=True)
    before = to_snapshot(ex.market)
    assert ex.configure(toml=MEMBERS) == []
    assert (to_snapshot(ex.market), ex.updates) == (before, [])


def test_an_edit_to_a_user_changes_only_that_field():
    ex = Exchange(toml=MEMBERS)
    ex.do("user", name="b", cancel_on_disconnect=True)
    ex.configure(toml=MEMBERS + "max_open_orders = 7")
    spec = ex.market.users["b"].spec
    assert (spec.cancel_on_disconnect, spec.max_open_orders) == (True, 7)


def test_a_user_taken_out_is_disabled_and_its_account_stays():
    ex = Exchange(toml=MEMBERS)
    ex.buy("b", 1, "39")
    assert ex.configure() == ["cancelled b 1 operator"]
    assert ex.buy("b", 1, "39") == ["rejected b not_permitted"]
    assert ex.market.accounts["b"].balance == 100_000
    ex.configure(toml=MEMBERS)
    assert ex.buy("b", 1, "39") == ["accepted b"]


def test_collateral_taken_out_ends_the_margin_check():
    ex = Exchange(toml=MEMBERS)
    assert ex.buy("b", 9, "39") == ["rejected b margin"]
    ex.configure(toml=MEMBERS.replace('collateral = "1000"', ""))
    assert ex.buy("b", 9, "39") == ["accepted b"]


def test_a_new_product_is_listed_at_once():
    ex = Exchange()
    assert ex.configure(toml=EURO) == [
        "listed EUR08JUN 2008-04-14 expires 2008-06-20",
        "listed EUR08SEP 2008-04-14 expires 2008-09-19",
    ]
    assert ex.phase("EUR08JUN") == "continuous"


def test_a_dropped_products_series_live_to_their_expiry_and_get_no_successor():
    ex = Exchange("2008-06-19T11:00")
    ex.configure("")
    ex.trade(1, "40")
    ex.at("2008-06-24T11:00")
    assert (list(ex.market.series), ex.phase(SEP)) == ([JUN, SEP], "continuous")


def test_listed_series_take_new_ticks_and_margin_but_keep_their_multiplier():
    ex = Exchange("2008-06-19T11:00")
    ex.buy("off", 1, "39.9")
    ex.buy("on", 1, "39.5")
    edit = '[products.TEL]\nticks = [{ tick = "0.5" }]\nmargin = "10"\nmultiplier = "7"'
    assert ex.configure(toml=edit) == ["suspended off tick"]
    assert ex.market.accounts["b"].flat_margin == 2000
    ex.at("2008-06-23T11:00")
    assert [ex.latest(Definition, symbol).multiplier for symbol in (SEP, "TEL08DEC")] == [100, 7]


def test_hours_that_have_passed_are_caught_up():
    ex = Exchange("2008-04-14T15:00")
    assert ex.configure(toml="[products.TEL]\npre_close = 13:00:00\nclose = 14:00:00") == [
        "settled TEL08JUN 2008-04-14 40 previous"
    ]


def test_a_new_ranking_leaves_resting_orders_in_place():
    ex = Exchange()
    ex.account("h", type="house")
    ex.buy("old_house", 1, "39", "h")
    ex.buy("old_client", 1, "39")
    ex.configure(toml='ranking = ["house", "client", "institution", "staff", "insider"]')
    assert ex.book() == [("old_client", 1), ("old_house", 1)]


def test_closures_change_the_future_only():
    ex = Exchange()
    ex.configure(toml="closures = [2008-04-11, 2008-04-14, 2008-04-15]")
    assert ex.at("2008-04-16T17:00") == [
        "settled TEL08JUN 2008-04-14 40 previous",
        "settled TEL08JUN 2008-04-16 40 previous",
    ]


def test_an_expired_series_follows_its_product_as_a_restored_one_would():
    ex = Exchange("2008-06-20T11:00")
    ex.do("underlying", root="TEL", price="41")
    ex.at("13:00")
    ex.configure(toml='[products.TEL]\nlimit_percent = "1"')
    assert snapshot_updates(from_snapshot(to_snapshot(ex.market))) == snapshot_updates(ex.market)
    ex.configure(toml='[products.TEL]\nfinal = "rate"')
    assert ex.only("settled") == ["settled TEL08JUN 2008-06-20 41 final"]


@pytest.mark.parametrize(
    ("toml", "revision", "why"),
    [
        (EURO + '[users.u]\naccounts = ["x"]', 1, "users.u.accounts: there is no account 'x'"),
        (EURO, 999, "needs a later release"),
    ],
)
def test_settings_that_are_refused_change_nothing(toml, revision, why):
    ex = Exchange()
    before = to_snapshot(ex.market)
    refused = structs.replace(settings("TEL", toml), revision=revision)
    with pytest.raises(OperatorError, match=why):
        ex.apply(Configure(ex.market.now, refused))
    assert to_snapshot(ex.market) == before
