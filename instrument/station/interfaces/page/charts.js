// The charts, as SVG in screen pixels.
import { kindName, t, when } from "./words.js";

function draw(svg, tag, attributes, text = "") {
  const node = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return svg.appendChild(node);
}

const label = (svg, x, y, text, anchor = "middle") => draw(svg, "text", { x, y, "text-anchor": anchor }, text);

const diamond = (svg, name, x, y, r) => draw(svg, "path", { class: name, d: `M${x},${y - r}l${r},${r}l${-r},${r}l${-r},${-r}z` });

// A rule across the chart at the lowest, middle and highest value.
function rules(svg, low, high, y, left, right) {
  for (const tick of new Set([low, (low + high) / 2, high])) {
    draw(svg, "line", { class: "rule", x1: left, x2: right, y1: y(tick), y2: y(tick) });
    label(svg, left - 6, y(tick) + 4, Number(tick.toPrecision(4)), "end");
  }
}

// Empties the chart. Its size, or nothing when there is nothing to draw.
function begin(svg, count, emptyText) {
  svg.replaceChildren();
  const { width, height } = svg.getBoundingClientRect();
  if (!count) label(svg, width / 2, height / 2, emptyText);
  return count && width ? { width, height } : null;
}

export function pareto(svg, kinds) {
  const size = begin(svg, kinds.length, t("No defects"));
  if (!size) return;
  const total = kinds.reduce((sum, [, count]) => sum + count, 0);
  const base = size.height - 37, right = size.width - 46, step = right / Math.max(kinds.length, 4);
  const y = (count) => base - (count / total) * (base - 18);
  for (const share of [0, 0.5, 1]) {
    draw(svg, "line", { class: "rule", x1: 0, x2: right, y1: y(share * total), y2: y(share * total) });
    label(svg, size.width, y(share * total) + 4, `${100 * share} %`, "end");
  }
  let sum = 0;
  const points = kinds.map(([kind, count], n) => {
    const x = (n + 0.5) * step;
    draw(svg, "rect", { class: "bar", x: x - 0.35 * step, y: y(count), width: 0.7 * step, height: base - y(count) });
    label(svg, x, base + 17 + 15 * (n % 2), kindName(kind));
    label(svg, x - 0.2 * step, y(count) - 5, count);
    return `${x},${y((sum += count))}`;
  });
  draw(svg, "polyline", { class: "total", points: points.join(" ") });
}

export function drift(svg, history) {
  const entries = history.filter((entry) => entry.jnd !== null).reverse();
  const size = begin(svg, entries.length, t("No measurements"));
  if (!size) return;
  const left = 92, band = (size.height - 16) / 2;
  const x = (n) => left + 8 + (n / Math.max(entries.length - 1, 1)) * (size.width - left - 16);
  [["jnd", "JND"], ["luminance_cd_m2", "cd/m²"]].forEach(([key, unit], row) => {
    const values = entries.map((entry) => entry[key]);
    const least = Math.min(...values), most = Math.max(...values);
    // A fixed least span keeps noise from looking like drift.
    const [low, high] = row ? [least * 0.98, most * 1.02] : [0, Math.max(1, Math.ceil(most))];
    const y = (value) => row * band + 8 + ((high - value) / (high - low || 1)) * (band - 32);
    label(svg, 0, y((low + high) / 2) + 4, unit, "start");
    rules(svg, low, high, y, left, size.width);
    entries.forEach((entry, n) => {
      const mark = entry.purpose === "panel"
        ? draw(svg, "circle", { class: "panel", cx: x(n), cy: y(values[n]), r: 3 })
        : diamond(svg, "golden", x(n), y(values[n]), 7);
      draw(mark, "title", {}, `${entry.serial}: ${values[n].toPrecision(4)} ${unit}`);
    });
  });
  label(svg, left, size.height - 3, when(entries[0].time_utc), "start");
  label(svg, size.width, size.height - 3, when(entries.at(-1).time_utc), "end");
}

export function controlChart(svg, points) {
  const size = begin(svg, points.length, t("No measurements"));
  if (!size) return;
  const left = 64, band = (size.height - 16) / 2, step = (size.width - left - 8) / points.length;
  const x = (n) => left + (n + 0.5) * step;
  [["mean", t("Mean")], ["deviation", t("Standard deviation")]].forEach(([key, name], row) => {
    const drawn = points.map((point, n) => ({ ...point[key], n, point })).filter(({ value }) => value !== undefined);
    if (!drawn.length) return;
    const all = drawn.flatMap(({ value, low, high }) => [value, low ?? value, high ?? value]);
    const least = Math.min(...all), most = Math.max(...all);
    const y = (value) => row * band + 26 + (most > least ? (most - value) / (most - least) : 0.5) * (band - 38);
    label(svg, left, row * band + 14, name, "start");
    rules(svg, least, most, y, left, size.width);
    for (const end of ["low", "high"]) {
      const steps = drawn.filter((each) => each[end] !== null).map((each) => `${x(each.n - 0.5)},${y(each[end])} ${x(each.n + 0.5)},${y(each[end])}`);
      draw(svg, "polyline", { class: "control", points: steps.join(" ") });
    }
    draw(svg, "polyline", { class: "run", points: drawn.map(({ n, value }) => `${x(n)},${y(value)}`).join(" ") });
    for (const { n, value, low, high, point } of drawn) {
      const mark = low !== null && (value < low || value > high)
        ? diamond(svg, "out", x(n), y(value), 5)
        : draw(svg, "circle", { class: "panel", cx: x(n), cy: y(value), r: step < 6 ? 1 : 3 });
      draw(mark, "title", {}, `${when(point.time_utc)}: ${value.toPrecision(4)} (n = ${point.count})`);
    }
  });
  label(svg, left, size.height - 3, when(points[0].time_utc), "start");
  if (points.length > 1) label(svg, size.width, size.height - 3, when(points.at(-1).time_utc), "end");
}

// The sum of `maps`, each by row and column. Gives the highest cell.
export function defectMap(svg, maps) {
  if (!begin(svg, maps.length, t("No defects"))) return 0;
  const cells = maps[0].map((line, row) => line.map((_, column) => maps.reduce((sum, map) => sum + map[row][column], 0)));
  const most = Math.max(...cells.flat()), width = 100 / cells[0].length, height = 100 / cells.length;
  cells.forEach((line, row) => line.forEach((count, column) => draw(draw(svg, "rect", {
    class: "cell", x: `${column * width}%`, y: `${row * height}%`, width: `${width}%`, height: `${height}%`,
    "fill-opacity": count && 0.08 + (0.92 * count) / most,
  }), "title", {}, count)));
  return most;
}
