// Logging in, driving, and the list of users. What the server sends is only ever set as text.

const KEYS = { ArrowUp: "speed-up", ArrowDown: "slow-down", ArrowLeft: "turn-left", ArrowRight: "turn-right" };
const DONE = {
  "speed-up": "Sped up",
  "slow-down": "Slowed down",
  "turn-left": "Turned left",
  "turn-right": "Turned right",
  recharge: "Recharged",
  stop: "Stopped",
};
const USERS_EVERY_MS = 2000;
const PATIENCE_MS = 10000;

const byId = (id) => document.getElementById(id);
const token = () => sessionStorage.getItem("token");

// The page's own address may hold a proxy's user and password, which fetch refuses.
export const ownURL = (path) => new URL(path, location.origin + location.pathname);

async function ask(body) {
  try {
    const response = await fetch(ownURL("_/control"), {
      method: "POST",
      headers: { "Content-Type": "application/json", "X-VATP-Token": token() ?? "none" },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    return { status: response.status, ...(await response.json()) };
  } catch {
    return { error: "the server does not answer" };
  }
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
  const { status, you, count, users } = await ask({ do: "users" });
  if (used !== token()) return;
  if (status === 401) {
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
  }
}

async function logIn(event) {
  event.preventDefault();
  const { user, password } = event.target.elements;
  const reply = await ask({ do: "login", user: user.value.trim(), password: password.value });
  password.value = "";
  if (!reply.token) {
    tell(`Not logged in: ${reply.status === 401 ? "wrong admin name or password" : reply.error}.`, true);
    password.focus();
    return;
  }
  setToken(reply.token);
  tell("");
  byId("controls").focus(); // not a button, or a second Enter would drive
  listUsers();
}

function logOut() {
  ask({ do: "logout" });
  setToken(null);
  tell("");
  byId("login").elements.user.focus();
}

async function drive(action, showState) {
  const reply = await ask({ do: action });
  if (reply.error) {
    tell(`Refused: ${reply.error}.`, true);
    return;
  }
  showState(reply);
  let effect = "";
  if (action.startsWith("turn") && reply.heading !== null) effect = ` to ${reply.heading}°`;
  if (/speed|slow/.test(action) && reply.speed !== null) effect = ` to ${reply.speed} km/h`;
  tell(`${DONE[action]}${effect}.`);
}

// `showState` gets the speed and heading after each command, or nulls where they are not known.
export function startDriving(showState) {
  // One at a time, so that quick key presses reach the vehicle in their order.
  let queue = Promise.resolve();
  for (const button of document.querySelectorAll("[data-action]")) {
    button.addEventListener("click", () => {
      queue = queue.then(() => drive(button.dataset.action, showState));
    });
  }
  document.addEventListener("keydown", (event) => {
    const modified = event.altKey || event.ctrlKey || event.metaKey || event.shiftKey;
    if (!token() || !KEYS[event.key] || modified || event.target.closest("input, .scroll")) return;
    event.preventDefault();
    if (event.repeat) return;
    const button = document.querySelector(`[data-action="${KEYS[event.key]}"]`);
    button.classList.add("pressed");
    setTimeout(() => button.classList.remove("pressed"), 150);
    button.click();
  });
  byId("login").addEventListener("submit", logIn);
  byId("logout").addEventListener("click", logOut);
  setToken(token());
  listUsers();
  setInterval(listUsers, USERS_EVERY_MS);
}
