// Everything that the pages say, in the operator's language and without raw names.
import TRANSLATIONS from "./translations.js";

export const LANGUAGES = { en: "English", zh: "中文", ko: "한국어", vi: "Tiếng Việt" };
const known = (table, key) => (Object.hasOwn(table, key) ? table[key] : undefined);
export const language = [localStorage.language, ...navigator.languages.map((tag) => tag.slice(0, 2)), "en"]
  .find((code) => known(LANGUAGES, code));
const column = Object.keys(LANGUAGES).indexOf(language) - 1;
export const locale = { en: "en-GB", zh: "zh-CN" }[language] ?? language;

export const t = (english, ...values) => (known(TRANSLATIONS, english)?.[column] ?? english)
  .replace(/\{(\d)\}/g, (_, n) => values[n]);
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const WORDS = {
  pass: `✔ ${t("PASS")}`, fail: `✘ ${t("FAIL")}`, marginal: `? ${t("MARGINAL")}`, error: `! ${t("ERROR")}`,
  ready: t("READY"), busy: t("MEASURING"), stopped: `■ ${t("STOPPED")}`, offline: `! ${t("OFFLINE")}`, past: t("EARLIER RECORD"),
};
export const LABELS = { operator: t("Operator"), lot: t("Lot"), work_order: t("Work order"), fixture: t("Fixture") };
export const PURPOSES = { sign_off: t("signed off"), golden: t("golden check"), golden_reference: t("golden check") };

const MEASUREMENTS = {
  jnd: "Mura (JND)",
  broad_jnd: "Broad mura (JND)",
  extended_jnd: "Mura with colour (JND)",
  worst_jnd: "Worst mura (JND)",
  defect_count: "Number of defects",
  defect_jnd: "Worst defect (JND)",
  defect_area_mm2: "Defect area (mm²)",
  defect_contrast_percent: "Defect contrast (%)",
  defect_semu: "Defect (SEMU)",
  luminance_cd_m2: "Luminance (cd/m²)",
  chromaticity_x: "Chromaticity x",
  chromaticity_y: "Chromaticity y",
  uniformity_percent: "Uniformity (%)",
  colour_uniformity_duv: "Colour uniformity (Δu′v′)",
  contrast_ratio: "Contrast ratio",
  black_gradient_percent_per_mm: "Black gradient (%/mm)",
  pixel_fault_count: "Number of pixel faults",
  pixel_fault_class: "Pixel fault class",
  tg18_uniformity_percent: "TG18 non-uniformity (%)",
  tg270_ludm_percent: "TG270 deviation from the median (%)",
  gsdf_error_percent: "DICOM GSDF error (%)",
  iso14861_delta_e: "ISO 14861 colour difference (ΔE)",
  iso14861_tone_percent: "ISO 14861 tone deviation (%)",
};
export const kindName = (kind) => t(kind.replace("_", " "));

// A record calls a limit "NAME on PATTERN", where NAME is the recipe's own or is put together as here.
const UNNAMED = new RegExp(`^(golden )?(${Object.keys(MEASUREMENTS).join("|")})(?: of (\\w+))?(?: from (\\S+) JND)?(?: in (.+))?$`);

export function limitName(name) {
  const [, what, pattern] = name.match(/^(.*) on (.*)$/s) ?? [];
  if (!what) return name;
  const [, golden, measurement, kind, jnd, zone] = what.match(UNNAMED) ?? [];
  const parts = measurement
    ? [golden && t("Golden panel"), t(MEASUREMENTS[measurement]), kind && kindName(kind), jnd && t("from {0} JND", jnd), zone && t("in {0}", zone)]
    : [Object.values(MEASUREMENTS).includes(what) ? t(what) : what];
  return t("{0} on {1}", parts.filter(Boolean).join(", "), pattern);
}

export const decidedBy = ({ verdict, decided_by: names }) => (verdict === "pass" ? "" : names.map(limitName).join("; "));
export const mapTitle = (pattern) => t("JND map of {0}: {1} JND", pattern.name, pattern.jnd.toFixed(2));

