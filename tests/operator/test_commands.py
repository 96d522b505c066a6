import shlex

import pytest

from bursa_client import LoginError, connect
from bursa_server.reading.lines import ACTIONS
from tests.support.cli import run_cli
from tests.support.price_files import RATES


@pytest.mark.parametrize(
    "command",
    [*ACTIONS, "send", "clock", "status", "series", "users", "accounts", "positions", "book"],
)
def test_every_action_and_view_has_help_without_a_server(tmp_path, command):
    name = command.replace("_", "-")
    outcome = run_cli("admin", tmp_path / "none", name, "--help")
    assert (outcome.code, f"{name} [OPTIONS]" in outcome.out) == (0, True)


def test_without_a_server_the_error_says_what_to_do(tmp_path):
    assert "has no exchange.toml" in run_cli("admin", tmp_path, "status").err
    run_cli("init", tmp_path)
    assert f"start `bursa serve {tmp_path}`" in run_cli("admin", tmp_path, "halt", "X").err


def test_reference_limits_halt_and_reopen(admin):
    def shown(*names):
        row = admin.row("series", "EBS08JUN")
        return [row[name] for name in names]

    assert admin("reference", "EBS08JUN", "100") == "The reference price of EBS08JUN is 100.\n"
    assert shown("reference", "low", "high") == ["100", "85", "115"]
    admin("limits", "EBS08JUN", "--percent", "5")
    assert shown("low", "high") == ["95", "105"]
    admin("limits", "EBS08JUN", "--points", "2")
    assert shown("low", "high") == ["98", "102"]
    admin("limits", "EBS08JUN", "--lift")
    assert shown("low", "high") == [None, None]
    admin("halt", "EBS08JUN")
    assert shown("phase") == ["halted"]
    assert "reopen EBS08JUN" in admin("status")
    admin("reopen", "EBS08JUN", "--seconds", "60")
    assert admin.json("status")["next_step"] == "2008-04-14T11:01:00"


def test_listing_and_the_calendar(admin):
    admin("list", "SIF108DEC")
    admin("holiday", "2008-12-19")
    assert admin.row("series", "SIF108DEC")["last_trading_day"] == "2008-12-18"
    admin("last-trading-day", "SIF108DEC", "2008-12-16")
    assert admin.row("series", "SIF108DEC")["last_trading_day"] == "2008-12-16"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("halt TEL08JUL", "'TEL08JUL' is not listed; try TEL08JUN"),
        ("reference TEL08JUN 39,6", "price: not a number; write it as 1250.5"),
        ("limits TEL08JUN", "exactly one of points, percent and lift"),
        ("holiday 19.12.2008", "write it as 2008-04-14"),
        ("account x --type HOUSE", "the choices are client, house"),
        ("account 'demo1 '", "unusual space"),
        ("account nobody --close-only", "there is no account 'nobody'"),
        ("rate 6.48%", "without a %"),
        ("user nobody", "to add one, give --account"),
        ("user nobody --account none", "there is no account 'none'"),
        ("user demo1 --password secret", "No such option"),
        ("cancel-all", "--everything"),
        ("spot-trades TEL", "--none"),
        ("clock 9:00", "the clock only moves forward"),
        ("book NONE", "'NONE' is not listed"),
        ("settlements --date 2008-01-03", "no settlement prices of 2008-01-03"),
    ],
)
def test_a_refusal_names_its_cause(admin, arguments, message):
    assert message in admin.refused(*shlex.split(arguments))


async def test_passwords_are_shown_once_and_never_stored(admin):
    exchange = admin.exchange
    admin("account", "alpha", "--type", "house")
    made = admin("user", "alice", "--account", "alpha").split()[-1]
    assert admin("user", "alice", "--cancel-on-disconnect") == "Changed the user alice.\n"
    async with connect(exchange.gateway, "alice", made):
        row = admin.row("users", "alice")
        assert (row["connected"], row["cancel_on_disconnect"]) == (True, True)
    assert "Pip3d" not in admin("user", "alice", "--ask-password", stdin=b"Pip3dWord\r\n")
    async with connect(exchange.gateway, "alice", "Pip3dWord"):
        pass
    with pytest.raises(LoginError):
        await connect(exchange.gateway, "alice", made)
    exchange.send({"do": "user", "name": "alice", "password": "S3ntWord"})
    async with connect(exchange.gateway, "alice", "S3ntWord"):
        pass
    stored = b"".join(p.read_bytes() for p in exchange.directory.rglob("*") if p.is_file())
    assert [word for word in (made, "Pip3dWord", "S3ntWord") if word.encode() in stored] == []
    assert "do=user subject=alice password=changed" in exchange.log
    assert "scrypt" not in exchange.log + admin("users", "--json")


def test_a_name_is_escaped_in_tables_and_logs(admin):
    admin("account", '[red]a" level=x\u202e')
    assert '[red]a" level=x\\u202e  client' in admin("accounts")
    assert 'subject="[red]a\\" level=x\\u202e"' in admin.exchange.log


async def test_orders_are_shown_and_cancelled(admin):
    admin("reference", "TEL08SEP", "40")
    async with admin.exchange.connect("demo1") as one, admin.exchange.connect("demo2") as two:
        await one.buy("TEL08SEP", 5, "39.5")
        await one.buy("TEL08SEP", 1, "39")
        await two.sell("TEL08SEP", 12, "41")
    table = [line.split() for line in admin("book", "TEL08SEP", "--top", "1").splitlines()]
    assert [row[:3] for row in table] == [
        ["SIDE", "PRICE", "SHOWN"],
        ["buy", "39.5", "5"],
        ["sell", "41", "12"],
    ]
    assert admin.row("positions", "demo1")["buys"] == 6
    admin("cancel-all", "--user", "demo1", "--symbol", "TEL08SEP")
    assert [row["user"] for row in admin.json("book", "TEL08SEP")] == ["demo2"]
    admin("disable", "demo2")
    assert admin("book", "TEL08SEP") == "The book is empty.\n"
    assert not admin.row("users", "demo2")["enabled"]
    admin("enable", "demo2")
    assert admin.row("users", "demo2")["enabled"]


