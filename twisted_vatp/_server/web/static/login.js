// Logging in and out, and the list of users. What the server sends is only ever set as text.

import { call, whileVisible } from "./api.js";
import { tell } from "./outcome.js";

const USERS_EVERY_MS = 2000;
const PATIENCE_MS = 10000;

const byId = (id) => document.getElementById(id);
export const token = () => sessionStorage.getItem("token");

export async function ask(request) {
  const { code, body } = await call("_/control", PATIENCE_MS, {
    method: "POST",
    headers: { "Content-Type": "application/json", "X-VATP-Token": token() ?? "none" },
    body: JSON.stringify(request),
  });
  return { ...body, code };
}

function setToken(value) {
  if (value) sessionStorage.setItem("token", value);
  else sessionStorage.removeItem("token");
  for (const id of ["login", "watching"]) byId(id).hidden = Boolean(value);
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
    tell("Your login has ended.", { refused: true });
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

// The result is whether it worked.
async function logIn(form) {
  const { user, password } = form.elements;
  const button = form.querySelector("button");
  button.disabled = true; // A double click is one login.
  const reply = await ask({ do: "login", user: user.value.trim(), password: password.value });
  button.disabled = false;
  password.value = "";
  if (!reply.token) {
    const why = reply.code === 401 ? "wrong admin name or password" : reply.error;
    tell(`Not logged in: ${why}.`, { refused: true, ofAnOutage: !reply.code });
    password.focus({ preventScroll: true });
    return false;
  }
  setToken(reply.token);
  tell("");
  listUsers();
  return true;
}

async function logOut() {
  tell("Logging out…");
  const { code, error } = await ask({ do: "logout" });
  if (code !== 200) {
    tell(`You may still be logged in: ${error}. Try again.`, { refused: true });
    return;
  }
  setToken(null);
  tell("");
  byId("login").elements.user.focus({ preventScroll: true });
}

export function startLogins(onLogin) {
  byId("login").addEventListener("submit", async (event) => {
    event.preventDefault();
    if (await logIn(event.target)) onLogin();
  });
  byId("logout").addEventListener("click", logOut);
  setToken(token());
  whileVisible(() => listUsers().then(() => USERS_EVERY_MS));
}
