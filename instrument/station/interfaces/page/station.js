// The operator page. Whatever comes from the station goes in as text, never as markup.
import { drift, pareto, when } from "./charts.js";
import { setUpJob } from "./job.js";

const $ = (id) => document.getElementById(id);
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const short = (value) => String(Number(value.toPrecision(4)));
const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const WORDS = {
  pass: "✔ PASS", fail: "✘ FAIL", marginal: "? MARGINAL", error: "! ERROR",
  ready: "READY", busy: "MEASURING", stopped: "■ STOPPED", offline: "! OFFLINE", past: "EARLIER RECORD",
};
// A scanner types the separators of a GS1 barcode as these keys, with Ctrl.
const SEPARATORS = { "]": "␝", BracketRight: "␝", "^": "␞", Digit6: "␞", d: "␄", KeyD: "␄" };

let status = null;
let drawn = null; // what the banner was last drawn from
let shownId = null; // of the latest record, while it is on the screen
let turn = 0; // rises with each change of banner, so that a slow reply cannot overwrite a newer one
let scans = 0; // under way from this page
let latestScan = 0;
let failedScan = null; // this page's latest scan, if it got no record
let recent = null;
let outdated = null; // the trigger count when a scan may have gone elsewhere, so that its verdict stays down

async function call(path, body) {
  const headers = { "Content-Type": "application/json" };
  if (localStorage.token) headers.Authorization = `Bearer ${localStorage.token}`;
  if (sessionStorage.session) headers["X-Session"] = sessionStorage.session;
  const response = await fetch(`api/${path}`, body
    ? { method: "POST", headers, body: JSON.stringify(body) }
    : { headers, signal: AbortSignal.timeout(10000) });
  $("unlock").hidden = response.status !== 401;
  if (!response.ok) {
    const { error, fault } = await response.json();
    if (fault === "account" && path === "account") delete sessionStorage.session;
    else if (fault === "account") job.showAccount().catch(() => {});
    throw Object.assign(new Error(error), { refused: true });
  }
  return response.headers.get("Content-Type") === "image/png" ? response.blob() : response.json();
}

const explain = (error) => (error.refused ? sentence(error.message) : "The station does not answer.");

const job = setUpJob(call, explain);

function element(tag, content = "", className = "") {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...[content].flat());
  return node;
}

const row = (...cells) => element("tr", cells.map((cell) => element("td", ...[cell].flat())));

function banner(state, subject = "", reason = "") {
  $("banner").dataset.state = state;
  $("verdict").textContent = WORDS[state];
  $("subject").textContent = subject;
  $("reason").textContent = reason;
  for (const id of ["checks", "defects", "marks", "warnings"]) $(id).replaceChildren();
  $("map").hidden = true;
  $("no-map").hidden = false;
  $("map-title").textContent = "JND map";
  shownId = null;
  return ++turn;
}

function allowed({ min, max }) {
  if (min === null) return `≤ ${short(max)}`;
  return max === null ? `≥ ${short(min)}` : `${short(min)} to ${short(max)}`;
}

