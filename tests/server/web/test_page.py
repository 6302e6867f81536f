"""The dashboard in headless Chromium."""

import re
import signal

from helpers.pages import driving, expect, log_in, needs_chromium
from helpers.processes import ROOT, Process, free_ports, needs, posix, wait_for_port

pytestmark = needs_chromium

ATTEMPT = """async ([web, token]) => {
    const headers = {"Content-Type": "application/json", "X-VATP-Token": token};
    const body = JSON.stringify({do: "speed-up"});
    const results = await Promise.allSettled([
        fetch(web, {method: "POST", headers, body}),
        fetch(web, {method: "POST", headers, body, mode: "no-cors"}),
    ]);
    return results[0].status;
}"""


def test_watching_follows_the_wire_and_asks_only_our_server(page, serve):
    server = serve("--web=0")
    admin, urls = server.admin(), []
    page.on("request", lambda request: urls.append(request.url))
    page.goto(server.web)
    expect(page.locator("#status")).to_have_text("Live")
    admin.ask("CMD|SPEED UP")
    admin.ask("CMD|TURN RIGHT")
    expect(page.locator("#speed")).to_have_text("10")
    expect(page.locator("#heading")).to_have_text("90° E")
    expect(page.locator("#spellings dd").last).to_contain_text("TELEMETRY:10.0,98,")
    expect(page.locator("#speed-chart")).to_have_accessible_name(re.compile("From 0 to 10"))
    expect(page.get_by_role("button", name="Speed up")).to_be_hidden()
    assert all(url.startswith(server.web) for url in urls)


def test_a_gateway_shows_further_values_and_no_heading_and_only_the_actions_it_has(page, serve):
    load = f"--load={ROOT / 'examples' / 'blocks_and_length.py'}"
    upstream = serve(load, "--port=0").url("blocks-and-length")
    page.goto(serve(load, f"--upstream={upstream}", "--web=0").web)
    expect(page.locator("#extras")).to_have_text("turnstraight")
    expect(page.locator("#needle")).to_be_hidden()
    log_in(page)
    page.get_by_role("button", name="Turn left").click()
    expect(page.locator("#extras dd")).to_have_text("left")
    expect(page.get_by_role("button", name="Stop")).to_have_count(0)


def test_an_action_of_a_teams_own_gets_a_button(page, serve):
    load = f"--load={ROOT / 'examples' / 'json_metro.py'}"
    upstream = serve(load, "--port=0").url("json-metro")
    page.goto(serve(load, f"--upstream={upstream}", "--web=0").web)
    log_in(page)
    page.get_by_role("button", name="Resume").click()
    expect(page.locator("#outcome")).to_have_text("Refused: the vehicle cannot do that.")
    expect(page.get_by_role("button", name="Turn left")).to_be_hidden()


def test_driving_by_keyboard_shows_each_effect_before_any_tick(page, serve):
    server = serve("--web=0", "--interval=3600")
    name = "<img src=x onerror=alert(1)>"
    server.open("token").ask(f"LOGIN OBSERVER {name}")
    page.goto(server.web)
    expect(page.locator("#battery")).to_have_text("100")
    log_in(page, "wrong")
    expect(page.locator("#outcome")).to_contain_text("wrong admin name or password")
    log_in(page)
    expect(page.locator("#users td").first).to_have_text(name)
    page.keyboard.press("ArrowDown")
    expect(page.locator("#outcome")).to_have_text("Refused: the vehicle is already stopped.")
    page.keyboard.press("ArrowUp")
    page.get_by_role("button", name="Turn left").click()
    expect(page.locator("#outcome")).to_have_text("Turned left to 270°.")
    expect(page.locator("#battery")).to_have_text("98")
    page.reload()
    expect(page.locator("#span")).to_have_text("3 readings")
    page.get_by_role("button", name="Log out").click()
    expect(page.locator("#people")).to_be_hidden()


@posix
def test_it_says_when_the_vehicle_or_the_server_is_gone_and_recovers(page, serve):
    far, web = free_ports(2)
    upstream_options = ("--dialect=subscribe", f"--port={far}")
    gateway_options = (f"--upstream=subscribe://127.0.0.1:{far}", f"--web={web}")
    upstream, gateway = serve(*upstream_options), serve(*gateway_options)
    page.goto(gateway.web)
    status = page.locator("#status")
    expect(page.locator("#battery")).to_have_text("100")
    expect(page.locator("#temperature-chart")).to_have_text("No data")
    upstream.popen.send_signal(signal.SIGSTOP)
    expect(status).to_have_text("Stale")
    upstream.stop(signal.SIGKILL)
    expect(status).to_have_text("Vehicle away")
    gateway.stop(signal.SIGKILL)
    expect(status).to_have_text("Server gone")
    serve(*upstream_options, "--battery=42")
    serve(*gateway_options)
    expect(status).to_have_text("Live")
    expect(page.locator("#battery")).to_have_text("42")


