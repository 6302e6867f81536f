// The live half of the page: gauges, charts and spellings, fed by server-sent events.

import { drawChart, duration } from "./charts.js";
import { ownURL, startDriving } from "./drive.js";

const STATUS = {
  live: ["Live", ""],
  waiting: ["Waiting", "Connected, and waiting for the vehicle's first reading."],
  stale: ["Stale", "The vehicle has stopped reporting. What you see is its last reading."],
  away: ["Vehicle away", "The upstream vehicle is out of reach. The server keeps trying."],
  full: ["Server full", "The server has no room for another viewer. This page keeps trying."],
  gone: ["Server gone", "The server does not answer. This page will pick up again by itself."],
};
const POINTS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];
const SILENCE_MS = 5000; // the server sends something every second
const RETRY_MS = 1000;
const FULL_RETRY_MS = 10000;

const byId = (id) => document.getElementById(id);

let history = []; // of { time, speed, battery, temperature, heading }
let needleAngle = 0;
let source;
let watchdog;

function showGauge(name, value, decimals, low, high) {
  const share = value === null ? 0 : Math.min(1, Math.max(0, (value - low) / (high - low)));
  byId(name).textContent = value === null ? "–" : value.toFixed(decimals);
  byId(`${name}-arc`).style.strokeDasharray = `${100 * share} 200`;
}

function showMotion({ speed, heading }) {
  if (speed !== null) {
    const top = Math.max(100, speed, ...history.map((point) => point.speed));
    showGauge("speed", speed, Number.isInteger(speed) ? 0 : 1, 0, top);
  }
  if (heading !== null) {
    byId("heading").textContent = `${Math.round(heading)}° ${POINTS[Math.round(heading / 45) % 8]}`;
    needleAngle += ((((heading - needleAngle) % 360) + 540) % 360) - 180; // the short way round
    byId("needle").style.rotate = `${needleAngle}deg`;
  }
}

function showReading(reading) {
  showMotion(reading);
  if (reading.heading === null) byId("heading").textContent = "–";
  byId("needle").style.visibility = reading.heading === null ? "hidden" : "";
  showGauge("battery", reading.battery, 0, 0, 100);
  showGauge("temperature", reading.temperature, 1, -10, 50);
  document.querySelector(".gauge.battery").classList.toggle("low", reading.battery < 10);
}

function showCharts() {
  const series = (name) => history.filter((p) => p[name] !== null).map((p) => [p.time, p[name]]);
  drawChart(byId("speed-chart"), series("speed"), { step: 20, floor: 0 });
  drawChart(byId("battery-chart"), series("battery"), { step: 100, floor: 0 });
  drawChart(byId("temperature-chart"), series("temperature"), { step: 2 });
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
  byId("notice").hidden = status === "live";
}

function receive(event) {
  const { points, keep, spellings, extras, stops, status, age } = JSON.parse(event.data);
  const fresh = points.map(([time, speed, battery, temperature, heading]) => (
    { time, speed, battery, temperature, heading }
  ));
  if (fresh.length) {
    history = (event.type === "history" ? fresh : history.concat(fresh)).slice(-keep);
    showReading(history.at(-1));
    showNamed("spellings", spellings);
    showNamed("extras", extras);
    byId("more").hidden = !Object.keys(extras).length;
    showCharts();
  }
  byId("stop").hidden = !stops;
  showStatus(status, age);
  reconnectAfter(SILENCE_MS);
}

// EventSource gives up after some errors, and never notices a server that only falls silent.
function reconnectAfter(delay, status = "gone") {
  clearTimeout(watchdog);
  watchdog = setTimeout(() => {
    showStatus(status);
    listen();
  }, delay);
}

// A server that refuses its events and still answers is full. A proxy's error is the same for both.
const isFull = () => fetch(ownURL("_/events"), { method: "HEAD" }).then(({ ok }) => ok, () => false);

function listen() {
  source?.close();
  source = new EventSource(ownURL("_/events"));
  source.addEventListener("history", receive);
  source.addEventListener("points", receive);
  source.addEventListener("error", async ({ target }) => {
    const refused = target.readyState === EventSource.CLOSED; // by a status, which it does not tell
    target.close();
    const full = refused && (await isFull());
    if (target !== source) return;
    showStatus(full ? "full" : "gone");
    reconnectAfter(full ? FULL_RETRY_MS * (0.5 + Math.random()) : RETRY_MS, full ? "full" : "gone");
  });
  reconnectAfter(SILENCE_MS);
}

new ResizeObserver(showCharts).observe(document.querySelector(".charts"));
startDriving(showMotion);
listen();
