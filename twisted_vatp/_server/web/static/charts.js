// A line chart of { time, value, followsGap } points, drawn at the size that the page gives its <svg>.

const MARGIN = { left: 32, right: 6, top: 12, bottom: 22 };
const SHORT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

function shape(name, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return element;
}

export function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

// No line is drawn across an outage or an absent value, since nothing is known of that time.
function unbrokenRuns(points) {
  const runs = [[]];
  for (const { time, value, followsGap } of points) {
    if (followsGap || value === null) runs.push([]);
    if (value !== null) runs.at(-1).push([time, value]);
  }
  return runs.filter((run) => run.length);
}

// The axis spans whole multiples of `step`, and includes `floor` if there is one.
export function drawChart(svg, points, { step, floor }) {
  const { width, height } = svg.getBoundingClientRect();
  const values = points.map(({ value }) => value).filter((value) => value !== null);
  if (!values.length) {
    svg.setAttribute("aria-label", "No data");
    svg.replaceChildren(shape("text", { x: width / 2, y: height / 2, "text-anchor": "middle" }, "No data"));
    return;
  }
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const low = floor ?? Math.floor(least / step) * step;
  const high = Math.max(low + step, Math.ceil(most / step) * step);
  const { time: end, value: latest } = points.at(-1);
  const span = Math.max(10, end - points[0].time);
  const [left, right, bottom] = [MARGIN.left, width - MARGIN.right, height - MARGIN.bottom];
  const x = (time) => right - ((end - time) / span) * (right - left);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - MARGIN.top);

  const grid = [low, (low + high) / 2, high].flatMap((value) => [
    shape("line", { x1: left, x2: right, y1: y(value), y2: y(value) }),
    shape("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, SHORT.format(value)),
  ]);
  const traces = unbrokenRuns(points).flatMap((run) => {
    const line = `M${run.map(([time, value]) => `${x(time).toFixed(1)} ${y(value).toFixed(1)}`).join("L")}`;
    return [
      shape("path", { class: "area", d: `${line}V${bottom}H${x(run[0][0])}z` }),
      shape("path", { class: "trace", d: `${line}h0` }), // A run of one point is a dot.
    ];
  });
  svg.setAttribute("aria-label", `From ${least} to ${most} over ${duration(span)}; now ${latest ?? "unknown"}`);
  svg.replaceChildren(
    ...grid,
    ...traces,
    ...(latest !== null ? [shape("circle", { cx: right, cy: y(latest), r: 3.5 })] : []),
    shape("text", { x: left, y: height - 4 }, `−${duration(span)}`),
    shape("text", { x: right, y: height - 4, "text-anchor": "end" }, "latest"),
  );
}
