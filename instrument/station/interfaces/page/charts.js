// The Pareto and drift charts, as SVG in screen pixels.

function draw(svg, tag, attributes, text = "") {
  const node = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return svg.appendChild(node);
}

const label = (svg, x, y, text, anchor = "middle") => draw(svg, "text", { x, y, "text-anchor": anchor }, text);

// Empties the chart. Its size, or nothing when there is nothing to draw.
function begin(svg, count, emptyText) {
  svg.replaceChildren();
  const { width, height } = svg.getBoundingClientRect();
  if (!count) label(svg, width / 2, height / 2, emptyText);
  return count && width ? { width, height } : null;
}

export function pareto(svg, kinds) {
  const size = begin(svg, kinds.length, "No defects");
  if (!size) return;
  const total = kinds.reduce((sum, [, count]) => sum + count, 0);
  const base = size.height - 22, right = size.width - 46, step = right / Math.max(kinds.length, 4);
  const y = (count) => base - (count / total) * (base - 18);
  for (const share of [0, 0.5, 1]) {
    draw(svg, "line", { class: "rule", x1: 0, x2: right, y1: y(share * total), y2: y(share * total) });
    label(svg, size.width, y(share * total) + 4, `${100 * share} %`, "end");
  }
  let sum = 0;
  const points = kinds.map(([kind, count], n) => {
    const x = (n + 0.5) * step;
    draw(svg, "rect", { class: "bar", x: x - 0.35 * step, y: y(count), width: 0.7 * step, height: base - y(count) });
    label(svg, x, base + 17, kind.replace("_", " "));
    label(svg, x - 0.2 * step, y(count) - 5, count);
    return `${x},${y((sum += count))}`;
  });
  draw(svg, "polyline", { class: "total", points: points.join(" ") });
}

export function drift(svg, history) {
  const entries = history.filter((entry) => entry.jnd !== null).reverse();
  const size = begin(svg, entries.length, "No measurements");
  if (!size) return;
  const left = 92, band = (size.height - 16) / 2;
  const x = (n) => left + 8 + (n / Math.max(entries.length - 1, 1)) * (size.width - left - 16);
  [["jnd", "JND"], ["luminance_cd_m2", "cd/m²"]].forEach(([key, unit], row) => {
    const values = entries.map((entry) => entry[key]);
    const least = Math.min(...values), most = Math.max(...values);
    // A fixed least span keeps noise from looking like drift.
    const [low, high] = row ? [least * 0.98, most * 1.02] : [0, Math.max(1, Math.ceil(most))];
    const y = (value) => row * band + 8 + ((high - value) / (high - low || 1)) * (band - 26);
    label(svg, 0, y((low + high) / 2) + 4, unit, "start");
    for (const tick of [low, (low + high) / 2, high]) {
      draw(svg, "line", { class: "rule", x1: left, x2: size.width, y1: y(tick), y2: y(tick) });
      label(svg, left - 6, y(tick) + 4, Number(tick.toPrecision(4)), "end");
    }
    entries.forEach((entry, n) => {
      const mark = entry.purpose === "panel"
        ? draw(svg, "circle", { class: "panel", cx: x(n), cy: y(values[n]), r: 3 })
        : draw(svg, "path", { class: "golden", d: `M${x(n)},${y(values[n]) - 7}l7,7l-7,7l-7,-7z` });
      draw(mark, "title", {}, `${entry.serial}: ${values[n].toPrecision(4)} ${unit}`);
    });
  });
  label(svg, left, size.height - 3, when(entries[0].time_utc), "start");
  label(svg, size.width, size.height - 3, when(entries.at(-1).time_utc), "end");
}

// In the operator's own time zone, with the date unless it is today.
export function when(timeUtc) {
  const time = new Date(timeUtc);
  return time.toDateString() === new Date().toDateString() ? time.toLocaleTimeString() : time.toLocaleString();
}
