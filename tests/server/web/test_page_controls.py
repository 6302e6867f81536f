"""The page sends only what was meant, and shows only what is true now."""

import re
import signal

import pytest

from helpers.pages import driving, expect, log_in, needs_chromium
from helpers.processes import free_ports, posix

pytestmark = needs_chromium
PHONE, DESK = {"width": 390, "height": 720}, {"width": 1280, "height": 720}
PLACES = """() => [...document.querySelectorAll("button, input")].map(
    (each) => JSON.stringify(each.getBoundingClientRect())
)"""
ACTIONS = ["speed-up", "slow-down", "turn-left", "turn-right", "recharge", "stop"]


class Polls:
    """It answers the page's polls in the server's place."""

    def __init__(self, page, actions=ACTIONS):
        self._page = page
        self._state = {"run": "a", "count": 0, "wait": 0.02, "keep": 360, "actions": actions}
        self._state |= {"status": "waiting", "points": []}
        page.route("**/state?*", self._answer)

    def _answer(self, route):
        state, self._state = self._state, self._state | {"points": []}
        route.fulfill(json=state, headers={"X-VATP-Time": "100"})

    def give(self, *points, **changes):
        """Return when the page has shown them."""
        count = self._state["count"] + 1
        with self._page.expect_request(re.compile(f"count={count}$")):
            self._state |= {"status": "live", "count": count, "points": points} | changes


def point(time, speed, follows_gap=False):
    return [time, speed, 80, 20, 90, follows_gap]


def commands_of(page):
    sent = []

    def note(request):
        if action := request.method == "POST" and request.post_data_json.get("drive"):
            sent.append(action)

    page.on("request", note)
    return sent


def answer_commands(page, **response):
    def answer(route):
        if "drive" in route.request.post_data_json:
            route.fulfill(headers={"X-VATP-Time": "100"}, **response)
        else:
            route.fallback()

    page.route("**/control", answer)


@pytest.mark.parametrize("size", [PHONE, {"width": 800, "height": 900}, DESK])
def test_no_notice_and_no_outcome_moves_a_control(page, serve, size):
    page.set_viewport_size(size)
    polls = Polls(page)
    outcome = driving(page, serve("--web=0"))
    polls.give(status="waiting")
    places = page.evaluate(PLACES)
    for status in ("live", "stale", "away", "waiting"):
        polls.give(point(1, 12345.5), status=status, warning="Flat. " * 40, extras={"a": "b"})
        assert page.evaluate(PLACES) == places, status
    answer_commands(page, status=409, json={"error": "no " * 60})
    stop = page.get_by_role("button", name="Stop")
    expect(stop).to_be_enabled()  # Playwright scrolls the page while it waits to click.
    stop.click()
    expect(outcome).to_contain_text("Refused: no no")
    assert page.evaluate(PLACES) == places


def test_a_button_keeps_its_place_when_the_vehicles_actions_change(page, serve):
    polls = Polls(page, actions=["speed-up", "stop"])
    driving(page, serve("--web=0"))
    stop = page.get_by_role("button", name="Stop")
    place = stop.bounding_box()
    for actions in (["speed-up", "recharge", "stop"], ["horn", "stop"]):
        polls.give(actions=actions)
        assert stop.bounding_box() == place
        assert page.locator("#controls button:visible").count() == len(actions)


def test_the_second_click_on_log_in_drives_nothing(page, serve):
    sent, server = commands_of(page), serve("--web=0")
    page.clock.install()
    page.goto(server.web)
    expect(page.locator("#status")).to_have_text("Live")
    page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 5)
    page.get_by_label("User", exact=True).fill("admin1")
    page.get_by_label("Password").fill("adminpass")
    page.get_by_role("button", name="Log in").click()
    expect(page.locator("#controls")).to_be_visible()
    page.clock.run_for(600)
    box = page.get_by_role("button", name="Stop").bounding_box()
    page.mouse.click(box["x"] + 9, box["y"] + 9)
    page.clock.resume()
    page.get_by_role("button", name="Turn left").click()
    expect(page.locator("#outcome")).to_contain_text(re.compile("Turned left|“Turn left”"))
    assert sent == ["turn-left"]


def test_keys_scroll_and_do_not_drive_while_the_pad_is_out_of_sight(page, serve):
    page.set_viewport_size(PHONE)
    sent, outcome = commands_of(page), driving(page, serve("--web=0"))
    page.get_by_role("button", name="Turn left").click()
    expect(outcome).to_have_text("Turned left to 270°.")
    page.keyboard.press("Space")
    page.wait_for_function("() => scrollY > 0")
    page.get_by_role("button", name="Turn left").focus()
    page.evaluate("scrollTo(0, 9999)")
    bottom = page.evaluate("scrollY")
    for key in ("Space", "Enter", "ArrowDown", "ArrowLeft", "ArrowUp"):
        page.keyboard.press(key)
    page.wait_for_function("bottom => scrollY < bottom", arg=bottom)
    page.get_by_role("button", name="Stop").click()
    expect(outcome).to_have_text("Stopped.")
    assert sent == ["turn-left", "stop"]
    page.evaluate("scrollTo(0, 0)")
    for _ in range(100):  # Presses that move nothing do not keep the keys from driving.
        if sent[2:]:
            break
        page.keyboard.press("ArrowUp", delay=100)
    assert set(sent[2:]) == {"speed-up"}


