// The live half of the page: gauges, charts and spellings, fed by polling.

import { call, randomId, serverTime, whileVisible } from "./api.js";
import { drawChart, duration } from "./charts.js";
import { showActions, startDriving } from "./drive.js";
import { forgetOutage } from "./outcome.js";

const STATUS = {
  live: ["Live", ""],
  waiting: ["Waiting", "Connected, and waiting for a reading from the vehicle."],
  stale: ["Stale", "The vehicle has stopped reporting. What you see is its last reading."],
  away: ["Vehicle away", "The upstream vehicle is out of reach. The server keeps trying."],
  full: ["Server full", "The server has no room for another viewer. This page keeps trying."],
  gone: ["Server gone", "The server does not answer. This page will pick up again by itself."],
  paused: ["Paused", ""],
};
const POINTS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];
const NO_READING = { speed: null, battery: null, temperature: null, heading: null };
const SILENCE_MS = 5000;
const RETRY_MS = 1000;
const FULL_RETRY_MS = 5000;

const byId = (id) => document.getElementById(id);

let history = []; // of { time, speed, battery, temperature, heading, followsGap }
let about = {}; // This is what the server said of the newest reading.
let outdated = {}; // A command's result holds against the readings up to these times.
let needleAngle = 0;
let position = {}; // The server sends only what is newer than this.
sessionStorage.tab ??= randomId(); // A reload keeps the tab's place among the viewers.

function showGauge(name, value, decimals, low, high) {
  const share = value === null ? 0 : Math.min(1, Math.max(0, (value - low) / (high - low)));
  byId(name).textContent = value === null ? "–" : value.toFixed(decimals);
  byId(`${name}-arc`).style.strokeDasharray = `${100 * share} 200`;
  byId(`${name}-arc`).style.visibility = value === null ? "" : "visible";
}

const topSpeed = () => about.top ?? Math.max(100, ...history.map((point) => point.speed));

const SHOW = {
  speed: (speed) => showGauge("speed", speed, Number.isInteger(speed) ? 0 : 1, 0, topSpeed()),
  temperature: (temperature) => showGauge("temperature", temperature, 1, -10, 50),
  battery(battery) {
    showGauge("battery", battery, 0, 0, 100);
    document.querySelector(".gauge.battery").classList.toggle("low", battery !== null && battery < 10);
  },
  heading(heading) {
    byId("needle").style.visibility = heading === null ? "" : "visible";
    byId("heading").textContent =
      heading === null ? "–" : `${Math.round(heading) % 360}° ${POINTS[Math.round(heading / 45) % 8]}`;
    if (heading === null) return;
    needleAngle += ((((heading - needleAngle) % 360) + 540) % 360) - 180; // The needle takes the short way.
    byId("needle").style.rotate = `${needleAngle}deg`;
  },
};

function showReading(reading, { spellings = {}, extras = {} } = {}) {
  for (const [name, show] of Object.entries(SHOW)) {
    if (!(reading.time <= outdated[name])) show(reading[name]);
  }
  showNamed("spellings", spellings);
  showNamed("extras", extras);
  byId("more").hidden = !Object.keys(extras).length;
}

function showResult(result) {
  for (const name of ["speed", "heading"]) {
    // A poll may have brought a newer reading already.
    if (result[name] === null || history.at(-1)?.time > result.outdates) continue;
    outdated[name] = result.outdates;
    SHOW[name](result[name]);
  }
}

function showCharts() {
  const series = (name) => history.map((point) => ({ ...point, value: point[name] }));
  drawChart(byId("speed-chart"), series("speed"), { step: about.top ? about.top / 5 : 20, floor: 0 });
  drawChart(byId("battery-chart"), series("battery"), { step: 100, floor: 0 });
  drawChart(byId("temperature-chart"), series("temperature"), { step: 2 });
  byId("span").textContent = `${history.length} reading${history.length === 1 ? "" : "s"}`;
}

function showNamed(id, values) {
  const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  const rows = Object.entries(values).map(([name, line]) => [element("dt", name), element("dd", line)]);
  byId(id).replaceChildren(...rows.flat());
}

// A screen reader would say the same text again.
function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function showStatus(status, age = null) {
  const [name, notice] = STATUS[status];
  if (status === "live") forgetOutage(document.body.dataset.status !== "live");
  document.body.dataset.status = status;
  setText("age", age === null ? "" : age < 1 ? "Read just now" : `Read ${duration(age)} ago`);
  setText("status", name);
  setText("notice", status === "live" ? (about.warning ?? "") : notice);
}

function showState({ run, points, keep, actions, status, ...rest }) {
  const isAnotherRun = run !== position.run;
  if (isAnotherRun) [history, about, outdated] = [[], {}, {}];
  const fresh = points.map(([time, speed, battery, temperature, heading, followsGap]) => (
    { time, speed, battery, temperature, heading, followsGap }
  ));
  if (fresh.length) [history, about] = [history.concat(fresh).slice(-keep), rest];
  const hasNone = status === "waiting" || !history.length;
  if (hasNone) showReading(NO_READING);
  else if (fresh.length) showReading(history.at(-1), about);
  if (fresh.length || isAnotherRun) showCharts();
  showActions(actions);
  showStatus(status, hasNone ? null : serverTime() - history.at(-1).time);
}

// The result is the time to wait before the next poll.
async function poll(signal) {
  const query = new URLSearchParams({ tab: sessionStorage.tab, ...position });
  const { code, body } = await call(`_/state?${query}`, SILENCE_MS);
  if (signal.aborted) return 0;
  if (code === 200) {
    showState(body);
    position = { run: body.run, count: body.count };
    return 1000 * body.wait;
  }
  showStatus(code === 503 ? "full" : "gone");
  return code === 503 ? FULL_RETRY_MS : RETRY_MS;
}

// A browser slows or stops the timers of a hidden tab, which then could not take back its "Live".
function pauseIfHidden() {
  if (document.hidden) showStatus("paused");
}

new ResizeObserver(showCharts).observe(document.querySelector(".charts"));
document.addEventListener("visibilitychange", pauseIfHidden);
pauseIfHidden();
startDriving(showResult);
whileVisible(poll);
