// What the unit is doing, what it wants, why, and what that is worth.

import { decisionButtons } from "../actions/operate.js";
import { askWhatIf } from "../actions/what_if.js";
import { linkTo } from "../address.js";
import { h } from "../dom.js";
import { ago, uncertain } from "../format.js";
import { action, attempt, link, panel, tile, tiles } from "../parts.js";
import { benefitTiles } from "./benefit.js";
import { funnelPanel } from "./funnel.js";
import { lastSentence } from "./site.js";
import { bindingTable, targetTable } from "./targets.js";
import { trendsPanel } from "./trends.js";

export async function overview(context) {
  const { status, unit, about, reads } = context;
  const outlook = () => reads.live("outlook");
  const advised = unit.open_advice ? unit.last_cycle.targets : null;

  async function figures() {
    const [{ cycle, started, gain, gain_sigma }, benefit] = await Promise.all([
      outlook(),
      benefitTiles(unit, status, reads),
    ]);
    const source =
      cycle === null
        ? "No cycle has found an optimum yet"
        : ["As ", link(linkTo(unit.name, "cycles", cycle), `cycle ${cycle}`), ` found it, ${ago(started, status.now)}`];
    return tiles(tile("Gain at the optimum", uncertain(gain, gain_sigma, about.rate_unit), source), benefit);
  }

  async function verdict() {
    const words = h("div.verdict", h("div", lastSentence(unit, status)), decisionButtons(context));
    return h("section.panel", { "aria-label": "Last cycle" }, words, unit.optimises && (await attempt(figures)));
  }

  async function binding() {
    const cycle = await outlook().then(
      (found) => found.cycle,
      () => null,
    );
    const tools = cycle !== null && action("What if…", "viewer", () => askWhatIf(context, cycle));
    return panel("Binding limits", async () => bindingTable(await outlook(), about), { size: "narrow", tools });
  }

  return Promise.all([
    verdict(),
    unit.optimises &&
      panel("Targets", async () => targetTable(await outlook(), about, { value: "Now", target: "In force" }, advised), {
        size: "wide",
      }),
    unit.optimises && binding(),
    trendsPanel(context),
    funnelPanel(context),
  ]);
}
