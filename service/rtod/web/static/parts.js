// The pieces that views are made of.

import { here } from "./address.js";
import { Refused } from "./api.js";
import { h } from "./dom.js";
import { duration } from "./format.js";
import { choices, may, user } from "./state.js";

const SIGNS = { alarm: "■", warning: "▲" };

/** Something abnormal has a colour, a shape and words. With no level it is plain text. */
export function flag(level, ...words) {
  if (!level) return h("span", words);
  return h(`span.flag.${level}`, h("span.sign", { role: "img", "aria-label": level }, SIGNS[level]), h("span", words));
}

export const note = (...words) => h("p.note", words);
export const empty = (...words) => h("p.empty", words);
export const link = (href, ...words) => h("a", { href }, words);
export const button = (label, onclick, attributes) => h("button", { type: "button", onclick, ...attributes }, label);

/** Each unit's descriptions of its names. */
export const descriptions = new Map();

/** What people call a name of the model: its description, if the unit file gives one. */
export function label(key, unit = here().unit) {
  const known = descriptions.get(unit) ?? {};
  return Object.hasOwn(known, key) ? known[key] : key;
}

/** The same as an element. A bare name may break after a dot or an underscore. */
export function name(key, unit) {
  if (label(key, unit) !== key) return h("span.name", { title: key }, label(key, unit));
  return h(
    "span.name",
    key.split(/(?<=[._])/).map((part) => [part, h("wbr")]),
  );
}

/** Whether a figure that was found at this time may no longer be true of the plant. */
export const isStale = (time, { unit, status }) =>
  unit.cut_off || unit.mode === "off" || Date.parse(status.now) - new Date(time) > 1000 * unit.stale_after;

/** A figure's age once it is stale, and until then nothing. */
export function age(time, context) {
  if (!time || !isStale(time, context)) return null;
  return flag("warning", `${duration((Date.parse(context.status.now) - new Date(time)) / 1000)} old`);
}

/** A button that needs a role. `about` tells it from its neighbours, for someone who cannot see its row. */
export function action(label, role, onclick, about) {
  const title = may(role) ? null : `${user() ? "This" : "Sign in first. This"} needs the role ${role}.`;
  return h(
    "button.action",
    { type: "button", onclick, disabled: !may(role), title, "aria-label": about && `${label}: ${about}` },
    label,
  );
}

export function section(title, content, { tools, size = "" } = {}) {
  return h(
    `section.panel.${size}`,
    { "aria-label": title },
    h("header", h("h2", title), tools && h("div.tools", tools)),
    content,
  );
}

/** What `build` makes, or why the service could not give it. So one failed read leaves the rest of a view working. */
export async function attempt(build) {
  try {
    return await build();
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    return h("p.failure", flag("warning", error.message));
  }
}

export const panel = async (title, build, options) => section(title, await attempt(build), options);

/** The value is large, and its sigma and unit are smaller. */
export function tile(label, figure, ...about) {
  const [value, ...rest] = figure.split("\u00a0");
  return h(
    "div.tile",
    h("dt", label),
    h("dd", h("strong", value), " ", h("span", rest.join("\u00a0"))),
    h("dd.note", about),
  );
}

export const tiles = (...children) => h("dl.tiles", children);

/** A heading that starts with ">" is that of a column of numbers. A row is its cells, or {key, cells}. */
export function table(headings, rows, kind = "") {
  const numeric = headings.map((heading) => (heading.startsWith(">") ? "number" : ""));
  const words = headings.map((heading) => heading.replace(/^>/, ""));
  const head = h(
    "tr",
    words.map((heading, i) => h(`th.${numeric[i]}`, { scope: "col" }, heading)),
  );
  const cell = (content, i) =>
    i ? h(`td.${numeric[i]}`, { "data-heading": words[i] }, content) : h(`th.${numeric[i]}`, { scope: "row" }, content);
  const body = rows.map((row) => h("tr", { "data-key": row.key }, (row.cells ?? row).map(cell)));
  return h(`div.scroll.${kind}`, h("table", h("thead", head), h("tbody", body)));
}

export const folded = (summary, ...content) => h("details", h("summary", summary), content);

/** One of several, remembered by this browser. Returns the chosen value and the buttons. */
export function chooser(key, label, options, otherwise) {
  const stored = choices.get(key);
  const chosen = options.some(([value]) => value === stored) ? stored : otherwise;
  const buttons = options.map(([value, words]) =>
    button(words, () => choices.set(key, value), { "aria-pressed": String(value === chosen) }),
  );
  return [chosen, h("div.chooser", { role: "group", "aria-label": label }, buttons)];
}

const LONG_LIST = 20;
const sought = new Map();

/** A box that narrows a long table to the rows with some text in them. Returns those rows and the box. */
export function finder(key, rows) {
  if (rows.length <= LONG_LIST) return [rows, null];
  const text = sought.get(key) ?? "";
  const oninput = (event) => {
    sought.set(key, event.target.value);
    dispatchEvent(new Event("redraw"));
  };
  const words = (cell) =>
    Array.isArray(cell)
      ? cell.map(words).join(" ")
      : cell instanceof Element
        ? `${cell.textContent} ${cell.title}`
        : cell || "";
  const found = rows.filter((row) => words(row).toLowerCase().includes(text.trim().toLowerCase()));
  return [found, h("input", { type: "search", placeholder: "Find", "aria-label": "Find a row", value: text, oninput })];
}

export function bar(share) {
  const width = `${100 * Math.min(Math.max(share || 0, 0), 1)}%`;
  return h(
    "svg.bar",
    { "aria-hidden": "true" },
    h("rect.track", { width: "100%", height: "100%" }),
    h("rect.fill", { width, height: "100%" }),
  );
}
