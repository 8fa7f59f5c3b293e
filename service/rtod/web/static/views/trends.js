// Live trends, with steady periods shaded and moves marked.

import { chart, charts, legend } from "../chart.js";
import { openDialog } from "../dialog.js";
import { h } from "../dom.js";
import { reading, zone } from "../format.js";
import { button, chooser, empty, flag, name, panel } from "../parts.js";
import { choices } from "../state.js";

const SPANS = [
  [1, "1 h"],
  [8, "8 h"],
  [24, "24 h"],
  [72, "3 d"],
  [168, "7 d"],
];
const [USUAL, MOST] = [6, 24];

/** Unless the reader has chosen: some targets, the main disturbances, and then whatever else is measured. */
function chosenMeters({ unit, about }) {
  const measured = (names) => names.filter((one) => Object.hasOwn(about.tags, one));
  const chosen = measured(choices.get(`trends ${unit.name}`, []));
  const usual = new Set([
    ...measured(about.targets).slice(0, 4),
    ...measured(about.inputs),
    ...Object.keys(about.tags),
  ]);
  return chosen.length ? chosen : [...usual].slice(0, USUAL);
}

function choose(context) {
  const shown = chosenMeters(context);
  const boxes = Object.keys(context.about.tags).map((value) =>
    h("input", { type: "checkbox", value, checked: shown.includes(value) }),
  );
  openDialog({
    title: "Meters to trend",
    kind: "large",
    content: h(
      "div.checks",
      boxes.map((box) => h("label", box, h("span", name(box.value), " ", h("small", context.about.tags[box.value])))),
    ),
    label: "Show",
    submit(close) {
      const names = boxes.filter((box) => box.checked).map((box) => box.value);
      if (names.length > MOST) throw new Error(`That is ${names.length} meters. Choose ${MOST} at most.`);
      choices.set(`trends ${context.unit.name}`, names);
      close();
    },
  });
}

export function trendsPanel(context) {
  const { unit, about, reads, status } = context;
  const enough = Math.max(12 * about.every, 6 * about.window) / 3600;
  const [hours, spans] = chooser(
    `span ${unit.name}`,
    "Span of the trends",
    SPANS,
    SPANS.find(([span]) => span >= enough)?.[0] ?? 168,
  );
  const meters = chosenMeters(context);

  async function build() {
    if (!meters.length) return empty("The unit has no meters. Add some under [measurements] in its file.");
    const query = new URLSearchParams([["hours", hours], ...meters.map((meter) => ["meter", meter])]);
    const [trends, outlook] = await Promise.all([reads.live("trends", query.toString()), reads.live("outlook")]);
    if (!trends.live.times.length && !trends.stored.times.length)
      return empty("No values have arrived in this span. The state of the link is under Meters.");
    const earlier =
      trends.stored.times.length > 0 &&
      Object.values(trends.stored.values)
        .flat()
        .some((value) => value !== null);
    const keys = [
      ["line", "Meter"],
      ...(earlier ? [["dot", "From stored cycles"]] : []),
      ["dashed", "Target sent"],
      ["dotted", "Limit"],
      ["shade", "Steady"],
      ["mark", "Move"],
    ];
    return [
      charts(meters.map((meter) => trend(meter, trends, outlook, about))),
      legend(keys, `Times in ${zone(status.now)}.`),
    ];
  }

  return panel("Trends", build, { tools: [spans, button("Choose meters", () => choose(context))] });
}

function trend(meter, { since, until, latest, sigmas, live, stored, steady, moves }, outlook, about) {
  const [unit, end] = [about.units[meter], Date.parse(until)];
  const lines = (kind, { times, values }) => ({ kind, label: "Meter", x: times.map(Date.parse), y: values[meter] });
  const series = [lines("specks", stored), lines("line", live)];
  const row = outlook.targets.find((target) => target.name === meter);
  const sent = moves
    .filter((move) => Object.hasOwn(move.targets, meter))
    .map((move) => [Date.parse(move.time), move.targets[meter]]);
  if (row?.target != null) sent.push([end, row.target]);
  if (sent.length > 1)
    series.push({ kind: "step", label: "Target", x: sent.map(([x]) => x), y: sent.map(([, y]) => y) });
  const start = Math.max(
    Date.parse(since),
    Math.min(Date.parse(stored.times[0] ?? live.times[0]), end - about.window * 1000),
  );
  return chart(
    meter,
    [name(meter), " ", h("small", about.tags[meter])],
    latest[meter] === null ? flag("warning", "no good value") : reading(latest[meter], sigmas[meter], unit),
    {
      time: true,
      unit,
      range: [start, end],
      leastHeight: 8 * sigmas[meter], // So that noise looks small.
      series,
      shade: steady.map((period) => period.map(Date.parse)),
      marks: moves.map((move) => Date.parse(move.time)).filter((time) => time >= start),
      levels: [row?.lower, row?.upper].filter((level) => level != null),
    },
  );
}
