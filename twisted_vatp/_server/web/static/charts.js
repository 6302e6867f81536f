// A line chart of [seconds, value] pairs, drawn at the size that the page gives its <svg>.

const MARGIN = { left: 32, right: 6, top: 12, bottom: 22 };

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

// No line is drawn across an outage, since nothing is known of that time.
function unbrokenRuns(points) {
  const gaps = points.slice(1).map(([time], index) => time - points[index][0]);
  const usual = [...gaps].sort((a, b) => a - b)[Math.floor(gaps.length / 2)];
  const runs = [[points[0]]];
  gaps.forEach((gap, index) => {
    if (gap > Math.max(25, 4 * usual)) runs.push([]);
    runs.at(-1).push(points[index + 1]);
  });
  return runs;
}

// The axis spans whole multiples of `step`, and includes `floor` if there is one.
export function drawChart(svg, points, [start, end], { step, floor }) {
  const { width, height } = svg.getBoundingClientRect();
  if (!points.length) {
    svg.setAttribute("aria-label", "No data");
    svg.replaceChildren(shape("text", { x: width / 2, y: height / 2, "text-anchor": "middle" }, "No data"));
    return;
  }
  const values = points.map(([, value]) => value);
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const low = floor ?? Math.floor(least / step) * step;
  const high = Math.max(low + step, Math.ceil(most / step) * step);
  const [last, latest] = points.at(-1);
  const isCurrent = last === end; // The newest readings may lack this value.
  const span = Math.max(10, end - start);
  const [left, right, bottom] = [MARGIN.left, width - MARGIN.right, height - MARGIN.bottom];
  const x = (time) => right - ((end - time) / span) * (right - left);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - MARGIN.top);

  const grid = [low, (low + high) / 2, high].flatMap((value) => [
    shape("line", { x1: left, x2: right, y1: y(value), y2: y(value) }),
    shape("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, value),
  ]);
  const traces = unbrokenRuns(points).flatMap((run) => {
    const line = `M${run.map(([time, value]) => `${x(time).toFixed(1)} ${y(value).toFixed(1)}`).join("L")}`;
    return [
      shape("path", { class: "area", d: `${line}V${bottom}H${x(run[0][0])}z` }),
      shape("path", { class: "trace", d: line }),
    ];
  });
  svg.setAttribute("aria-label", `From ${least} to ${most} over ${duration(span)}; now ${isCurrent ? latest : "unknown"}`);
  svg.replaceChildren(
    ...grid,
    ...traces,
    ...(isCurrent ? [shape("circle", { cx: right, cy: y(latest), r: 3.5 })] : []),
    shape("text", { x: left, y: height - 4 }, `−${duration(span)}`),
    shape("text", { x: right, y: height - 4, "text-anchor": "end" }, "latest"),
  );
}
