// Who changed what.

import { read } from "../api.js";
import { h } from "../dom.js";
import { NONE, exact, moment } from "../format.js";
import { empty, panel, table } from "../parts.js";
import { pageQuery, pager } from "./cycles.js";

function inWords(value) {
  if (value === null) return NONE;
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value === "number") return exact(value);
  if (Array.isArray(value))
    return value.length > 4 ? `${inWords(value[0])} to ${inWords(value.at(-1))}` : value.map(inWords).join(", ");
  return typeof value === "object"
    ? Object.entries(value)
        .map(([key, item]) => `${key} ${inWords(item)}`)
        .join("; ")
    : value;
}

export function auditView({ unit, place, tick }) {
  return panel("Audit trail", async () => {
    const { entries, next } = await read(`audit?unit=${encodeURIComponent(unit.name)}&${pageQuery(place)}`, tick);
    const rows = entries.map((entry) => ({
      key: entry.id,
      cells: [
        h("span.whole", moment(entry.time, true)),
        entry.who,
        entry.what,
        inWords(entry.old),
        inWords(entry.new),
        entry.comment,
      ],
    }));
    const none = empty("Nobody has changed anything in this unit. Every change will be listed here.");
    return [rows.length ? table(["When", "Who", "What", "From", "To", "Comment"], rows) : none, pager(place, next)];
  });
}
