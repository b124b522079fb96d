// The operator page. Whatever comes from the station goes in as text, never as markup.
import { drift, pareto } from "./charts.js";
import { setUpJob } from "./job.js";
import { $, ask, button, checkRow, element, explained, keepShape, mark, percent, row, setUpPage, short, worstFirst, worstPattern } from "./parts.js";
import { LABELS, PURPOSES, WORDS, decidedBy, forEngineer, kindName, mapTitle, sentence, t, when, why } from "./words.js";

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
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
// The trigger count when a scan may have gone elsewhere, so that its verdict stays down.
let outdated = JSON.parse(sessionStorage.outdated ?? null);
delete sessionStorage.outdated;

const call = (path, body) => ask(path, body).catch((error) => {
  if (error.fault === "account" && path === "account") delete sessionStorage.session;
  else if (error.fault === "account") job.showAccount().catch(() => {});
  throw error;
});

// A scan on the quality page, or while this one loads again, measures nothing.
function leaving() {
  if (status && !status.measuring) sessionStorage.outdated = status.triggers;
}

// A sign-off is no trigger, so the status does not show it.
function signedOff({ serial }) {
  if (!status?.measuring && status?.last?.serial === serial) outdated = status.triggers;
  drawn = null;
}

setUpPage(() => $("serial").focus(), leaving);
const job = setUpJob(call, signedOff);

function banner(state, subject = "", reason = [""]) {
  $("banner").dataset.state = state;
  $("verdict").textContent = WORDS[state];
  $("subject").textContent = subject;
  $("reason").replaceChildren(...explained(reason));
  for (const id of ["checks", "defects", "marks", "warnings"]) $(id).replaceChildren();
  $("map").hidden = $("to-report").hidden = true;
  $("no-map").hidden = false;
  $("map-title").textContent = t("JND map");
  shownId = null;
  return ++turn;
}

