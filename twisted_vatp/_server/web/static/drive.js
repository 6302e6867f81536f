// Logging in, driving, and the list of users. What the server sends is only ever set as text.

import { call, randomId, serverTime, sleep, whileVisible } from "./api.js";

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
const USERS_EVERY_MS = 2000;
const PATIENCE_MS = 10000;
const QUEUE_MS = 2500; // After 3 s the server would drop the click.

const byId = (id) => document.getElementById(id);
const token = () => sessionStorage.getItem("token");
const buttonFor = (action) => document.querySelector(`[data-action="${action}"]`);

const label = (action) => action[0].toUpperCase() + action.slice(1).replaceAll("-", " ");

let shownActions;

// The page has a button for each action that the vehicle takes, and for no other.
export function showActions(actions) {
  if (shownActions === actions.join()) return;
  shownActions = actions.join();
  const arrows = Object.values(KEYS);
  for (const action of arrows) buttonFor(action).hidden = !actions.includes(action);
  const further = actions.filter((action) => !arrows.includes(action)).map((action) => {
    const button = Object.assign(document.createElement("button"), { textContent: label(action) });
    button.dataset.action = action;
    return button;
  });
  byId("further").replaceChildren(...further);
  byId("keys").hidden = further.length === actions.length;
  byId("no-commands").hidden = actions.length > 0;
}

async function ask(request) {
  const { code, body } = await call("_/control", PATIENCE_MS, {
    method: "POST",
    headers: { "Content-Type": "application/json", "X-VATP-Token": token() ?? "none" },
    body: JSON.stringify(request),
  });
  return { ...body, code };
}

function tell(text, refused = false) {
  byId("outcome").textContent = text;
  byId("outcome").classList.toggle("refused", refused);
}

function setToken(value) {
  if (value) sessionStorage.setItem("token", value);
  else sessionStorage.removeItem("token");
  byId("login").hidden = Boolean(value);
  for (const id of ["controls", "account", "people"]) byId(id).hidden = !value;
  byId("users").replaceChildren();
}

async function listUsers() {
  const used = token();
  if (!used) return;
  const { code, you, count, users } = await ask({ do: "users" });
  if (used !== token()) return;
  if (code === 401) {
    setToken(null);
    tell("Your login has ended.", true);
  }
  if (!users) return;
  byId("you").textContent = you;
  byId("count").textContent =
    count > users.length ? `the first ${users.length} of ${count}` : `${count} client${count === 1 ? "" : "s"}`;
  byId("users").replaceChildren();
  for (const user of users) {
    const row = byId("users").insertRow();
    for (const text of user) row.insertCell().textContent = text;
    row.cells[0].title = user[0]; // A very long name is cut short.
  }
}

async function logIn(event) {
  event.preventDefault();
  const { user, password } = event.target.elements;
  const reply = await ask({ do: "login", user: user.value.trim(), password: password.value });
  password.value = "";
  if (!reply.token) {
    tell(`Not logged in: ${reply.code === 401 ? "wrong admin name or password" : reply.error}.`, true);
    password.focus();
    return;
  }
  setToken(reply.token);
  tell("");
  byId("controls").focus(); // not a button, or a second Enter would drive
  listUsers();
}

async function logOut() {
  tell("Logging out…");
  const { code, error } = await ask({ do: "logout" });
  if (code !== 200) {
    tell(`You may still be logged in: ${error}. Try again.`, true);
    return;
  }
  setToken(null);
  tell("");
  byId("login").elements.user.focus();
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

// `showState` gets the speed and heading after each command, or nulls where they are not known.
export function startDriving(showState) {
  let queue = Promise.resolve();
  let unanswered = 0;
  const failures = new Set(); // In a burst of clicks, one outcome must not hide another's failure.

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
    if (done) showState(reply);
    else failures.add(failure(action, reply));
    tell([...failures, done ? success(action, reply) : ""].join(" ").trim(), failures.size > 0);
  }

  byId("controls").addEventListener("click", (event) => {
    const button = event.target.closest("[data-action]");
    if (button) drive(button.dataset.action, event.timeStamp);
  });
  document.addEventListener("keydown", (event) => {
    const modified = event.altKey || event.ctrlKey || event.metaKey || event.shiftKey;
    if (!token() || !KEYS[event.key] || modified || event.target.closest("input, .scroll")) return;
    event.preventDefault();
    const button = buttonFor(KEYS[event.key]);
    if (event.repeat || button.hidden) return;
    button.classList.add("pressed");
    setTimeout(() => button.classList.remove("pressed"), 150);
    drive(KEYS[event.key], event.timeStamp);
  });
  byId("login").addEventListener("submit", logIn);
  byId("logout").addEventListener("click", logOut);
  setToken(token());
  whileVisible(() => listUsers().then(() => USERS_EVERY_MS));
}