async function showRecord(record, past = false) {
  const notes = [
    past && WORDS[record.verdict],
    record.grade && `grade ${record.grade}`,
    record.purpose === "panel" && record.attempt > 1 && `attempt ${record.attempt}`,
    record.same_panel_as && `looks like ${record.same_panel_as}`,
    { sign_off: "signed off", golden: "golden check", golden_reference: record.verdict === "pass" && "new reference" }[record.purpose],
    past && `earlier, at ${when(record.time_utc)}`,
  ];
  const why = record.verdict === "pass" ? "" : record.decided_by.join(", ");
  // The big verdict and its colour belong to the last scan alone.
  const mine = banner(past ? "past" : record.verdict, [record.serial, ...notes].filter(Boolean).join(" · "),
    record.error ? sentence(record.error) : why);
  if (!past) shownId = record.id;
  $("checks").append(...record.checks.map((check) => row(
    check.grade ? `grade ${check.grade}: ${check.name}` : check.name,
    [check.value === null ? "" : short(check.value), "number"],
    [allowed(check), "number"],
    check.grade && check.verdict !== "error"
      ? (check.verdict === "pass" ? "met" : "not met") : [WORDS[check.verdict], check.verdict])));
  $("warnings").textContent = record.warnings.join(". ");
  if (!record.patterns.length) return;

  const worst = record.patterns.reduce((a, b) => (b.jnd > a.jnd ? b : a));
  $("map-title").textContent = `JND map of ${worst.name}: ${worst.jnd.toFixed(2)} JND`;
  [...record.defects].sort((a, b) => b.jnd - a.jnd).slice(0, 6).forEach((defect, n) => {
    $("defects").append(element("li", `${sentence(defect.kind.replace("_", " "))}, ${defect.jnd.toFixed(1)} JND, `
      + `${defect.x_mm.toFixed(0)} mm from the left and ${defect.y_mm.toFixed(0)} mm from the top, on ${defect.pattern}`));
    if (defect.pattern !== worst.name) return;
    const [left, top, right, bottom] = defect.box_percent;
    Object.assign($("marks").appendChild(element("div", element("span", String(n + 1)))).style,
      { left: `${left}%`, top: `${top}%`, width: `${right - left}%`, height: `${bottom - top}%` });
  });
  const picture = await call(`results/${record.id}/jnd.png`).catch(() => null);
  if (!picture || mine !== turn) return;
  const image = $("map").querySelector("img");
  URL.revokeObjectURL(image.src);
  image.src = URL.createObjectURL(picture);
  $("map").hidden = false;
  $("no-map").hidden = true;
}

async function showOverview() {
  recent = await call("overview");
  const percent = (value) => (value === null ? "–" : `${value.toFixed(1)} %`);
  $("yield").textContent = percent(recent.yield_percent);
  $("first-pass").textContent = `First pass: ${percent(recent.first_pass_yield_percent)}`;
  $("counts").replaceChildren(...Object.entries(recent.counts).map(
    ([verdict, count]) => row([WORDS[verdict], verdict], [String(count), "number"])));
  $("span").textContent = recent.history.length ? `Since ${when(recent.history.at(-1).time_utc)}` : "";
  $("history").replaceChildren(...recent.history.slice(0, 20).map((entry) => {
    const open = element("button", entry.serial);
    open.onclick = async () => {
      $("serial").focus();
      const mine = turn;
      const record = await call(`results/${entry.id}`);
      if (mine === turn) await showRecord(record, true);
    };
    return row(when(entry.time_utc), [open], [String(entry.attempt ?? ""), "number"], [WORDS[entry.verdict], entry.verdict],
      { panel: entry.grade ?? "", sign_off: "signed off" }[entry.purpose] ?? "golden",
      [entry.jnd?.toFixed(2) ?? "", "number"], entry.why);
  }));
  showCharts();
}

function showCharts() {
  if (!recent) return;
  pareto($("pareto"), recent.pareto);
  drift($("drift"), recent.history);
}

function chip(id, text, attention) {
  Object.assign($(id), { hidden: !text, textContent: text ?? "" }).classList.toggle("attention", Boolean(attention));
}

