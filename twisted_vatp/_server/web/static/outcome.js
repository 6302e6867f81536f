// The line that says what came of the last login or command. It is only ever set as text.

const line = document.getElementById("outcome");
let isLasting = false;

// A `lasting` text still matters after an outage has ended.
export function tell(text, { refused = false, lasting = false } = {}) {
  line.textContent = text;
  line.classList.toggle("refused", refused);
  isLasting = lasting || !refused;
}

export function forgetOutage() {
  if (!isLasting) tell("");
}