def test_an_import_is_atomic_reports_what_it_did_and_can_be_repeated(admin, tmp_path):
    path = tmp_path / "closes.csv"
    command = ("import", path, "--root", "BFX")
    path.write_text("date,close\n2008-04-10,51000\n2008-04-11,n/a\n")
    assert f"{path}:3: the price 'n/a'" in admin.refused(*command)
    path.write_text("date,close\n2008-04-10,51000\n2008-04-11,50000\n")
    assert admin(*command, "--dry-run").endswith("Dry run: nothing was loaded.\n")
    assert admin.exchange.view("inputs/BFX")["closes"] == {}
    assert admin(*command).splitlines() == [
        "BFX closes: 2 days (2 new, 0 changed, 0 already on record)",
        "  2008-04-10  51000",
        "  2008-04-11  50000",
        *(f"BFX08{month} gets the reference price 50000." for month in ("JUN", "SEP", "DEC")),
        "BFX09MAR gets the reference price 50000.",
        "No series is settled or corrected.",
        "Loaded.",
    ]
    assert "(0 new, 0 changed, 2 already on record)" in admin(*command)
    assert admin.row("series", "BFX08JUN")["reference"] == "50000"
    piped = b"data;inchidere\n11.04.2008;50,100"
    assert "2008-04-11  50100  (was 50000)" in admin(
        "import", "-", "--root", "BFX", "--decimal", "point", stdin=piped
    )
    # 50,100 x 1.1 ^ (70 / 365) = 51,024.2
    admin("rate", "10", "--date", "2008-01-01")
    assert admin.row("series", "BFX08JUN")["reference"] == "51020"


def test_an_import_too_large_for_one_action_is_refused(admin):
    rows = b"price,quantity\n" + b"39.1234567890123456789012345678,1000000000000\n" * 23_000
    assert "more than the 1 MiB" in admin.refused("import", "-", "--root", "TEL", stdin=rows)


async def test_from_a_margin_call_to_expiry_across_a_crash(own_admin):
    admin, exchange = own_admin, own_admin.exchange

    def fixes():
        items = admin.json("status")["attention"]
        return {i["subject"]: " ".join(i["fix"]) for i in items if i["kind"] != "reference"}

    admin("account", "demo1", "--collateral", "700")
    admin("withdraw", "demo1", "100")
    async with exchange.connect("demo1") as buyer, exchange.connect("demo2") as seller:
        await seller.sell("TEL08JUN", 1, "40")
        await buyer.buy("TEL08JUN", 1, "40")
    admin("settlement-price", "TEL08JUN", "38")
    assert admin("clock", "17:00") == "The time is 2008-04-14 17:00:00.\n"
    assert "manual       1              1  set by the operator" in admin("settlements")
    assert f"bursa admin {exchange.directory} deposit demo1 200.00" in admin("status")
    admin("deposit", "demo1", "200", "--key", "wire 1")
    assert fixes() == {}
    admin("underlying", "SIF1", "3.78")
    admin("adjust", "SIF1", "0.5")
    before = [admin.json(view) for view in ("series", "users", "accounts", "positions")]
    day = admin.json("settlements")

    exchange.kill()
    exchange.start()
    assert "Nothing changed" in admin("deposit", "demo1", "200.00", "--key", "wire 1")
    assert "different action" in admin.refused("deposit", "demo1", "300", "--key", "wire 1")
    for view, rows in zip(("series", "users", "accounts", "positions"), before, strict=True):
        assert admin.json(view) == rows
    assert admin.row("series", "SIF108JUNA")

    assert "pass --early" in admin.refused("final-price", "BFX08SEP", "48323")
    admin("final-price", "BFX08SEP", "48323", "--early")
    admin("clock", "2008-06-20T12:00")
    assert admin.json("settlements", "--date", "2008-04-14") == day
    assert fixes()["BFX08JUN"] == "final-price BFX08JUN PRICE"
    assert fixes()["TEL08JUN"] == "import FILE --root TEL --date 2008-06-20"
    assert fixes()["USD08JUN"] == "underlying USD PRICE --date 2008-06-20"
    admin("final-price", "BFX08JUN", "48323")
    admin("import", "-", "--root", "TEL", stdin=b"price,quantity\n39,300\n43,100\n")
    admin("import", "-", stdin=RATES.encode())
    admin("spot-trades", "EBS", "10@150", "30@154", "--date", "2008-06-19")
    admin("spot-trades", "EBS", "--none")
    finals = {r["symbol"]: r["price"] for r in admin.json("settlements") if r["method"] == "final"}
    assert finals == {
        "BFX08JUN": "48323",
        "TEL08JUN": "40",
        "USD08JUN": "2.3412",
        "EBS08JUN": "153",
    }


def test_a_final_price_is_confirmed_as_the_market_rounded_it(own_admin):
    admin = own_admin
    admin("clock", "2008-06-20T12:00")
    assert admin("final-price", "TEL08JUN", "39.6437") == "The final price of TEL08JUN is 39.6.\n"
    assert "rounded to the tick" in admin("final-price", "TEL08SEP", "39.6437", "--early")
