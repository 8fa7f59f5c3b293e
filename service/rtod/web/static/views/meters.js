// Where the data come from: links, the laboratory, and every tag.

import { enterResults, setService } from "../actions/settings.js";
import { h } from "../dom.js";
import { NONE, count, exact, moment, reading } from "../format.js";
import { action, empty, finder, flag, name, note, section, table } from "../parts.js";
import { inWords } from "../words.js";

const [RESULTS_SHOWN, TAGS_NAMED] = [12, 8];
const HEADINGS = ["Tag", "Measures", ">Value", "Unit", "State", ">Service"];

export async function metersView(context) {
  const { unit, about, reads } = context;
  const [{ tags, sources, suspect_meters }, laboratory] = await Promise.all([
    reads.live(),
    about.analyses.length > 0 && reads.live("laboratory"),
  ]);

  function state(tag) {
    if (!tag.in_service) return flag("warning", "Out of service");
    if (tag.quality !== "good") return flag("warning", `${inWords(tag.quality)}: ${tag.status}`);
    return Object.hasOwn(suspect_meters, tag.name) ? flag("warning", "Often suspect") : "Good";
  }

  const rows = tags.map((tag) => [
    tag.tag,
    tag.name ? name(tag.name) : h("small", "a price, limit or switch"),
    tag.quality === "bad" ? NONE : reading(tag.value, about.least_sigmas[tag.name]),
    h("span.unit", tag.unit),
    state(tag),
    tag.name && action(tag.in_service ? "Take out" : "Put back", "operator", () => setService(unit, tag), tag.name),
  ]);
  const [found, tools] = finder(`tags ${unit.name}`, rows);
  const odd = tags.filter((tag) => state(tag) !== "Good").map((tag) => tag.tag);
  const links = sources.map(({ name: source, fault, warnings }) =>
    h(
      "p",
      h("strong", `${source}: `),
      fault ? flag("alarm", `no link (${fault}).`) : "connected. ",
      warnings.map((warning) => flag("warning", warning)),
    ),
  );
  return [
    section("Links", links),
    laboratory && laboratorySection(context, laboratory),
    section(
      "Tags",
      [
        odd.length > 0 &&
          h(
            "p",
            flag(
              "warning",
              `${odd.length} of ${count(tags.length, "tag")} to look at: ${odd.slice(0, TAGS_NAMED).join(", ")}${odd.length > TAGS_NAMED ? ", …" : "."}`,
            ),
          ),
        table(HEADINGS, found),
      ],
      { tools },
    ),
  ];
}

function laboratorySection(context, { results, calibration }) {
  const rows = results
    .slice(0, RESULTS_SHOWN)
    .map((result) => [
      name(result.name),
      exact(result.value, context.about.units[result.name]),
      h("span.whole", moment(result.sampled)),
      [
        flag(["refused", "unpaired"].includes(result.fate) ? "warning" : null, inWords(result.fate)),
        " ",
        h("small", result.message),
      ],
    ]);
  return section(
    "Laboratory",
    [
      rows.length
        ? table(["Analysis", ">Result", "Sampled", "What became of it"], rows)
        : empty("No result has come yet. Enter one when the laboratory reports."),
      calibration && note(calibration.message),
    ],
    { tools: action("Enter a result", "operator", () => enterResults(context)) },
  );
}