def test_it_says_when_the_server_is_full(page, serve):
    server = serve("--web=0", "--max-per-address=1")
    server.admin()
    page.goto(server.web)
    expect(page.locator("#status")).to_have_text("Server full")


def test_more_tabs_than_a_browser_has_connections_are_live_and_the_last_drives(page, serve):
    server = serve("--web=0", "--interval=3600")
    tabs = [page.context.new_page() for _ in range(7)]
    for tab in tabs:
        tab.goto(server.web)
    outcome = driving(page, server)
    page.keyboard.press("ArrowUp")
    expect(outcome).to_have_text("Sped up to 10 km/h.")
    for tab in tabs:
        expect(tab.locator("#speed")).to_have_text("10")
        expect(tab.locator("#status")).to_have_text("Live")


HIDE = """hidden => {
    Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
    document.dispatchEvent(new Event("visibilitychange"));
}"""


def test_a_hidden_tab_is_paused_and_catches_up_when_shown(page, serve):
    server = serve("--web=0", "--interval=3600")
    outcome = driving(page, server)
    page.evaluate(HIDE, True)  # Playwright keeps every tab visible.
    expect(page.locator("#status")).to_have_text("Paused")
    server.admin().ask("CMD|SPEED UP")
    page.evaluate(HIDE, False)
    page.keyboard.press("ArrowUp")
    expect(outcome).to_have_text("Sped up to 20 km/h.")
    expect(page.locator("#status")).to_have_text("Live")


def test_clicks_that_are_held_up_are_dropped(page, serve):
    server, held = serve("--web=0"), []
    outcome = driving(page, server)
    page.route(
        "**/control",
        lambda route: held.append(route) if '"at"' in route.request.post_data else route.fallback(),
    )
    page.keyboard.press("ArrowUp")
    page.keyboard.press("ArrowLeft")
    expect(outcome).to_have_text("Dropped: it could not be sent in time. “Turn left” has not run.")
    (route,) = held
    click = route.request.post_data_json
    route.continue_(post_data=click | {"at": click["at"] - 1})  # This saves a second of waiting.
    expect(outcome).to_contain_text(
        "has not run. Dropped: it reached the server too late. “Speed up” has not run."
    )
    assert server.admin().line().startswith("TELEM|0.0:100:")


def test_without_the_servers_word_nothing_is_called_refused_or_done(page, serve):
    outcome = driving(page, serve("--web=0"))
    ours = {"X-VATP-Time": "0"}
    for fail in (
        lambda route: route.abort(),
        lambda route: route.fulfill(status=502, body="<h1>Bad Gateway</h1>"),
        lambda route: route.fulfill(status=401, json={"error": "a proxy's"}),
        lambda route: route.fulfill(status=200, json={}),
        lambda route: route.fulfill(status=504, json={"error": "no answer"}, headers=ours),
    ):
        page.route("**/control", fail)
        page.get_by_role("button", name="Speed up").click()
        expect(outcome).to_have_text(re.compile("^Not confirmed: .* may or may not have run.$"))
        page.get_by_role("button", name="Log out").click()
        expect(outcome).to_contain_text("You may still be logged in")
    page.unroute("**/control")
    page.get_by_role("button", name="Log out").click()
    expect(page.locator("#login")).to_be_visible()


NGINX = """
daemon off; master_process off; pid pid; error_log stderr notice; events {}
http {
    access_log off; client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t;
    uwsgi_temp_path t; scgi_temp_path t;
    server {
        listen 127.0.0.1:PORT;
        location / { proxy_pass http://127.0.0.1:PORT/second/; }
        location /second/ { proxy_pass WEB; }
        location /van { proxy_pass WEB; }
        location /other { default_type text/html; return 200 "Hello"; }
        location /car/ {
            auth_basic car; auth_basic_user_file users;
            proxy_set_header X-Forwarded-For 203.0.113.9;
            proxy_pass WEB;
        }
    }
}
"""


