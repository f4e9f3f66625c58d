// A channel's secondary figures, and the settings that its damage depends on.

import { zoned } from "./dates.js";
import { card, el, keyedList, setText } from "./dom.js";
import { count, exact, number, percent } from "./format.js";

function infiniteLife(channel) {
  const shares = new Set([percent(channel.share_above_threshold_low), percent(channel.share_above_threshold)]);
  return {
    "Infinite life": channel.infinite_life ? "so far" : "no",
    "Largest range": `${number(channel.largest_range)} MPa`,
    "Fatigue threshold": `${number(channel.threshold)} MPa`,
    "Cycles above it": [...shares].join(" to "),
  };
}

const entries = (channel, settings) => Object.entries({
  "Source": settings.source,
  "Strength at 2×10⁶": `${number(settings.curve.strength)} MPa`,
  "Gate": `${exact(settings.gate)} MPa`,
  "Allowable sum": exact(settings.allowable),
  "SCF, γFf, γMf": [settings.scf, settings.gamma_ff, settings.gamma_mf].map(exact).join(", "),
  "Mean stress": settings.mean_stress ?? "not corrected",
  "Initial damage": exact(channel.initial_damage),
  "Damage, ASTM": number(channel.damage_astm),
  "Closed cycles only": number(channel.damage_closed),
  "Recent rate": channel.damage_rate == null ? number(null) : `${number(channel.damage_rate * 86400)} a day`,
  ...(channel.infinite_life != null && infiniteLife(channel)),
  "Samples": count(channel.samples),
  ...(channel.dated_by && { "Dated by": channel.dated_by, "Latest sample": zoned(channel.sample_time) }),
  ...(channel.late && { "Late, counted": count(channel.late) }),
  ...(channel.repeated && { "Repeated, left out": count(channel.repeated) }),
  ...(channel.unplaced && { "Unplaced, left out": count(channel.unplaced) }),
  "Spikes": count(channel.spikes),
  "Dropped": count(channel.dropped),
  "Overloads": count(channel.overloads),
});

export function detailList() {
  const list = el("dl");
  const showRows = keyedList(list, ([label]) => label, ([label]) => {
    const value = el("dd");
    return { node: el("div", el("dt", label), value), update: ([, text]) => setText(value, text) };
  });
  return {
    node: card("details", "Settings and counts", null, list),
    show: (channel, settings) => showRows(entries(channel, settings)),
  };
}
