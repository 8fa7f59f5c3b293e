// Changing a limit, a price or a meter's service, and entering laboratory results.

import { unitPath } from "../api.js";
import { confirmChange, field, fromTo, input } from "../dialog.js";
import { h } from "../dom.js";
import { clock, day, exact, moment, parseNumber, zone } from "../format.js";
import { flag, name, note, table } from "../parts.js";
import { act, may } from "../state.js";

const LARGE_CHANGE = 0.5;

function settingChange({ unit, kind, key, setting, measure }, value) {
  const fresh = value ?? setting.in_file;
  const words = fresh === null ? "its tag's value" : exact(fresh, measure);
  const large = value !== null && setting.value && Math.abs(value / setting.value - 1) > LARGE_CHANGE;
  return {
    summary: [
      fromTo(exact(setting.value, measure), words),
      large ? h("p", flag("warning", "That changes it by more than half. Check the number.")) : null,
      note("It applies from the next cycle, and outlasts a restart."),
    ],
    send: (comment) =>
      act("PUT", unitPath(unit.name, kind, key), { value, comment }).then(() => `${key} is now ${words}.`),
  };
}

export function editSetting(edited) {
  const { unit, kind, key, setting, measure, upper } = edited;
  const typed = input(setting.value ?? "");
  confirmChange({
    title: `Change ${key} of ${unit.name}`,
    fields: field(
      `New value${measure ? `, ${measure}` : ""}`,
      typed,
      setting.in_file !== null && `The unit file has ${exact(setting.in_file, measure)}.`,
    ),
    plan() {
      const value = parseNumber(typed.value, "New value");
      if (kind === "limits" && !may("engineer") && (upper ? value > setting.in_file : value < setting.in_file)) {
        throw new Error(`Going beyond the unit file's ${exact(setting.in_file, measure)} needs the role engineer.`);
      }
      return settingChange(edited, value);
    },
  });
  typed.select();
}

export function resetSetting(edited) {
  confirmChange({ title: `Return ${edited.key} to the unit file's`, plan: () => settingChange(edited, null) });
}

export function setService(unit, { tag, name: meter, in_service }) {
  const [old, fresh] = in_service ? ["in service", "out of service"] : ["out of service", "in service"];
  const summary = [
    fromTo(old, fresh),
    note(
      in_service
        ? "Cycles go on without it if the other meters suffice, and otherwise hold."
        : "Cycles use it again from the next one.",
    ),
  ];
  const send = (comment) =>
    act("PUT", unitPath(unit.name, "meters", meter), { in_service: !in_service, comment }).then(
      () => `${tag} is ${fresh}.`,
    );
  confirmChange({ title: `${tag}, ${meter}`, plan: () => ({ summary, send }) });
}

export function enterResults({ unit, about, status }) {
  const when = input(`${day(status.now)}T${clock(status.now)}`, { type: "datetime-local" });
  const typed = about.analyses.map((key) => [key, input()]);
  confirmChange({
    title: `A laboratory sample of ${unit.name}`,
    fields: [
      field(`Sampled at, ${zone(status.now)}`, when, "When the sample was drawn, not when it was analysed."),
      typed.map(([key, box]) => field([key, about.units[key]].filter(Boolean).join(", "), box)),
    ],
    plan() {
      const sampled = new Date(when.value);
      const values = typed
        .filter(([, box]) => box.value.trim())
        .map(([key, box]) => [key, parseNumber(box.value, key)]);
      if (Number.isNaN(+sampled)) throw new Error("Give the date and time at which the sample was drawn.");
      if (!values.length) throw new Error("Enter at least one result. Leave empty those that were not analysed.");
      const body = { sampled: sampled.toISOString(), values: Object.fromEntries(values) };
      return {
        summary: [
          h("p", `Sampled at ${moment(sampled)}.`),
          table(
            ["Analysis", ">Result"],
            values.map(([key, value]) => [name(key), h("strong", exact(value, about.units[key]))]),
          ),
        ],
        send: (comment) =>
          act("POST", unitPath(unit.name, "laboratory"), { ...body, comment }).then(
            () => "The sample is entered. The next cycle takes it in.",
          ),
      };
    },
  });
}
