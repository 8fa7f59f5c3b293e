"""What is stale or abnormal says so, and two people cannot act past each other. Two browsers share one service."""

import re
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from testbed.boiler_house import BoilerHouse
from testbed.browser import chromium, signed_in
from testbed.service import running, write_site
from testbed.support import boiler_optimum, eventually, free_port

pytestmark = pytest.mark.long

UNIT = "units/boilers"
BOILERS = {
    "cycle": {"mode": "advisory", "every": "1s"},
    "significance": {"test": False},
    "economics": {"prices": {"fuel_price": {"tag": "PRICE.fuel", "value": 400}}},
    "laboratory": {"results": {"soot": {"high": 5}}, "max_delay": "5min"},
    "picture": "plant.svg",
    "descriptions": {"steam_1": "Boiler 1 <b>steam</b>"},
}
DRAWING = """<svg xmlns="http://www.w3.org/2000/svg" width="400" height="100" onload="alert(1)">
<script>alert(2)</script><rect id="steam_1" width="60" height="60" onclick="alert(3)"/>
<text id="demand"><tspan x="100" y="50">?</tspan></text></svg>"""


@pytest.fixture(scope="module")
def house():
    with closing(BoilerHouse(free_port())) as house:
        house.start()
        house.add("PRICE.fuel")
        house.set("PRICE.fuel", 400.0)
        yield house


