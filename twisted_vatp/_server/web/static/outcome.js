// The line that says what came of the last login or command. It is only ever set as text.

const TIME_TO_READ_MS = 3000;

const line = document.getElementById("outcome");
let outageToldAt = Infinity;

// A text `ofAnOutage` says that the server or the vehicle is out of reach.
export function tell(text, { refused = false, ofAnOutage = false } = {}) {
  line.textContent = text;
  line.classList.toggle("refused", refused);
  outageToldAt = ofAnOutage ? performance.now() : Infinity;
}

// This is called while the page is live. A short outage may have fallen between two polls.
export function forgetOutage(hasJustEnded) {
  if (performance.now() >= outageToldAt + (hasJustEnded ? 0 : TIME_TO_READ_MS)) tell("");
}