async function showRecord(record, past = false) {
  const notes = [
    past && WORDS[record.verdict],
    record.grade && t("grade {0}", record.grade),
    record.purpose === "panel" && record.attempt > 1 && t("attempt {0}", record.attempt),
    record.same_panel_as && t("looks like {0}", record.same_panel_as),
    record.purpose === "golden_reference" ? record.verdict === "pass" && t("new reference") : PURPOSES[record.purpose],
    past && t("earlier, at {0}", when(record.time_utc)),
  ];
  // The big verdict and its colour belong to the last scan alone.
  const mine = banner(past ? "past" : record.verdict, [record.serial, ...notes].filter(Boolean).join(" · "),
    record.error ? why(record) : [decidedBy(record)]);
  if (!past) shownId = record.id;
  // On a small screen only the first rows are in sight, so those that decided come first.
  const decided = (check) => !check.grade && record.decided_by.includes(check.name);
  $("checks").append(...[...record.checks].sort((a, b) => decided(b) - decided(a)).map((check) => checkRow(check)));
  $("warnings").textContent = forEngineer(record.warnings);
  Object.assign($("to-report"), { hidden: false, href: `quality.html#${new URLSearchParams({ serial: record.serial, record: record.id })}` });
  if (!record.patterns.length) return;

  const worst = worstPattern(record);
  $("map-title").textContent = mapTitle(worst);
  worstFirst(record.defects).slice(0, 6).forEach((defect, n) => {
    $("defects").append(element("li", t("{0}, {1} JND, {2} mm from the left and {3} mm from the top, on {4}",
      sentence(kindName(defect.kind)), defect.jnd.toFixed(1), defect.x_mm.toFixed(0), defect.y_mm.toFixed(0), defect.pattern)));
    if (defect.pattern === worst.name) $("marks").append(mark(defect, n + 1));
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
  $("yield").textContent = percent(recent.yield_percent);
  $("first-pass").textContent = t("First pass: {0}", percent(recent.first_pass_yield_percent));
  $("counts").replaceChildren(...Object.entries(recent.counts).map(
    ([verdict, count]) => row([WORDS[verdict], verdict], [String(count), "number"])));
  $("span").textContent = recent.history.length ? t("Since {0}", when(recent.history.at(-1).time_utc)) : "";
  $("history").replaceChildren(...recent.history.slice(0, 20).map((entry) => {
    const open = button(entry.serial, async () => {
      $("serial").focus();
      const mine = turn;
      const record = await call(`results/${entry.id}`);
      if (mine === turn) await showRecord(record, true);
    }, "link");
    return row(when(entry.time_utc), [open], [String(entry.attempt ?? ""), "number"], [WORDS[entry.verdict], entry.verdict],
      [PURPOSES[entry.purpose] ?? entry.grade ?? "", "whole"],
      [entry.jnd?.toFixed(2) ?? "", "number"], entry.fault ? why({ ...entry, error: entry.why })[0] : decidedBy(entry));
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
    $("recipe").textContent = `${recipe ?? t("Choose")} ▾`;
    $("recipes").replaceChildren(...recipes.map((name) => button(name, () => choose(name))));
  }
  chip("labels", Object.entries(status.labels).filter(([, text]) => text).map(([name, text]) => `${LABELS[name]} ${text}`).join(" · "));
  $("abort").hidden = !status.measuring;
  $("keyboard").hidden = document.hasFocus();
  chip("golden", golden && {
    ok: t("Golden panel next due {0}", when(golden.due_utc)),
    due: t("Golden panel due: scan {0}", golden.serial),
    drifted: t("Golden panel shows drift"),
  }[golden.state], golden?.state !== "ok");
  chip("recipe-warnings", forEngineer(status.warnings), true);
  $("reference").hidden = !golden;
  chip("database", database && (database.connected
    ? t("Database connected") : t("Database away: records wait here ({0})", database.waiting ?? "?")), !database?.connected);
  $("alert").hidden = !status.message;
  $("alert").replaceChildren(`${t("Station stopped.")} `, ...explained(why({ error: status.message, fault: status.fault })));
}

const stateOf = ({ measuring, last, recipe, message, triggers }) => JSON.stringify([measuring, last, recipe, message, triggers, outdated]);

async function refresh() {
  const mine = turn;
  status = await call("status");
  showHeader();
  const { measuring, last } = status;
  // A station that restarts counts from zero, so a count that has passed must not be kept.
  if (mine === turn && !scans) {
    if (outdated !== status.triggers) outdated = null;
    if (failedScan?.triggers !== status.triggers) failedScan = null;
  }
  const state = stateOf(status);
  if (scans || state === drawn) return;
  const refused = failedScan?.triggers === status.triggers ? failedScan : status.refused;
  const current = outdated !== status.triggers;
  const record = current && !refused && !measuring && last?.id && await call(`results/${last.id}`);
  if (mine !== turn) return;
  if (refused) banner("error", refused.serial ?? "", why(refused));
  else if (measuring) banner("busy", measuring);
  else if (record) {
    if (record.id !== shownId) showRecord(record);
  } else if (last && current) banner("error", last.serial, why(last));
  else banner(status.state, "", [status.message ? "" : t("Scan a serial number")]);
  drawn = state;
  await showOverview();
}

async function watch() {
  for (;; await pause(400)) {
    await refresh().catch((error) => {
      // An old verdict must not stay up when nobody can vouch for it.
      drawn = null;
      if ($("unlock").hidden) banner("offline", "", why(error));
      else banner("stopped", "", [t("Enter the token above")]);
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
    if (mine === latestScan) banner("error", serial, why(error));
    // The station may not have heard this scan, so the error stays up until it hears another.
    const now = await call("status").catch(() => status);
    if (mine === latestScan) failedScan = { serial, error: error.error, fault: error.fault, triggers: now?.triggers };
  }
  scans--;
  turn++; // a status that was asked for before this reply is out of date
  drawn = null;
  await refresh().catch(() => { drawn = null; });
}

function showSetup(view) {
  $("live").src = `data:image/jpeg;base64,${view.jpeg_base64}`;
  $("outline").setAttribute("points", (view.corners_percent ?? []).join(" "));
  advise(view.problem && why({ error: view.problem, fault: "untrusted", cause: view.cause }));
  const best = Math.min(view.blur_px ?? Infinity, Number($("focus").dataset.best));
  $("focus").dataset.best = best;
  $("focus").textContent = view.blur_px === null ? "–" : t("{0} px blur", view.blur_px.toFixed(2));
  $("focus-note").textContent = best < Infinity ? t("Lower is sharper. Best so far: {0}", best.toFixed(2)) : "";
  $("exposure").textContent = `${short(1000 * view.exposure_s)} ms`;
  $("peak").value = view.peak_fraction;
  $("exposure-note").textContent = t("The brightest part is at {0} % of full scale", (100 * view.peak_fraction).toFixed(0));
  $("alignment").textContent = view.rotation_deg === null ? "–" : t("{0}° turned", view.rotation_deg.toFixed(2));
  const [x, y] = view.offset_percent ?? [];
  const off = (by, less, more) => t(by < 0 ? less : more, Math.abs(by).toFixed(1));
  $("alignment-note").textContent = view.offset_percent
    ? t("From the centre of the picture: {0}, {1}", off(x, "{0} % left", "{0} % right"), off(y, "{0} % up", "{0} % down"))
    : t("The panel was not found");
}

function advise(problem) {
  $("advice").className = `card ${problem ? "marginal" : "pass"}`;
  $("advice").replaceChildren(...(problem ? ["! ", ...explained(problem)] : [`✔ ${t("No problem seen")}`]));
}

async function watchCamera() {
  for (;; await pause(250)) {
    if ($("setup").hidden || document.hidden) continue;
    await call("preview", {}).then(showSetup, async (error) => {
      $("live").removeAttribute("src");
      $("outline").removeAttribute("points");
      for (const id of ["focus", "exposure", "alignment"]) [$(id).textContent, $(`${id}-note`).textContent] = ["–", ""];
      advise(why(error));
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
function listRecipes(open) {
  $("recipes").hidden = !open;
  $("recipe").setAttribute("aria-expanded", open);
}

async function choose(name) {
  listRecipes(false);
  $("serial").focus();
  await call("recipe", { name }).catch((error) => banner("error", "", why(error)));
}

document.onclick = (event) => listRecipes(event.target === $("recipe") && $("recipes").hidden);
$("new-reference").onclick = () => {
  // Not a yes-or-no question, which the Enter at the end of any panel's scan would answer.
  const serial = prompt(t("Put {0} in the fixture, then scan or type its serial number. What it reads now becomes the reference.", status.golden.serial));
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
$("to-quality").onclick = $("to-report").onclick = leaving;
// A reload must not bring back the verdict of the panel before a scan that was lost.
window.onpagehide = () => { sessionStorage.outdated ??= failedScan?.triggers ?? outdated; };
// The browser may bring the page back as it was left, with a verdict that is no longer the last scan's.
window.onpageshow = (event) => { if (event.persisted) location.reload(); };
document.querySelectorAll(".picture img").forEach(keepShape);
window.onresize = showCharts;
view("line");
watch();
watchCamera();
