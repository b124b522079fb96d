import pytest
from playwright.sync_api import expect

from instrument.station.interfaces.access import Access
from tests.instrument.station.harness import BLEMISH, RECIPE, running
from tests.instrument.station.programs import launch_chromium, wait_until
from tests.instrument.station.storage.test_store import record
from tests.instrument.station.test_station import OTHER
from tests.instrument.station.traceability.test_accounts import PASSWORD, add_accounts

TOKEN = "sixteen-or-more-letters"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with launch_chromium() as chromium:
        yield chromium


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 1366, "height": 768}) as context:
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert errors == []


def scan(page, serial, ending="Enter"):
    page.keyboard.type(serial)
    page.keyboard.press(ending)


def test_a_shift_at_the_operator_page(page, line):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(line.url)
    expect(page.locator("#verdict")).to_have_text("READY")
    scan(page, "<b>1</b>")
    expect(page.locator("#verdict")).to_have_text("✔ PASS")
    expect(page.locator("#subject")).to_have_text("<b>1</b> · grade B")
    assert page.locator("#verdict").bounding_box()["height"] > 120

    page.locator("#recipe").focus()
    scan(page, "bad <img src=x>", "Tab")
    expect(page.locator("#verdict")).to_have_text("✘ FAIL")
    expect(page.locator("#reason")).to_have_text("Mura (JND) on grey")
    expect(page.locator("#yield")).to_have_text("50.0 %")
    expect(page.locator("#history button")).to_have_text(["bad <img src=x>", "<b>1</b>"])
    expect(page.locator("#pareto")).to_contain_text("spot")
    expect(page.locator("#drift circle")).to_have_count(4)
    expect(page.locator("#map img")).to_have_js_property("naturalWidth", 320)
    expect(page.locator("#map")).to_be_visible()
    left, top = page.locator("#marks div").first.evaluate(
        "m => [(m.offsetLeft + m.offsetWidth / 2) / m.parentNode.offsetWidth,"
        " (m.offsetTop + m.offsetHeight / 2) / m.parentNode.offsetHeight]"
    )
    assert (80 * left, 50 * top) == pytest.approx((BLEMISH.x, BLEMISH.y), abs=1)
    assert page.locator("b, img[src=x]").count() == 0

    reason = line.ask("MEASURE empty")["error"]  # as a PLC would
    expect(page.locator("#verdict")).to_have_text("! ERROR")
    expect(page.locator("#reason")).to_have_text(reason, ignore_case=True)
    page.get_by_role("button", name="<b>1</b>").click()
    expect(page.locator("#subject")).to_contain_text("earlier")
    expect(page.locator("#verdict")).to_have_text("EARLIER RECORD")
    expect(page.locator("#banner")).to_have_attribute("data-state", "past")
    assert all(url.removeprefix("blob:").startswith(line.url) for url in asked)


@pytest.mark.parametrize("second_scan", ["page", "tcp", "lost"])
def test_a_refused_panel_never_gets_the_pass_of_the_one_before(page, line, second_scan):
    page.goto(line.url)
    expect(page.locator("#verdict")).to_have_text("READY")
    page.evaluate("""() => {
        window.shown = [];
        const verdict = document.getElementById("verdict");
        new MutationObserver(() => shown.push(verdict.textContent)).observe(verdict, {childList: true});
    }""")
    with line.held():
        scan(page, "A")
        wait_until(lambda: line.loading == "A")
        if second_scan == "tcp":
            assert line.ask("MEASURE B")["fault"] == "busy"
        else:
            if second_scan == "lost":
                page.route("**/api/measure", lambda route: route.abort(), times=1)
            scan(page, "B")
            expect(page.locator("#verdict")).to_have_text("! ERROR")
    expect(page.locator("#history")).to_contain_text("PASS")
    expect(page.locator("#subject")).to_have_text("B")
    assert "✔ PASS" not in page.evaluate("shown")
    scan(page, "B")
    expect(page.locator("#verdict")).to_have_text("✔ PASS")
    expect(page.locator("#subject")).to_have_text("B · grade B")


@pytest.fixture(params=["lost", "into a field"])
def after_a_stray_scan(request, page, line):
    """The first panel has passed, and the scan of the second did not reach the station."""
    line.ask("MEASURE A")
    page.goto(line.url)
    expect(page.locator("#verdict")).to_have_text("✔ PASS")
    if request.param == "lost":
        page.route("**/api/measure", lambda route: route.abort(), times=1)
    else:
        page.click("#show-job")
        page.get_by_label("Lot").click()
    scan(page, "B")
    page.click("#show-line")
    expect(page.locator("#verdict")).to_have_text("! ERROR" if request.param == "lost" else "READY")
    polled(page)


def polled(page):
    """Waits until the page has acted on the station's present status."""
    for _ in range(3):
        with page.expect_response("**/api/status"):
            pass


@pytest.mark.usefixtures("after_a_stray_scan")
def test_a_reload_does_not_bring_back_the_pass_before_a_stray_scan(page):
    page.reload()
    expect(page.locator("#history")).to_contain_text("PASS")
    assert page.locator("#verdict").inner_text() == "READY"


@pytest.mark.usefixtures("after_a_stray_scan")
def test_a_stray_scan_hides_no_verdict_after_a_restart(page, line):
    line.station._triggers, line.station._last = 0, None  # as in a station that has just started
    polled(page)
    line.ask("MEASURE bad")
    expect(page.locator("#history")).to_contain_text("FAIL")
    assert page.locator("#verdict").inner_text() == "✘ FAIL"