def test_only_a_message_about_an_outage_goes_when_the_page_is_live(page, serve):
    polls = Polls(page)
    outcome = driving(page, serve("--web=0"))
    polls.give(point(1, 0))
    answer_commands(page, status=409, json={"error": "already stopped"})
    page.keyboard.press("ArrowDown")
    expect(outcome).to_contain_text("already stopped")
    for status in ("stale", "live"):
        polls.give(status=status)
    assert "already stopped" in outcome.inner_text()
    answer_commands(page, status=424, json={"error": "out of reach"})
    page.keyboard.press("ArrowUp")
    expect(outcome).to_contain_text("out of reach")
    expect(outcome).to_be_empty()


def test_an_older_reading_does_not_undo_a_commands_result(page, serve):
    polls = Polls(page)
    outcome = driving(page, serve("--web=0"))
    polls.give(point(1, 20))
    answer_commands(page, json={"speed": 30, "heading": None, "outdates": 5})
    page.keyboard.press("ArrowUp")
    expect(outcome).to_have_text("Sped up to 30 km/h.")
    polls.give([4, 20, 70, 20, 180, False])
    shown = [page.inner_text(f"#{name}") for name in ("speed", "battery", "heading")]
    assert shown == ["30", "70", "180° S"]
    polls.give(point(6, 20))
    assert page.inner_text("#speed") == "20"


def shows_no_value(page):
    texts = {page.inner_text(f"#{name}") for name in ("speed", "battery", "temperature", "heading")}
    drawn = page.locator(".arc:visible, #needle:visible, #spellings dd")
    return texts == {"\N{EN DASH}"} and drawn.count() == 0


def test_no_value_is_shown_before_there_is_one_or_after_a_restart(page, serve):
    polls = Polls(page)
    page.goto(serve("--web=0").web)
    assert shows_no_value(page)
    polls.give(point(1, 20), spellings={"rfc": "TELEM|20"})
    assert not shows_no_value(page)
    polls.give(run="b", status="waiting")
    assert shows_no_value(page)
    expect(page.locator("#speed-chart")).to_have_accessible_name("No data")


def test_charts_draw_no_line_across_an_outage_or_an_absent_value(page, serve):
    polls = Polls(page)
    page.goto(serve("--web=0").web)
    polls.give(point(1, 5), point(2, 5), point(19, 5, True), point(20, None), point(21, 5))
    traces = [page.locator(f"#{name}-chart .trace").count() for name in ("speed", "battery")]
    assert traces == [3, 2]


def test_the_gauge_ends_at_the_top_speed_and_a_flat_battery_is_explained(page, serve):
    outcome = driving(page, serve("--web=0", "--max-speed=20", "--battery=10"))
    page.keyboard.press("ArrowUp")
    expect(page.locator("#speed-arc")).to_have_css("stroke-dasharray", "50px, 200px")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#notice")).to_contain_text(re.compile("too low to drive.*--recharge"))
    page.get_by_role("button", name="Recharge").click()
    expect(outcome).to_have_text("Recharged.")
    expect(page.locator("#notice")).to_be_empty()


@posix
def test_out_of_reach_goes_when_the_vehicle_is_back(page, serve):
    options = "--dialect=rfc", f"--port={free_ports()[0]}"
    upstream = serve(*options)
    outcome = driving(page, serve(f"--upstream={upstream.url('rfc')}", "--web=0"))
    upstream.stop(signal.SIGKILL)
    expect(page.locator("#status")).to_have_text("Vehicle away")
    page.keyboard.press("ArrowUp")
    expect(outcome).to_contain_text("out of reach")
    serve(*options)
    expect(page.locator("#status")).to_have_text("Live")
    expect(outcome).to_be_empty()


def test_on_a_phone_each_refusal_is_in_sight_and_a_throttled_login_is_told_to_wait(page, serve):
    page.set_viewport_size(PHONE)
    page.goto(serve("--web=0").web)
    outcome = page.locator("#outcome")
    for _ in range(5):
        with page.expect_response("**/control"):
            log_in(page, "wrong")
        expect(page.get_by_label("Password")).to_have_value("")
        expect(outcome).to_be_in_viewport(ratio=1)
    expect(outcome).to_have_text("Not logged in: too many logins have failed; wait a minute.")
    log_in(page)
    expect(page.get_by_role("button", name="Stop")).to_be_in_viewport(ratio=1)
    expect(page.get_by_role("button", name="Slow down")).to_be_enabled()
    for scrolled in (0, 330):
        page.evaluate(f"scrollTo(0, {scrolled})")
        page.get_by_role("button", name="Slow down").click()
        expect(outcome).to_have_text("Refused: the vehicle is already stopped.")
        expect(outcome).to_be_in_viewport(ratio=1)