@pytest.fixture(scope="module")
def api(house, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (folder / "plant.svg").write_text(DRAWING)
    with running(write_site(folder, house.url, BOILERS, alarms={"delay": "1s"})) as api:
        yield api


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def people(browser, api):
    return [signed_in(browser, api, name, role, UNIT) for name, role in (("days", "engineer"), ("nights", "operator"))]


@pytest.fixture
def engineer(people):
    yield people[0]
    assert people[0].take_faults() == []


@pytest.fixture
def operator(people):
    yield people[1]
    assert people[1].take_faults() == []


def review(tab, key, value):
    tab.button(f"Change: {key}").click()
    tab.dialog.get_by_label("New value").fill(value)
    tab.press("Review")


def number(cell):
    return float(cell.inner_text().replace("−", "-"))


def cycle_in_dialog(tab):
    return re.search(r"\d+", tab.dialog.get_by_role("heading").inner_text())[0]


def test_advice_that_a_colleague_has_rejected_or_approved_cannot_be_decided_again(engineer, operator, api, house):
    engineer.button("Approve").click()
    api.next_cycle("ok")
    expect(operator.panel("Last cycle")).not_to_contain_text(f"Cycle {cycle_in_dialog(engineer)} ")
    operator.button("Reject").click()
    rejected = cycle_in_dialog(operator)
    operator.confirm("Reject", "Burner work")
    engineer.refused("Send to the MPC", "rejected")
    assert house.written("RTO.steam_1") == []

    operator.button("Reject").click()
    engineer.button("Approve").click()
    approved = cycle_in_dialog(engineer)
    engineer.confirm("Send to the MPC")
    operator.refused("Reject", "targets were sent")

    engineer.visit(f"{UNIT}/cycles/{rejected}")
    expect(engineer.panel(f"Cycle {rejected}")).to_contain_text(re.compile("nights rejected it.*Burner work"))
    engineer.page.get_by_role("link", name="Next cycle").click()
    expect(engineer.panel(f"Cycle {int(rejected) + 1}")).to_be_visible()
    engineer.visit(f"{UNIT}/cycles/{approved}")
    expect(engineer.panel(f"Cycle {approved}")).to_contain_text(re.compile("days approved it.*It was sent as cycle"))
    engineer.open("Cycles")
    engineer.button("Held").click()
    expect(engineer.panel("Cycles")).not_to_contain_text("Advised:")
    expect(engineer.panel("Cycles")).to_contain_text("Held:")


def test_a_limit_is_changed_only_from_what_was_seen_and_an_operator_may_always_tighten(engineer, operator, api):
    def capacity():
        return api.unit()["limits"]["boiler_2_capacity"]["value"]

    for tab in (engineer, operator):
        tab.open("Settings")
    review(engineer, "boiler_2_capacity", "110")
    engineer.confirm()
    expect(operator.row("Limits", "boiler_2_capacity")).to_contain_text("110")
    review(operator, "boiler_2_capacity", "105")
    operator.confirm()
    assert capacity() == 105

    expect(engineer.row("Limits", "boiler_2_capacity")).to_contain_text("105")
    engineer.button("Reset: boiler_2_capacity").click()
    expect(operator.row("Limits", "boiler_2_capacity")).to_contain_text("105")
    review(operator, "boiler_2_capacity", "96")
    operator.confirm()
    engineer.refused("Confirm", "is now 96, and not 105")
    assert capacity() == 96

    engineer.open("Audit trail")
    expect(engineer.row("Audit trail", "limit boiler_2_capacity").first).to_contain_text(re.compile(r"105\st/h96\st/h"))
    expect(engineer.row("Audit trail", "token nights")).to_contain_text("operator")
    expect(operator.row("Limits", "Boiler 1 <b>steam</b>, upper limit")).to_be_visible()


def test_why_names_the_limit_that_moved_the_advice(engineer, api):
    api.next_cycle("ok")
    api.change("PUT", f"{UNIT}/limits/steam_1.upper", {"value": 65})
    moved = eventually(lambda: [cycle for cycle in api.cycles() if 0 < cycle["targets"].get("steam_1", 0) < 65.1])[-1]
    api.change("PUT", f"{UNIT}/limits/steam_1.upper", {"value": None})
    engineer.visit(f"{UNIT}/cycles/{moved['id']}")
    engineer.button("Why?").click()
    cells = engineer.dialog.get_by_role("row").nth(1)
    expect(cells).to_contain_text(re.compile(r"upper limit limit110\s→\s65"))
    assert number(cells.get_by_role("cell").last) == pytest.approx(65 - boiler_optimum(), abs=1.5)
    engineer.press("Close")


def test_a_drawing_shows_the_reconciled_values_and_runs_nothing(engineer):
    engineer.open("Plant")
    expect(engineer.view.locator("svg.drawing text")).to_have_text(re.compile(r"^(149|150)\.\d\st/h$"))
    engineer.button("Boiler 1 <b>steam</b>, has a target").click()
    expect(engineer.dialog.get_by_role("row").nth(1)).to_contain_text(re.compile("FI-101.*±"))
    engineer.press("Close")


def test_a_revoked_viewer_is_signed_out(browser, api):
    viewer = signed_in(browser, api, "visitor", "viewer", UNIT)
    viewer.expects.add(401)
    api.service.tokens.revoke("visitor", "test")
    expect(viewer.page.get_by_role("banner")).to_contain_text("Reading only")
    assert viewer.take_faults() == []
    viewer.page.close()


def test_a_laboratory_result_is_queried_corrected_and_withdrawn_from_its_row(engineer, operator, api):
    for hours, soot in ((3, 3.1), (2, 3.3), (1, 32.00000123456)):
        sampled = (datetime.now(UTC) - timedelta(hours=hours)).isoformat()
        api.change("POST", f"{UNIT}/laboratory", {"sampled": sampled, "values": {"soot": soot}})
    for tab in (engineer, operator):
        tab.open("Meters")
        expect(tab.row("Laboratory", "soot").first.get_by_role("cell").first).to_have_text("32")
    expect(operator.page.locator("#banners")).to_contain_text(re.compile(r"soot was 32 at [\d: -]+\sCES?T"))

    engineer.row("Laboratory", "soot").first.get_by_role("button", name="Withdraw").click()
    operator.row("Laboratory", "soot").first.get_by_role("button", name="Correct").click()
    operator.dialog.get_by_label("Right value").fill("0.32")
    operator.press("Review")
    expect(operator.dialog).to_contain_text("usually about 3.3")
    operator.press("Back")
    operator.dialog.get_by_label("Right value").fill("3.2")
    operator.press("Review")
    expect(operator.dialog).not_to_contain_text("usually")
    operator.confirm()
    engineer.refused("Withdraw", "is now 3.2")
    expect(operator.row("Laboratory", "soot").nth(1)).to_contain_text("Replaced")
    expect(operator.page.locator("#banners")).not_to_contain_text("soot")

    operator.row("Laboratory", "soot").first.get_by_role("button", name="Withdraw").click()
    operator.confirm("Withdraw")
    expect(operator.row("Laboratory", "soot").first).to_contain_text("Withdrawn")
    operator.open("Audit trail")
    expect(operator.row("Audit trail", "laboratory sample").nth(1)).to_contain_text("soot 32soot 3.2")


def test_a_wild_price_is_confirmed_and_days_are_voided(engineer, api, house):
    engineer.open("Settings")
    house.set("PRICE.fuel", 2000.0)
    expect(engineer.row("Prices", "fuel_price")).to_contain_text(re.compile("400.*the tag reads 2000"))
    engineer.button("Confirm: fuel_price").click()
    engineer.confirm()
    expect(engineer.button("Confirm: fuel_price")).to_have_count(0)
    assert api.get(f"/api/v1/{UNIT}/cycles/{api.next_cycle('ok')['id']}").json()["prices"] == {"fuel_price": 2000}

    engineer.open("Ledger")
    engineer.button("Void days").click()
    engineer.press("Review")
    engineer.confirm("Void")
    assert api.get(f"/api/v1/{UNIT}/ledger").json()["total"]["hours_unverified"] > 0
    engineer.open("Audit trail")
    expect(engineer.row("Audit trail", "ledger from")).to_contain_text(re.compile(r"USD realisedvoid"))


def test_every_button_and_the_values_beside_it_are_in_sight_on_a_phone(engineer):
    overhangs = """() => [...document.querySelectorAll("button, .actions td")].filter((one) => one.checkVisibility())
        .filter((one) => one.getBoundingClientRect().right > innerWidth).map((one) => one.textContent)"""
    engineer.page.set_viewport_size({"width": 360, "height": 740})
    for view, button in (("Overview", "Approve"), ("Settings", "Change"), ("Meters", "Take out"), ("Ledger", "Void")):
        engineer.open(view)
        expect(engineer.view.get_by_role("button", name=button).first).to_be_visible()
        assert engineer.page.evaluate(overhangs) == []
    engineer.page.set_viewport_size({"width": 1280, "height": 600})


def test_what_is_abnormal_or_old_says_so_on_the_overview_and_the_site_view(engineer, operator, api, house):
    """Last, as it stops the plant's server."""
    engineer.open("Overview")
    operator.visit("")
    api.change("PUT", f"{UNIT}/meters/demand", {"in_service": False})
    expect(engineer.panel("Last cycle")).to_contain_text("Out of service: FI-100")
    expect(operator.panel("boilers")).to_contain_text("Out of service: FI-100")
    api.change("PUT", f"{UNIT}/meters/demand", {"in_service": True})
    api.set_mode("closed-loop")
    eventually(lambda: api.get("/api/v1/status").json()["units"][0]["earning"] is not None)

    house.stop()
    for tab in (engineer, operator):
        expect(tab.page.get_by_role("banner")).to_contain_text("Plant data are missing")
        expect(tab.view).not_to_contain_text(re.compile(r"Earning now[−\d]"))
    expect(operator.panel("boilers")).to_contain_text("■No link")
    expect(operator.panel("boilers")).not_to_contain_text("Errno")
    for panel in ("Last cycle", "Targets", "Binding limits"):
        expect(engineer.panel(panel)).to_contain_text(re.compile(r"▲[\d.]+\s\w+ old"))
    engineer.open("Model health")
    expect(engineer.panel("Meter biases")).to_contain_text(re.compile(r"▲[\d.]+\s\w+ old"))


def test_remedies_fit_their_causes_and_no_share_of_the_gain_goes_unexplained(operator):
    call = "([file, name, given]) => import(`./static/${file}.js`).then((module) => module[name](...given))"

    def remedy(reason, **causes):
        return operator.page.evaluate(call, ["words", "remedy", [reason, causes]])

    assert "laboratory" in remedy("poor_fit", laboratory_doubt=True)
    assert "Put back" in remedy("poor_fit", out_of_service=["fuel_1", "fuel_2"])
    assert "confirm" in remedy("bad_data", doubted_prices=["fuel_price"])
    assert "worse than with no RTO" in operator.page.evaluate(call, ["actions/demo", "shareInWords", [-7.1]])
