// Requests to the server, and its clock. Every request is short, so all tabs can share a few connections.

let clockOffset = NaN;

export const randomId = () => crypto.getRandomValues(new Uint32Array(2)).join("-");
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

// This is the server's clock, in seconds, at one of our moments. It lags by the way of the last
// answer, so a click can look older to the server than it is, but never newer.
export const serverTime = (moment = performance.now()) => moment / 1000 + clockOffset;

// The code is 0 unless the server itself answered. A proxy's error says nothing of what it did.
export async function call(path, patience, options = {}) {
  try {
    // The page's own address may hold a proxy's user and password, which fetch refuses.
    const url = new URL(path, location.origin + new URL(document.baseURI).pathname);
    const response = await fetch(url, { ...options, signal: AbortSignal.timeout(patience) });
    const time = response.headers.get("X-VATP-Time");
    if (time) {
      clockOffset = time - performance.now() / 1000;
      return { code: response.status, body: await response.json() };
    }
  } catch {
    // A time-out, a lost connection and half an answer all tell us as little as a proxy does.
  }
  return { code: 0, body: { error: "the server does not answer" } };
}

// This repeats `step` while the tab is visible, and starts at once when it is shown. The step gets
// a signal that aborts when the tab is hidden, and returns the milliseconds until the next step.
export function whileVisible(step) {
  let shown;
  async function restart() {
    shown?.abort();
    if (document.hidden) return;
    const { signal } = (shown = new AbortController());
    // The waits vary, or viewers who came together would always ask together.
    while (!signal.aborted) await sleep((await step(signal)) * (0.8 + 0.4 * Math.random()));
  }
  document.addEventListener("visibilitychange", restart);
  restart();
}