@needs("nginx")
def test_behind_one_nginx_or_two_an_admin_drives_and_another_site_does_not(page, serve, tmp_path):
    server, (port,) = serve("--web=0", "--trusted-proxy=127.0.0.1"), free_ports()
    (tmp_path / "users").write_text("guest:{PLAIN}door\n")
    (tmp_path / "conf").write_text(NGINX.replace("PORT", str(port)).replace("WEB", server.web))
    with Process(["nginx", "-p", tmp_path, "-c", "conf", "-e", "stderr"]) as nginx:
        wait_for_port(nginx, port)
        page.goto(f"http://c.test:{port}/van")
        expect(page.locator("#status")).to_have_text("Live")
        for url, speed in [(f"a.test:{port}/", 10), (f"guest:door@b.test:{port}/car/", 20)]:
            page.goto(f"http://{url}")
            expect(page.locator("#status")).to_have_text("Live")
            log_in(page)
            page.get_by_role("button", name="Speed up").click()
            expect(page.locator("#outcome")).to_have_text(f"Sped up to {speed} km/h.")
        server.wait_for(r"\[203.0.113.9:0\] \[admin1\] \[REQ\] CMD")
        token = page.evaluate("sessionStorage.token")
        page.goto(f"http://other.test:{port}/other")
        outcome = page.evaluate(ATTEMPT, [f"http://a.test:{port}/_/control", token])
    assert outcome == "rejected"
    assert server.admin().line().startswith("TELEM|20.0:")


def test_a_devices_reading_is_shown_as_people_write_it(page, serve):
    server = serve("--web=0")
    state = {"run": "a", "count": 1, "status": "live", "wait": 1, "actions": [], "keep": 2}
    state |= {"points": [[0, 1, 80, 20, 0, False], [1, 1, 80, None, 359.7, False]]}
    page.route("**/state?*", lambda route: route.fulfill(json=state, headers={"X-VATP-Time": "1"}))
    page.goto(server.web)
    expect(page.locator("#heading")).to_have_text("0° N")
    expect(page.locator("#temperature-arc")).to_have_css("visibility", "hidden")
    expect(page.locator("#temperature-chart")).to_have_accessible_name(re.compile("now unknown"))
    log_in(page)
    expect(page.get_by_text("This vehicle takes no commands.")).to_be_visible()
    expect(page.locator("#controls button:visible")).to_have_count(0)


def test_it_fits_a_phone_and_follows_the_dark_setting(page, serve):
    server = serve("--web=0")
    server.open("token").ask("LOGIN OBSERVER " + "n" * 500)
    page.set_viewport_size({"width": 340, "height": 700})
    page.emulate_media(color_scheme="dark")
    page.goto(server.web)
    log_in(page)
    expect(page.locator("#users tr")).to_have_count(1)
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    expect(page.locator("body")).to_have_css("background-color", "rgb(13, 17, 25)")


def test_another_sites_page_cannot_drive_with_the_demo_password(page, serve):
    victim = serve("--web=0")
    page.goto(victim.web)
    log_in(page)
    expect(page.locator("#controls")).to_be_visible()
    token = page.evaluate("sessionStorage.token")
    (port,) = free_ports()
    with Process(["python", "-um", "http.server", port, "-b", "127.0.0.1"], victim.folder) as site:
        site.wait_for("Serving")
        page.goto(f"http://localhost:{port}/")
    assert page.evaluate(ATTEMPT, [victim.web + "_/control", token]) == "rejected"
    page.evaluate(
        '([wire, body]) => fetch(wire, {method: "POST", body, mode: "no-cors"}).catch(() => 0)',
        [f"http://127.0.0.1:{victim.ports['colon']}/", "\nAUTH:ADMIN:1234\nCMD:SPEED_UP\n"],
    )
    victim.wait_for("that was an HTTP request")
    assert victim.admin().line().startswith("TELEM|0.0:100:")


def test_absent_values_show_as_unknown_and_an_action_that_needs_a_value_has_no_button(page, serve):
    load = f"--load={ROOT / 'examples' / 'nmea.py'}"
    upstream = serve(load, "--port=0", "--web=0")
    page.goto(upstream.web)
    log_in(page)
    expect(page.locator("#further button")).to_have_text(["Recharge", "Stop"])
    page.goto(serve(load, f"--upstream={upstream.url('nmea', '')}", "--web=0").web)
    expect(page.locator("#speed")).to_have_text("0")
    expect(page.locator("#battery")).to_have_text("\N{EN DASH}")
    expect(page.locator("#battery-chart")).to_have_accessible_name("No data")
    expect(page.locator(".gauge.battery.low")).to_have_count(0)
