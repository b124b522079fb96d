// One panel's records, and the full report of one of them.
import { ask, checkRow, element, explained, keepShape, mark, row, short, worstFirst, worstPattern } from "./parts.js";
import { LABELS, PURPOSES, WORDS, decidedBy, forEngineer, kindName, mapTitle, sentence, t, when, why } from "./words.js";

const link = (text, wanted) => Object.assign(element("a", text), { href: `#${new URLSearchParams(wanted)}` });
const card = (title, content, className = "wide") => element("section", [element("h2", title), ...[content].flat()], `card ${className}`);
const number = (text) => [text, "number"];
const table = (headings, rows) => element("table", [
  element("thead", element("tr", headings.map((heading) => element("th", ...[heading].flat())))), element("tbody", rows)]);

export async function report(serial, id) {
  const records = await ask(`results?${new URLSearchParams({ serial, last: 1000 })}`);
  if (!records.length) {
    const found = await ask(`serials?${new URLSearchParams({ start: serial })}`);
    return [found.length
      ? card(t("Serial numbers that start with {0}", serial), element("p", found.map((each) => link(each, { serial: each })), "matches"))
      : element("p", t("No serial number starts with {0}.", serial), "card wide")];
  }
  const record = id ? await ask(`results/${encodeURIComponent(id)}`) : records[0];
  const defects = worstFirst(record.defects);
  return [
    verdict(record),
    history(records, record),
    record.checks.length && card(t("Limits"), checks(record.checks)),
    ...await pictures(record, defects),
    record.patterns.length && card(t("Defects"), defects.length ? defectTable(defects) : t("No defects")),
    ...record.earlier_checks.map((each) => card(t("Measured before, and repeated because it was marginal"), checks(each))),
    card(t("Record"), identity(record)),
  ].filter(Boolean);
}

function verdict(record) {
  const notes = [record.grade && t("grade {0}", record.grade), PURPOSES[record.purpose],
    record.same_panel_as && t("looks like {0}", record.same_panel_as), when(record.time_utc)];
  return card(t("Full report"), [
    element("p", [`${record.serial} `, element("span", WORDS[record.verdict], `whole ${record.verdict}`)], "reading"),
    element("p", notes.filter(Boolean).join(" · ")),
    element("p", record.error ? explained(why(record)) : decidedBy(record)),
    element("p", forEngineer(record.warnings), "note"),
  ], "");
}

function history(records, shown) {
  return card(t("History"), table([t("Time"), t("Station"), number(t("Attempt")), t("Verdict")], records.map((each) => row(
    [each.id === shown.id ? `▸ ${when(each.time_utc)}` : link(when(each.time_utc), { serial: each.serial, record: each.id })],
    each.station, number(PURPOSES[each.purpose] ?? String(each.attempt ?? "")), [WORDS[each.verdict], each.verdict]))), "scrolls");
}

const checks = (list) => table([t("Limit"), number(t("Value")), number(t("95 % interval")), number(t("Allowed")), t("Result")],
  list.map((check) => checkRow(check, number(check.low === check.high ? "" : t("{0} to {1}", short(check.low), short(check.high))))));

const defectTable = (defects) => table(
  ["", t("Kind"), t("Pattern"), ...["JND", t("From the left (mm)"), t("From the top (mm)"), t("Defect area (mm²)"), t("Defect contrast (%)")].map(number)],
  defects.map((defect, n) => row([String(n + 1), "whole"], sentence(kindName(defect.kind)), defect.pattern,
    ...[defect.jnd, defect.x_mm, defect.y_mm, defect.area_mm2, defect.contrast_percent].map((value) => number(value?.toFixed(2) ?? "–")))));

async function pictures(record, defects) {
  if (!record.patterns.length) return [];
  const kept = await ask(`results/${record.id}/pictures`).catch((error) => ({ error }));
  const figures = ({ level, jnd, luminance_cd_m2: luminance }) => `RGB ${level.join(", ")} · ${short(luminance)} cd/m² · ${jnd.toFixed(2)} JND`;
  if (kept.error) {
    return [card(t("No picture"), [
      element("p", kept.error.status === 404 ? t("No capture of this record is kept here.") : explained(why(kept.error)), "note"),
      ...record.patterns.map((pattern) => element("p", `${pattern.name}: ${figures(pattern)}`))])];
  }
  const picture = (title, src, pattern, ...notes) => card(title, [element("div", [
    keepShape(Object.assign(element("img"), { src, alt: title })),
    element("div", defects.flatMap((defect, n) => (defect.pattern === pattern.name ? [mark(defect, n + 1)] : [])), "marks"),
  ], "picture"), ...notes], "");
  const worst = worstPattern(record);
  return [
    picture(mapTitle(worst), kept.jnd_png, worst,
      document.getElementById("scale").content.cloneNode(true)),
    ...record.patterns.map((pattern, n) => {
      const { png, black_cd_m2: black, white_cd_m2: white } = kept.luminance[n];
      return picture(t("Luminance of {0}", pattern.name), png, pattern,
        element("p", figures(pattern)), element("p", t("Black is {0} and white is {1} cd/m².", short(black), short(white)), "note"));
    }),
  ];
}

const identity = (record) => element("table", [
  [t("Station"), record.station],
  [t("Recipe"), `${record.recipe} (${record.recipe_id})`],
  ...Object.entries(LABELS).map(([name, label]) => [label, record[name]]),
  [t("Viewing distance (mm)"), record.distance_mm],
  [t("Duration (s)"), record.duration_s],
  [t("Calibration"), record.calibration_id],
  [t("Software"), record.software],
  [t("Record"), record.id],
].filter(([, value]) => value).map(([label, value]) => row(label, String(value))));
