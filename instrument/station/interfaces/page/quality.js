// The quality page: figures for a period, lot or station, and the search for a panel. It only reads.
import { controlChart, defectMap } from "./charts.js";
import { $, allowed, ask, button, element, explained, percent, row, setUpPage, short } from "./parts.js";
import { report } from "./report.js";
import { kindName, limitName, locale, t, why } from "./words.js";

const fields = $("scope").elements;
const count = (number) => [number.toLocaleString(locale), "number"];
let summary = null;
let limit = null;
let turn = 0; // so that a slow reply cannot overwrite a newer one

async function figures() {
  const query = new URLSearchParams([...new FormData($("scope")), ["limit", limit]].filter(([, value]) => value)
    .map(([name, value]) => [name, fields[name]?.type === "datetime-local" ? new Date(value).toISOString() : value]));
  const found = await ask(`quality?${query}`);
  return () => {
    summary = found;
    $("figures").hidden = false;
    showChoices();
    showYield();
    showPareto();
    showPlaces();
    showLimits();
    showComparisons();
  };
}

function showChoices() {
  for (const [select, names] of [[fields.station, summary.known_stations], [fields.recipe, summary.known_recipes]]) {
    const chosen = select.value;
    select.replaceChildren(new Option(t("All"), ""),
      ...[...new Set([...names, chosen])].filter(Boolean).map((name) => new Option(name, name, false, name === chosen)));
  }
}

function showYield() {
  const stations = Object.entries(summary.stations);
  $("yields").replaceChildren(...[...(stations.length === 1 ? [] : [[t("All"), summary.total]]), ...stations].map(([name, found]) => row(
    name, count(found.panels), [percent(found.first_pass_percent), "number"], [percent(found.final_percent), "number"])));
}

function showPareto() {
  const { pareto } = summary;
  const total = pareto.reduce((sum, each) => sum + each.first_attempts, 0);
  let sum = 0;
  $("failed").replaceChildren(...pareto.map(({ name, first_attempts: first, retests }) => {
    const bar = element("div", "", "bar");
    bar.style.width = `${(100 * first) / (pareto[0].first_attempts || 1)}%`;
    return row([[name === null ? t("Could not be judged") : limitName(name), bar]], count(first),
      [percent(total ? (100 * (sum += first)) / total : null), "number"], count(retests));
  }));
  if (!pareto.length) $("failed").append(row(t("None"), "", "", ""));
}

function showPlaces(chosen = "") {
  const maps = summary.defect_map;
  $("kinds").replaceChildren(...["", ...Object.keys(maps)].map((kind) => {
    const choice = button(kind ? kindName(kind) : t("All"), () => showPlaces(kind));
    choice.setAttribute("aria-pressed", kind === chosen);
    return choice;
  }));
  const most = defectMap($("places"), chosen ? [maps[chosen]] : Object.values(maps));
  $("kinds").hidden = !most;
  $("places-note").textContent = most ? t("Defects that cover each part of the panel. The brightest part has {0}.", most) : "";
}

function showLimits() {
  const { limits, charted, chart } = summary;
  $("capability").replaceChildren(...limits.map((each) => {
    const name = button(limitName(each.name), () => {
      limit = each.key;
      show().then(() => $("control").parentNode.scrollIntoView({ block: "nearest" }));
    }, "link");
    return row([name], each.recipe, [allowed(each), "number"], count(each.count), [short(each.mean), "number"],
      [short(each.deviation), "number"], ...[each.cpk, each.ppk].map((index) => [index?.toFixed(2) ?? "–", "number"]));
  }));
  const shown = limits.find((each) => each.key === charted);
  $("charted").textContent = shown ? `· ${limitName(shown.name)} · ${shown.recipe} · ${allowed(shown)} · Cpk ${shown.cpk?.toFixed(2) ?? "–"}` : "";
  $("control-note").textContent = shown ? `${summary.subgroup_h === 1 ? t("Each point is an hour.") : t("Each point is a day (UTC).")} `
    + t("Dashed: control limits. ◆ out of control: {0} of {1}.", chart.filter((point) => point.out_of_control).length, chart.length) : "";
  controlChart($("control"), chart);
}

function showComparisons() {
  const spread = (found, digits) => [found ? `${found.mean < 0 ? "−" : "+"}${Math.abs(found.mean).toFixed(digits)}`
    + (found.deviation === null ? "" : ` ± ${found.deviation.toFixed(digits)}`) : "–", "number"];
  $("compared").hidden = summary.known_stations.length < 2;
  $("comparisons").replaceChildren(...summary.comparisons.map((pair) => row(pair.stations.join(" → "), count(pair.panels),
    [percent(pair.same_verdict_percent), "number"], spread(pair.jnd, 2), spread(pair.luminance_percent, 1))));
  if (!summary.comparisons.length) $("comparisons").append(row(t("None"), "", "", "", ""));
}

async function show() {
  const mine = ++turn;
  const wanted = new URLSearchParams(location.hash.slice(1));
  const serial = wanted.get("serial");
  $("scope").hidden = Boolean(serial);
  $("back").hidden = !serial;
  $("report").hidden = true;
  if (serial) $("figures").hidden = true;
  try {
    const cards = serial && await report(serial, wanted.get("record"));
    const draw = serial ? () => Object.assign($("report"), { hidden: false }).replaceChildren(...cards) : await figures();
    if (mine !== turn) return;
    $("alert").hidden = true;
    draw();
  } catch (error) {
    if (mine !== turn) return;
    // Figures of another scope must not stand under this one.
    $("figures").hidden = true;
    $("alert").hidden = error.status === 401;
    $("alert").replaceChildren(...explained(why(error, "This was not accepted. Check what you typed.")));
  }
}

setUpPage(show);
$("to-line").hidden = !location.pathname.endsWith("quality.html");
$("scope").onsubmit = fields.station.onchange = fields.recipe.onchange = (event) => {
  event.preventDefault();
  show();
};
for (const choice of $("periods").children) {
  choice.onclick = () => {
    const start = new Date(Date.now() - choice.value * 864e5);
    fields.since.value = choice.value && new Date(start - start.getTimezoneOffset() * 6e4).toISOString().slice(0, 16);
    fields.until.value = "";
    show();
  };
}
$("search").onsubmit = (event) => {
  event.preventDefault();
  const hash = `#${new URLSearchParams({ serial: $("serial").value.trim() })}`;
  $("serial").value = "";
  if (hash === location.hash) show();
  else location.hash = hash;
};
window.onhashchange = show;
window.onresize = () => summary && showLimits();
show();