function showHeader() {
  const { golden, database, recipes, recipe } = status;
  document.title = $("station").textContent = status.station;
  const choices = JSON.stringify([recipes, recipe]);
  if ($("recipe").dataset.choices !== choices) {
    $("recipe").dataset.choices = choices;
    $("recipe").textContent = `${recipe ?? "Choose"} ▾`;
    $("recipes").replaceChildren(...recipes.map((name) => Object.assign(element("button", name), { onclick: () => choose(name) })));
  }
  const named = { operator: "Operator", lot: "Lot", work_order: "Work order", fixture: "Fixture" };
  chip("labels", Object.entries(status.labels).filter(([, text]) => text).map(([name, text]) => `${named[name]} ${text}`).join(" · "));
  $("abort").hidden = !status.measuring;
  $("keyboard").hidden = document.hasFocus();
  chip("golden", golden && {
    ok: `Golden panel next due ${when(golden.due_utc)}`,
    due: `Golden panel due: scan ${golden.serial}`,
    drifted: "Golden panel shows drift",
  }[golden.state], golden?.state !== "ok");
  chip("recipe-warnings", status.warnings.map(sentence).join(". "), true);
  $("reference").hidden = !golden;
  chip("database", database && (database.connected
    ? "Database connected" : `Database away: ${database.waiting ?? "new"} records wait here`), !database?.connected);
  Object.assign($("alert"), { hidden: !status.message, textContent: `Station stopped. ${sentence(status.message ?? "")}` });
}

const stateOf = ({ measuring, last, recipe, message, triggers }) => JSON.stringify([measuring, last, recipe, message, triggers, outdated]);

async function refresh() {
  const mine = turn;
  status = await call("status");
  showHeader();
  const { measuring, last } = status;
  const state = stateOf(status);
  if (scans || state === drawn) return;
  const refused = failedScan?.triggers === status.triggers ? failedScan : status.refused;
  const current = outdated !== status.triggers;
  const record = current && !refused && !measuring && last?.id && await call(`results/${last.id}`);
  if (mine !== turn) return;
  if (refused) banner("error", refused.serial ?? "", sentence(refused.error));
  else if (measuring) banner("busy", measuring);
  else if (record) {
    if (record.id !== shownId) showRecord(record);
  } else if (last && current) banner("error", last.serial, sentence(last.error));
  else banner(status.state, "", status.message ? "" : "Scan a serial number");
  drawn = state;
  await showOverview();
}

async function watch() {
  for (;; await pause(400)) {
    await refresh().catch((error) => {
      // An old verdict must not stay up when nobody can vouch for it.
      drawn = null;
      if ($("unlock").hidden) banner("offline", "", explain(error));
      else banner("stopped", "", "Enter the token above");
    });
  }
}

// The verdict is drawn from the status, not from the reply: only the station knows of a later trigger.
async function trigger(path, serial) {
  const mine = ++latestScan;
  scans++;
  failedScan = null;
  banner("busy", serial);
  try {
    await call(path, { serial });
  } catch (error) {
    if (mine === latestScan) banner("error", serial, explain(error));
    // The station may not have heard this scan, so the error stays up until it hears another.
    const now = await call("status").catch(() => status);
    if (mine === latestScan) failedScan = { serial, error: explain(error), triggers: now?.triggers };
  }
  scans--;
  turn++; // a status that was asked for before this reply is out of date
  drawn = null;
  await refresh().catch(() => { drawn = null; });
}

function showSetup(view) {
  $("live").src = `data:image/jpeg;base64,${view.jpeg_base64}`;
  $("outline").setAttribute("points", (view.corners_percent ?? []).join(" "));
  advise(view.problem && sentence(view.problem));
  const best = Math.min(view.blur_px ?? Infinity, Number($("focus").dataset.best));
  $("focus").dataset.best = best;
  $("focus").textContent = view.blur_px === null ? "–" : `${view.blur_px.toFixed(2)} px blur`;
  $("focus-note").textContent = best < Infinity ? `Lower is sharper. Best so far: ${best.toFixed(2)}` : "";
  $("exposure").textContent = `${short(1000 * view.exposure_s)} ms`;
  $("peak").value = view.peak_fraction;
  $("exposure-note").textContent = `The brightest part is at ${(100 * view.peak_fraction).toFixed(0)} % of full scale`;
  $("alignment").textContent = view.rotation_deg === null ? "–" : `${view.rotation_deg.toFixed(2)}° turned`;
  const [x, y] = view.offset_percent ?? [];
  $("alignment-note").textContent = view.offset_percent ? `${Math.abs(x).toFixed(1)} % ${x < 0 ? "left" : "right"} of `
    + `and ${Math.abs(y).toFixed(1)} % ${y < 0 ? "above" : "below"} the centre of the picture` : "The panel was not found";
}