def test_a_scan_with_the_recipe_list_open_is_measured_and_chooses_nothing(page, tmp_path, calibration_file):
    with running(tmp_path, calibration_file, [RECIPE, OTHER.replace("other", "bad too")]) as line:
        page.goto(line.url)
        page.click("#recipe")
        page.get_by_role("button", name="plain").click()
        expect(page.locator("#verdict")).to_have_text("READY")
        page.click("#recipe")
        expect(page.locator("#recipes")).to_be_visible()
        scan(page, "bad t")
        expect(page.locator("#verdict")).to_have_text("✘ FAIL")
        assert [(record.serial, record.recipe) for record in line.records()] == [("bad t", "plain")]


def test_labels_roles_and_an_abort_on_the_page(page, line, monkeypatch):
    add_accounts(line, monkeypatch)
    line.station.store.add([record("M", verdict="marginal", attempt=1)])
    line.ask("MEASURE good")
    page.goto(line.url)
    expect(page.locator("#verdict")).to_have_text("✔ PASS")
    page.click("#show-job")
    page.get_by_label("Lot").click()
    scan(page, "L7")
    page.click("#save-labels")
    expect(page.locator("#labels")).to_have_text("Lot L7")
    page.get_by_label("Panel", exact=True).fill("M")
    for name, answer in (("eng", "needs the role supervisor"), ("sup", "M is signed off as pass")):
        page.get_by_label("Name").fill(name)
        page.get_by_label("Password").fill(PASSWORD)
        page.keyboard.press("Enter")
        expect(page.locator("#account")).to_contain_text(name)
        page.get_by_role("button", name="Sign off as pass").click()
        expect(page.locator("#job-note")).to_contain_text(answer)
    page.click("#show-line")
    expect(page.locator("#verdict")).to_have_text("READY")  # "L7" may have been a panel
    with line.held():
        scan(page, "good")
        page.click("#abort")
        expect(page.locator("#reason")).to_contain_text("aborted")
    expect(page.locator("#subject")).to_have_text("good · attempt 2")
    assert (line.records()[-1].lot, line.records()[-1].operator) == ("L7", "sup")


def test_a_sign_off_takes_down_the_marginal_verdict_and_enters_the_yield(page, line):
    line.station.store.add([marginal := record("M", verdict="marginal", attempt=1, recipe="plain")])
    line.station._announce("M", marginal)
    page.goto(line.url)
    expect(page.locator("#verdict")).to_have_text("? MARGINAL")
    expect(page.locator("#yield")).to_have_text("0.0 %")
    page.click("#show-job")
    page.get_by_role("button", name="Sign off as pass").click()
    expect(page.locator("#job-note")).to_contain_text("M is signed off as pass")
    page.click("#show-line")
    polled(page)
    assert page.locator("#verdict").inner_text() == "READY"
    expect(page.locator("#yield")).to_have_text("100.0 %")
    expect(page.locator("#history")).to_contain_text("signed off")


def test_a_scan_in_set_up_is_measured_with_its_separators(page, line):
    line.ask("MEASURE good")
    page.goto(line.url)
    expect(page.locator("#verdict")).to_have_text("✔ PASS")
    page.get_by_role("button", name="Set-up").click()
    page.keyboard.type("bad10")
    page.keyboard.press("Control+]")
    scan(page, "21")
    expect(page.locator("#verdict")).to_have_text("✘ FAIL")
    expect(page.locator("#verdict")).to_be_visible()
    assert line.ask("RESULT bad10\x1d21")["serial"] == "bad10␝21"


def test_only_the_golden_serial_number_confirms_a_new_reference(page, tmp_path, calibration_file):
    with running(tmp_path, calibration_file, [RECIPE + 'golden = { serial = "G" }']) as line:
        page.goto(line.url)
        for scanned, verdict in (("SN-1", "! ERROR"), ("G", "✔ PASS")):
            page.get_by_role("button", name="Set-up").click()
            page.once("dialog", lambda dialog, text=scanned: dialog.accept(text))
            page.get_by_role("button", name="Take a new reference").click()
            expect(page.locator("#verdict")).to_have_text(verdict)
        assert [record.serial for record in line.records()] == ["G"]


def test_the_token_the_set_up_view_and_a_station_that_has_gone(page, tmp_path, calibration_file):
    with running(tmp_path, calibration_file, access=Access(token=TOKEN)) as line:
        page.goto(line.url)
        page.get_by_label("This station needs its token").fill(TOKEN)
        page.keyboard.press("Enter")
        expect(page.locator("#verdict")).to_have_text("READY")
        page.get_by_role("button", name="Set-up").click()
        expect(page.locator("#advice")).to_have_text("✔ No problem seen")
        turned = float(page.locator("#alignment").inner_text().partition("°")[0])
        assert turned == pytest.approx(line.bench.lens_spec.rotation_deg, abs=0.2)
        line.bench.camera_plugged = False
        expect(page.locator("#advice")).to_contain_text("camera")
        page.get_by_role("button", name="Line").click()
    expect(page.locator("#verdict")).to_have_text("! OFFLINE")


def test_a_page_from_elsewhere_cannot_trigger_a_measurement(page, line, tmp_path):
    (tmp_path / "other.html").write_text("<p>Another site</p>")
    page.goto((tmp_path / "other.html").as_uri())
    with page.expect_response(f"{line.url}/api/measure") as refused:
        page.evaluate(
            """([api, tcp]) => Promise.allSettled([
                fetch(api, {method: "POST", mode: "no-cors", body: '{"serial": "1"}'}),
                fetch(tcp, {method: "POST", mode: "no-cors", body: "\\nMEASURE 2\\n"})])""",
            [f"{line.url}/api/measure", f"http://127.0.0.1:{line.ports['tcp']}/"],
        )
    assert refused.value.status == 403
    assert line.ask("STATUS")["measuring"] is None
    assert line.records() == []
