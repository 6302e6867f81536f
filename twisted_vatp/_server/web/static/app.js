// The live half of the page: gauges, charts and spellings, fed by polling.

import { call, randomId, serverTime, whileVisible } from "./api.js";
import { drawChart, duration } from "./charts.js";
import { showActions, startDriving } from "./drive.js";

const STATUS = {
  live: ["Live", ""],
  waiting: ["Waiting", "Connected, and waiting for the vehicle's first reading."],
  stale: ["Stale", "The vehicle has stopped reporting. What you see is its last reading."],
  away: ["Vehicle away", "The upstream vehicle is out of reach. The server keeps trying."],
  full: ["Server full", "The server has no room for another viewer. This page keeps trying."],
  gone: ["Server gone", "The server does not answer. This page will pick up again by itself."],
  paused: ["Paused", ""],
};
const POINTS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];
const SILENCE_MS = 5000;
const RETRY_MS = 1000;
const FULL_RETRY_MS = 5000;

const byId = (id) => document.getElementById(id);

let history = []; // of { time, speed, battery, temperature, heading }
let needleAngle = 0;
let position = {}; // The server sends only what is newer than this.
sessionStorage.tab ??= randomId(); // A reload keeps the tab's place among the viewers.

function showGauge(name, value, decimals, low, high) {
  const share = value === null ? 0 : Math.min(1, Math.max(0, (value - low) / (high - low)));
  byId(name).textContent = value === null ? "–" : value.toFixed(decimals);
  byId(`${name}-arc`).style.strokeDasharray = `${100 * share} 200`;
  byId(`${name}-arc`).style.visibility = value === null ? "hidden" : ""; // or its round end shows
}

function showMotion({ speed, heading }) {
  if (speed !== null) {
    const top = Math.max(100, speed, ...history.map((point) => point.speed));
    showGauge("speed", speed, Number.isInteger(speed) ? 0 : 1, 0, top);
  }
  if (heading !== null) {
    byId("heading").textContent = `${Math.round(heading) % 360}° ${POINTS[Math.round(heading / 45) % 8]}`;
    needleAngle += ((((heading - needleAngle) % 360) + 540) % 360) - 180; // the short way round
    byId("needle").style.rotate = `${needleAngle}deg`;
  }
}

function showReading(reading) {
  showMotion(reading);
  if (reading.speed === null) showGauge("speed", null);
  if (reading.heading === null) byId("heading").textContent = "–";
  byId("needle").style.visibility = reading.heading === null ? "hidden" : "";
  showGauge("battery", reading.battery, 0, 0, 100);
  showGauge("temperature", reading.temperature, 1, -10, 50);
  document.querySelector(".gauge.battery").classList.toggle("low", reading.battery !== null && reading.battery < 10);
}

function showCharts() {
  const series = (name) => history.filter((p) => p[name] !== null).map((p) => [p.time, p[name]]);
  const times = [history[0]?.time, history.at(-1)?.time];
  drawChart(byId("speed-chart"), series("speed"), times, { step: 20, floor: 0 });
  drawChart(byId("battery-chart"), series("battery"), times, { step: 100, floor: 0 });
  drawChart(byId("temperature-chart"), series("temperature"), times, { step: 2 });
  byId("span").textContent = `${history.length} reading${history.length === 1 ? "" : "s"}`;
}

function showNamed(id, values) {
  const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  const rows = Object.entries(values).map(([name, line]) => [element("dt", name), element("dd", line)]);
  byId(id).replaceChildren(...rows.flat());
}

function showStatus(status, age = null) {
  byId("age").textContent = age === null ? "" : `Read ${age < 1 ? "just now" : `${duration(age)} ago`}`;
  if (document.body.dataset.status === status) return; // or screen readers would say it again
  document.body.dataset.status = status;
  [byId("status").textContent, byId("notice").textContent] = STATUS[status];
  byId("notice").hidden = !STATUS[status][1];
}

function showState({ points, keep, spellings, extras, actions, status }) {
  const fresh = points.map(([time, speed, battery, temperature, heading]) => (
    { time, speed, battery, temperature, heading }
  ));
  if (fresh.length) {
    history = history.concat(fresh).slice(-keep);
    showReading(history.at(-1));
    showNamed("spellings", spellings);
    showNamed("extras", extras);
    byId("more").hidden = !Object.keys(extras).length;
    showCharts();
  }
  showActions(actions);
  showStatus(status, keep ? serverTime() - history.at(-1).time : null);
}

// The result is the time to wait before the next poll.
async function poll(signal) {
  const query = new URLSearchParams({ tab: sessionStorage.tab, ...position });
  const { code, body } = await call(`_/state?${query}`, SILENCE_MS);
  if (signal.aborted) return 0;
  if (code === 200) {
    position = { run: body.run, count: body.count };
    showState(body);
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
startDriving(showMotion);
whileVisible(poll);
