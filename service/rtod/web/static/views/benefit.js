// The three figures that say what a unit is worth.

import { NONE, duration, percent, uncertain } from "../format.js";
import { tile } from "../parts.js";

const DAYS = 30;

/** The query for the ledger's last so many days. */
export const lastDays = (status, days) =>
  `since=${new Date(new Date(status.now) - (days - 1) * 86400_000).toISOString().slice(0, 10)}`;

function earningNote({ earning, moved_since }) {
  if (earning === null) return "No targets are in force";
  return moved_since ? "Not yet counting the last move" : "Against the baseline";
}

export async function benefitTiles(unit, status, reads) {
  const { total, rate_unit, money_unit } = await reads.cycled("ledger", `by=month&${lastDays(status, DAYS)}`);
  return [
    tile("Earning now", uncertain(unit.earning, unit.earning_sigma, rate_unit), earningNote(unit)),
    tile(
      `Benefit, last ${DAYS} days`,
      total.hours ? uncertain(total.realised, total.realised_sigma, money_unit) : NONE,
      "Realised",
    ),
    tile(
      "Service factor",
      percent(total.service_factor),
      total.hours ? `Of ${duration(total.hours * 3600)}, at work in closed loop` : "Nothing is booked yet",
    ),
  ];
}
