// Driving, by the buttons and the arrow keys. The page sends only what was meant.

import { randomId, serverTime, sleep } from "./api.js";
import { ask, startLogins, token } from "./login.js";
import { tell } from "./outcome.js";

const KEYS = { ArrowUp: "speed-up", ArrowDown: "slow-down", ArrowLeft: "turn-left", ArrowRight: "turn-right" };
const DONE = {
  "speed-up": "Sped up",
  "slow-down": "Slowed down",
  "turn-left": "Turned left",
  "turn-right": "Turned right",
  recharge: "Recharged",
  stop: "Stopped",
};
const TOO_LATE = 412;
const OUT_OF_REACH = 424;
const REACTION_MS = 800; // Until then, a hand may still aim at what was there before.
const QUEUE_MS = 2500; // After 3 s the server would drop the click.

const byId = (id) => document.getElementById(id);
const buttonFor = (action) => document.querySelector(`[data-action="${action}"]`);

const label = (action) => action[0].toUpperCase() + action.slice(1).replaceAll("-", " ");

let shownActions;
let holding;

// Buttons that have just appeared or moved take no click, such as the second of a double click.
function holdButtons() {
  byId("buttons").disabled = true;
  clearTimeout(holding);
  holding = setTimeout(() => (byId("buttons").disabled = false), REACTION_MS);
}

function isInSight(button) {
  const { x, y, width, height } = button.getBoundingClientRect();
  return button.contains(document.elementFromPoint(x + width / 2, y + height / 2));
}

// The page shows a button for each action that the vehicle takes. A button keeps its place for good.
export function showActions(actions) {
  if (shownActions === actions.join()) return;
  shownActions = actions.join();
  holdButtons();
  for (const action of actions.filter((each) => !buttonFor(each))) {
    const button = Object.assign(document.createElement("button"), { textContent: label(action) });
    button.dataset.action = action;
    byId("further").append(button);
  }
  for (const button of byId("buttons").elements) {
    button.style.visibility = actions.includes(button.dataset.action) ? "" : "hidden";
  }
  const hasArrows = Object.values(KEYS).some((action) => actions.includes(action));
  if (hasArrows) byId("pad").hidden = false;
  byId("keys").hidden = !hasArrows;
  byId("no-commands").hidden = actions.length > 0;
}

function success(action, { speed, heading }) {
  let effect = "";
  if (/^turn-(left|right)$/.test(action) && heading !== null) effect = ` to ${Math.round(heading) % 360}°`;
  if (/^(speed-up|slow-down)$/.test(action) && speed !== null) effect = ` to ${Number(speed.toFixed(1))} km/h`;
  return `${DONE[action] ?? `Done: ${label(action)}`}${effect}.`;
}

// Only a code from 400 to 499 promises that the command has not run.
function failure(action, { code, error }) {
  const name = `“${label(action)}”`;
  if (code === TOO_LATE) return `Dropped: ${error}. ${name} has not run.`;
  if (code >= 400 && code < 500) return `Refused: ${error}.`;
  return `Not confirmed: ${name} may or may not have run.`;
}

// Commands go one at a time, so that quick key presses reach the vehicle in their order.
async function send(action, clickedAt, earlier) {
  const at = serverTime(clickedAt);
  const reachable = !Number.isNaN(at) && document.body.dataset.status !== "gone";
  const inTime = reachable && (await Promise.race([earlier.then(() => true), sleep(QUEUE_MS)]));
  return inTime ? ask({ drive: action, at, id: randomId() }) : { code: TOO_LATE, error: "it could not be sent in time" };
}

// `showResult` gets the speed and heading after each command, or nulls where they are not known.
export function startDriving(showResult) {
  let queue = Promise.resolve();
  let unanswered = 0;
  let scrolledAt = -Infinity;
  const failures = new Map(); // In a burst of clicks, one outcome must not hide another's failure.

  async function drive(action, clickedAt) {
    if (!unanswered++) {
      failures.clear();
      tell("");
    }
    const sent = send(action, clickedAt, queue);
    queue = queue.then(() => sent);
    const reply = await sent;
    unanswered--;
    const done = reply.code === 200;
    if (done) showResult(reply);
    else failures.set(failure(action, reply), reply.code);
    const text = [...failures.keys(), done ? success(action, reply) : ""].join(" ").trim();
    const refused = failures.size > 0;
    tell(text, { refused, ofAnOutage: refused && [...failures.values()].every((code) => code === OUT_OF_REACH) });
  }

  byId("controls").addEventListener("click", (event) => {
    const button = event.target.closest("[data-action]");
    // The space bar presses the button that has the focus, wherever that is. So a click leaves it none.
    if (button && (event.detail || isInSight(button))) drive(button.dataset.action, event.timeStamp);
    if (event.detail) byId("controls").focus({ preventScroll: true });
  });
  document.addEventListener("keydown", (event) => {
    const modified = event.altKey || event.ctrlKey || event.metaKey || event.shiftKey;
    if (!token() || !KEYS[event.key] || modified || event.target.closest("input, .scroll")) return;
    const button = buttonFor(KEYS[event.key]);
    // Whoever scrolls to the pad by the keys may press once too often.
    if (!isInSight(button)) {
      if (button.offsetParent && !button.style.visibility) scrolledAt = event.timeStamp;
      return;
    }
    if (event.timeStamp < scrolledAt + REACTION_MS) return;
    event.preventDefault();
    if (event.repeat) return;
    button.classList.add("pressed");
    setTimeout(() => button.classList.remove("pressed"), 150);
    drive(KEYS[event.key], event.timeStamp);
  });
  document.addEventListener("scroll", ({ timeStamp }) => {
    if (timeStamp < scrolledAt + REACTION_MS) scrolledAt = timeStamp;
  });
  startLogins(() => {
    holdButtons();
    byId("controls").focus({ preventScroll: true }); // On a button, a second Enter would drive.
  });
}
