// The sums of damage that matter to a channel, and their lines on a chart.

import * as format from "./format.js";

/** The allowable sum and the alarms on damage, highest first. */
export function thresholdsOf(settings) {
  const alarms = settings.thresholds.filter(({ damage }) => damage != null);
  const allowable = { name: "allowable", severity: "critical", damage: settings.allowable };
  return [allowable, ...alarms].sort((a, b) => b.damage - a.damage);
}

export const thresholdLabel = ({ name, damage }) => `${name} · ${format.exact(damage)}`;

/** Damage rises to the right, so the labels of those under `middle` are out of its way on that side. */
export function paintThresholds(pen, thresholds, middle) {
  for (const each of thresholds) pen.level(each.damage, each.severity, thresholdLabel(each), each.damage < middle ? "right" : "left");
}