// The station's own English, with words for its raw names.
const RAW = new RegExp(`(?<![\\w.-])(${Object.keys(MEASUREMENTS).join("|")}|edge_leak)(?![\\w-]|\\.\\w)`, "g");
function plain(text) {
  const worded = text.replace(RAW, (name) => MEASUREMENTS[name] ?? "edge leak");
  return /^\S+: /.test(worded) ? worded : sentence(worded); // A pattern's or a file's name keeps its case.
}
export const forEngineer = (texts) => (texts.length ? [column < 0 ? "" : t("For the engineer:"), texts.map(plain).join(". ")].join(" ").trim() : "");

const FAULTS = {
  request: "The request was not accepted. Check the serial number and the recipe, and scan again.",
  busy: "Another panel is being measured. Wait, and scan again.",
  device: "The camera or the pattern source does not work. Check its cable and power.",
  no_panel: "The camera sees no lit panel. Check that one is in the fixture, connected and powered.",
  calibration: "The calibration has expired or does not fit this station. Call an engineer.",
  untrusted: "The measurement cannot be trusted. Hold the panel, and call an engineer.",
  recipe: "No recipe is chosen, or it cannot be used. Choose one, or call an engineer.",
  golden: "The golden panel is due, or did not read true. Measure it. If it fails, call an engineer.",
  storage: "The disk or the database cannot be used. Call an engineer.",
  internal: "The software has a fault. Call an engineer.",
  retest: "This serial number may not be measured again. If this is another panel, scan its own label.",
  account: "Sign in with an account that may do this. Check the name and the password.",
  aborted: "The measurement was aborted, or took too long. Scan again.",
};
// By the failed check or the doubt. Any other cause gets the words of its fault.
const CAUSES = Object.fromEntries(Object.entries({
  "focus blur": "The picture is out of focus. Seat the panel again, and check the focus in Set-up.",
  "framing placement geometry": "The panel is not in its place, or not wholly in view. Seat it again.",
  "panel": "The panel is not seen whole: a part may be dark or covered. Check its seat and cable. If they are good, hold it.",
  "pattern": "The panel does not show the right pattern. Check its cable.",
  "room-light": "Light from outside reaches the panel. Close the cover.",
  "dirt": "There is dirt on the panel. Clean it, and scan again.",
  "flicker stability unsteady banding": "The panel flickers, or its light is not steady. Let it warm up, and scan again.",
  "movement": "The panel or the camera moved. Keep them still, and scan again.",
  "saturation": "The picture is too bright for the camera. Hold the panel, and call an engineer.",
  "signal": "The camera gets too little light. Check the panel's backlight and the lens cap.",
  "brightness": "The panel's brightness is far from the usual. Hold it, and call an engineer.",
  "moire": "Moiré could hide a defect. Hold the panel, and call an engineer.",
  "defects": "The defects could not all be listed. Hold the panel, and call an engineer.",
}).flatMap(([causes, text]) => causes.split(" ").map((cause) => [cause, text])));

// An error's cause in the operator's language, and then the station's exact words where those are others.
// `request` is what a refused request means here, when it is not a scan.
export function why({ error, fault, cause }, request = FAULTS.request) {
  if (!error) return [t("The station does not answer."), ""];
  if (column < 0) return [plain(error), ""];
  return [t(known(CAUSES, cause) ?? (fault === "request" ? request : known(FAULTS, fault) ?? FAULTS.internal)), forEngineer([error])];
}

// In the operator's own time zone, with the date unless it is today.
export function when(timeUtc) {
  const time = new Date(timeUtc);
  return time.toDateString() === new Date().toDateString() ? time.toLocaleTimeString(locale) : time.toLocaleString(locale);
}

// Once, before any user's text is on the page.
export function translatePage() {
  document.documentElement.lang = locale;
  const texts = document.createTreeWalker(document.documentElement, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) texts.currentNode.data = texts.currentNode.data.replace(/\S(.*\S)?/s, (text) => t(text));
  for (const name of ["placeholder", "alt", "aria-label"]) {
    for (const node of document.querySelectorAll(`[${name}]`)) node.setAttribute(name, t(node.getAttribute(name)));
  }
  document.getElementById("translated").hidden = column < 0;
}
