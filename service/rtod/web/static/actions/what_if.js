// A what-if: one cycle's data, optimised again over a range of one price, limit, input or parameter.

import { unitPath } from "../api.js";
import { chart, charts } from "../chart.js";
import { field, input, notify, openDialog, select } from "../dialog.js";
import { h, show } from "../dom.js";
import { decimalsFor, dusted, exact, fixed, number, parseNumber, withUnit } from "../format.js";
import { flag, name, note, table } from "../parts.js";
import { act } from "../state.js";
import { reason } from "../words.js";

const CASES = 5;
const PATIENCE = 320_000;

export async function askWhatIf({ unit, about, reads }, id) {
  const found = await Promise.all([reads.live(), reads.cycled(["cycles", id])]).catch((error) => notify(error.message));
  if (!found) return;
  const [{ limits }, cycle] = found;
  const values = { ...cycle.optimum?.values, ...cycle.reconciliation?.values, ...cycle.prices };
  const present = (key) => limits[key]?.value ?? values[key];
  const measure = (key) => about.limits[key]?.unit ?? about.price_units[key] ?? about.units[key] ?? "";
  const groups = [
    ["Prices", Object.keys(cycle.prices)],
    ["Limits", Object.keys(limits)],
    ["Inputs", about.inputs],
    ["Parameters", about.parameters],
  ];
  const [varied, from, to, hint, results] = [select(groups, suggest), input(), input(), h("span"), h("div.results")];

  function suggest() {
    const value = present(varied.value);
    [from.value, to.value] = [0.9, 1.1].map((factor) => (value == null ? "" : Number((value * factor).toPrecision(3))));
    show(hint, value != null && `Now ${number(value, measure(varied.value))}.`);
  }

  async function submit() {
    const [key, first, last] = [varied.value, parseNumber(from.value, "From"), parseNumber(to.value, "To")];
    const tried = new Set(
      Array.from({ length: CASES }, (_, i) => Number((first + ((last - first) * i) / (CASES - 1)).toPrecision(10))),
    );
    show(results, note("Solving…"));
    try {
      const answer = await act(
        "POST",
        unitPath(unit.name, "cycles", id, "what-if"),
        { vary: { [key]: [...tried] } },
        PATIENCE,
      );
      show(results, outcome(answer, key, measure(key), about));
    } catch (error) {
      show(results);
      throw error;
    }
  }

  suggest();
  const intro = note(
    `The data of cycle ${id} are optimised again for ${CASES} values. Nothing is sent to the plant. The audit trail records the question.`,
  );
  const fields = h("div.row", field("Vary", varied, hint), field("From", from), field("To", to));
  openDialog({
    title: "What if…",
    kind: "large",
    content: [intro, fields, results],
    label: "Run",
    cancel: "Close",
    submit,
  });
}

function outcome({ cases, same_unit_file }, key, measure, about) {
  const objective = about.maximize ? "Profit" : "Cost";
  const x = cases.map((one) => one.changes[key]);

  function row(label, unit, values, digits) {
    const decimals = decimalsFor(values, digits);
    return [label, h("span.unit", unit), ...values.map((value) => fixed(value, decimals))];
  }

  const limits = [...new Set(cases.flatMap((one) => one.active))];
  const rows = [
    ["Result", "", ...cases.map((one) => (one.status === "ok" ? "Solved" : flag("warning", reason(one.status))))],
    row(
      h("strong", objective),
      about.rate_unit,
      cases.map((one) => one.objective),
      5,
    ),
    row(
      "Gain from moving there",
      about.rate_unit,
      cases.map((one) => one.gain),
    ),
    ...about.targets.map((target) =>
      row(
        name(target),
        about.units[target],
        cases.map((one) => dusted(one.values[target])),
      ),
    ),
    ...limits.map((limit) => [
      name(limit),
      h("span.unit", "limit"),
      ...cases.map((one) => (one.active.includes(limit) ? "binds" : "")),
    ]),
  ];
  const y = cases.map((one) => one.objective);
  const series = ["line", "dots"].map((kind) => ({ kind, label: objective, x, y }));
  return [
    !same_unit_file &&
      h("p", flag("warning", "The unit file has been edited since that cycle. These results use it as it is now.")),
    x.length > 1 &&
      y.some((value) => value !== null) &&
      charts(
        [
          chart("what-if", `${objective} at the optimum, against ${key}`, about.rate_unit, {
            unit: about.rate_unit,
            series,
          }),
        ],
        "single",
      ),
    table([` ${key}`, "Unit", ...x.map((value) => `>${withUnit(exact(value), measure)}`)], rows),
    [...new Set(cases.filter((one) => one.status !== "ok").map((one) => one.message))].map((message) => note(message)),
  ];
}
