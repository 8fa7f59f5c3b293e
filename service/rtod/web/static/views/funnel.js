// How many cycles passed each step, and the commonest reasons for holding.

import { h } from "../dom.js";
import { fixed, percent } from "../format.js";
import { bar, chooser, empty, panel, table } from "../parts.js";
import { LONG_SPANS, STEPS, reason } from "../words.js";

const REASONS_SHOWN = 7;

export function funnelPanel({ unit, about, reads }) {
  const usual = about.every > 3600 ? 168 : 24;
  const [hours, tools] = chooser(`funnel ${unit.name}`, "Span of the counts", LONG_SPANS, usual);

  async function build() {
    const { cycles, passed, reasons } = await reads.cycled("funnel", `hours=${hours}`);
    if (!cycles) return empty("No cycle ran in this span. Choose a longer one, or check the unit's mode.");
    const row = (label, n) => [label, fixed(n, 0), percent(n / cycles), bar(n / cycles)];
    const steps = [
      row("Started", cycles),
      ...Object.entries(passed).map(([step, n]) =>
        row(step === "steady" && about.horizon ? "Steady, or its course known" : STEPS[step], n),
      ),
    ];
    const holds = Object.entries(reasons)
      .slice(0, REASONS_SHOWN)
      .map(([code, n]) => row(reason(code), n));
    return h(
      "div.pair",
      table(["Step passed", ">Cycles", ">Share", ""], steps, "bars"),
      holds.length ? table(["Reason for holding", ">Cycles", ">Share", ""], holds, "bars") : empty("No cycle held."),
    );
  }

  return panel("How far cycles got", build, { tools });
}
