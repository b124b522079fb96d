// What both pages are made of. Whatever comes from the station goes in as text, never as markup.
import { LANGUAGES, WORDS, language, limitName, t, translatePage } from "./words.js";

export const $ = (id) => document.getElementById(id);
export const short = (value) => (value === null ? "–" : String(Number(value.toPrecision(4))));
export const percent = (value) => (value === null ? "–" : `${value.toFixed(1)} %`);

export function element(tag, content = "", className = "") {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...[content].flat());
  return node;
}

export const row = (...cells) => element("tr", cells.map((cell) => element("td", ...[cell].flat())));
export const button = (text, onclick, className = "") => Object.assign(element("button", text, className), { type: "button", onclick });
export const explained = ([cause, detail]) => (detail ? [cause, element("small", detail, "detail")] : [cause]);

// A refusal is thrown with its `error`, `fault` and `cause`.
export async function ask(path, body) {
  const headers = { "Content-Type": "application/json" };
  if (localStorage.token) headers.Authorization = `Bearer ${localStorage.token}`;
  if (sessionStorage.session) headers["X-Session"] = sessionStorage.session;
  const response = await fetch(`api/${path}`, body
    ? { method: "POST", headers, body: JSON.stringify(body) }
    : { headers, signal: AbortSignal.timeout(10000) });
  $("unlock").hidden = response.status !== 401;
  if (!response.ok) throw Object.assign(new Error(), await response.json(), { status: response.status });
  return response.headers.get("Content-Type") === "image/png" ? response.blob() : response.json();
}

export const worstPattern = ({ patterns }) => patterns.reduce((a, b) => (b.jnd > a.jnd ? b : a));
export const worstFirst = (defects) => [...defects].sort((a, b) => b.jnd - a.jnd);

export function allowed({ min, max }) {
  if (min === null) return `≤ ${short(max)}`;
  return max === null ? `≥ ${short(min)}` : t("{0} to {1}", short(min), short(max));
}

const gradeWord = (verdict) => ({ pass: t("met"), fail: t("not met"), marginal: t("too close to tell") })[verdict];

export const checkRow = (check, ...more) => row(
  [check.grade && t("grade {0}", check.grade), limitName(check.name)].filter(Boolean).join(": "),
  [short(check.value), "number"],
  ...more,
  [allowed(check), "number"],
  check.grade && check.verdict !== "error"
    ? [gradeWord(check.verdict), "whole"] : [WORDS[check.verdict], check.verdict]);

export function mark(defect, number) {
  const [left, top, right, bottom] = defect.box_percent;
  const box = element("div", element("span", String(number)), left < 5 ? "at-left" : "");
  Object.assign(box.style, { left: `${left}%`, top: `${top}%`, width: `${right - left}%`, height: `${bottom - top}%` });
  return box;
}

// A portrait panel must not push the rest off the screen.
export function keepShape(image) {
  image.onload = () => image.parentNode.style.setProperty("--aspect", image.naturalWidth / image.naturalHeight);
  return image;
}

export function setUpPage(unlocked, leaving = () => {}) {
  translatePage();
  $("language").textContent = `${LANGUAGES[language]} ▾`;
  $("languages").append(...Object.entries(LANGUAGES).map(([code, name]) => button(name, () => {
    localStorage.language = code;
    leaving();
    location.reload();
  })));
  document.addEventListener("click", (event) => { $("languages").hidden = !(event.target === $("language") && $("languages").hidden); });
  document.addEventListener("keydown", (event) => { if (event.key === "Escape" || event.key?.trim().length === 1) $("languages").hidden = true; });
  $("unlock").onsubmit = (event) => {
    event.preventDefault();
    localStorage.token = $("token").value;
    $("token").value = "";
    unlocked();
  };
}