function advise(problem) {
  Object.assign($("advice"), { textContent: problem ? `! ${problem}` : "✔ No problem seen", className: `card ${problem ? "marginal" : "pass"}` });
}

async function watchCamera() {
  for (;; await pause(250)) {
    if ($("setup").hidden || document.hidden) continue;
    await call("preview", {}).then(showSetup, async (error) => {
      $("live").removeAttribute("src");
      $("outline").removeAttribute("points");
      for (const id of ["focus", "exposure", "alignment"]) [$(id).textContent, $(`${id}-note`).textContent] = ["–", ""];
      advise(explain(error));
      await pause(1000);
    });
  }
}

function view(name) {
  if (name === "job") job.open(status);
  for (const id of ["line", "job", "setup"]) {
    $(id).hidden = id !== name;
    $(`show-${id}`).setAttribute("aria-pressed", id === name);
  }
  $("focus").dataset.best = Infinity;
  $("serial").focus();
  showCharts();
}

function scan(event) {
  event.preventDefault();
  const serial = $("serial").value.trim();
  $("serial").value = "";
  $("serial").focus();
  if (serial) trigger("measure", serial);
}

$("scan").onsubmit = scan;
// Scanners end with Enter or with Tab.
$("serial").onkeydown = (event) => { if (event.key === "Tab" && $("serial").value.trim()) scan(event); };
// A scan must land in the field wherever the operator last clicked. So the recipes are buttons: a browser's
// own list keeps the keys to itself while it is open, and would choose a recipe by them.
document.onkeydown = (event) => {
  const field = $("serial");
  if (event.target !== field && event.target.matches("input")) {
    // This may be a panel's scan, so the last verdict must not come back as if it were that panel's.
    if (!status?.measuring) outdated = status?.triggers ?? null;
    return;
  }
  if (event.key === "Escape") listRecipes(false);
  // Ctrl with Alt is AltGr, which types ordinary characters on many keyboards.
  const control = event.ctrlKey && !event.altKey;
  const separator = control && (SEPARATORS[event.key] ?? SEPARATORS[event.code]);
  const printable = event.key?.length === 1 && event.key !== " " && !control && !event.metaKey;
  if (!printable && !separator) return;
  listRecipes(false);
  if ($("line").hidden) view("line");
  field.focus();
  if (!separator) return;
  event.preventDefault();
  field.setRangeText(separator, field.selectionStart, field.selectionEnd, "end");
};
$("unlock").onsubmit = (event) => {
  event.preventDefault();
  localStorage.token = $("token").value;
  $("token").value = "";
  $("serial").focus();
};
function listRecipes(open) {
  $("recipes").hidden = !open;
  $("recipe").setAttribute("aria-expanded", open);
}

async function choose(name) {
  listRecipes(false);
  $("serial").focus();
  await call("recipe", { name }).catch((error) => banner("error", "", explain(error)));
}

document.onclick = (event) => listRecipes(event.target === $("recipe") && $("recipes").hidden);
$("new-reference").onclick = () => {
  // Not a yes-or-no question, which the Enter at the end of any panel's scan would answer.
  const serial = prompt(`Put ${status.golden.serial} in the fixture, then scan or type its serial number. `
    + "What it reads now becomes the reference.");
  if (!serial) return;
  view("line");
  trigger("reference", serial);
};
$("show-line").onclick = () => view("line");
$("show-job").onclick = () => view("job");
$("abort").onclick = () => {
  $("serial").focus();
  call("abort", {}).catch(() => {});
};
$("show-setup").onclick = () => view("setup");
// A portrait panel must not push the rest off the screen.
for (const image of document.querySelectorAll(".picture img")) {
  image.onload = () => image.parentNode.style.setProperty("--aspect", image.naturalWidth / image.naturalHeight);
}
window.onresize = showCharts;
view("line");
watch();
watchCamera();
