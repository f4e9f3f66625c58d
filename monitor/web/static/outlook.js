// The probability of failure and the growth of cracks, for the channels that have `inspection` or `crack`.

import * as dates from "./dates.js";
import { card, el, headlines, keyedList, setText } from "./dom.js";
import * as format from "./format.js";
import { channelLink } from "./routes.js";

const MOST_LISTED = 10;

const isInspected = (channel) => "failure_probability" in channel;
const isCracked = (channel) => "crack_depth" in channel;

/** The model says nothing about the far tail, so no figure is shown there. */
export const chance = (probability) => (probability != null && probability < 1e-9 ? "< 10⁻⁹" : format.number(probability, 2));

const depth = (channel) => (channel.crack_depth == null ? format.number(null) : `${format.number(channel.crack_depth)} mm`);

/** [value, remark, tone] of the date of an "inspection" or a "crack". */
function due(channel, name) {
  const [seconds, date] = [channel[`${name}_seconds`], channel[`${name}_date`]];
  if (seconds == null) return ["no date", ""];
  if (seconds <= 0) return ["now", "", "critical"];
  return [date ? dates.day(Date.parse(date) / 1000) : "after 9999", `in ${format.duration(seconds)}`];
}

/** Of one channel, with the assumptions. */
export function outlookCard() {
  const parts = [
    [isInspected, "inspection_note", ["Probability of failure", "Inspection due"], (channel) => [
      [chance(channel.failure_probability), channel.reliability_index == null ? "" : `reliability index ${format.number(channel.reliability_index)}`],
      due(channel, "inspection"),
    ]],
    [isCracked, "crack_note", ["Crack depth", "Critical depth reached"], (channel) => [[depth(channel), "computed"], due(channel, "crack")]],
  ].map(([has, key, labels, figuresOf]) => {
    const [figures, note] = [headlines(labels), el("p.note")];
    const node = el("div", figures.node, note);
    const show = (channel) => {
      node.hidden = !has(channel);
      figures.show(figuresOf(channel));
      setText(note, format.sentence(dates.inZone(channel[key] ?? "")));
    };
    return { node, show };
  });
  const node = card("outlook", "Inspection and crack growth", null, el(".parts", ...parts.map((part) => part.node)));
  return {
    node,
    show(channel) {
      node.hidden = !isInspected(channel) && !isCracked(channel);
      for (const part of parts) part.show(channel);
    },
  };
}

const soonest = (channel) => Math.min(channel.inspection_seconds ?? Infinity, channel.crack_seconds ?? Infinity);

/** Of the whole monitor: what is due first. */
export function dueList() {
  const [list, note] = [el("ul.rows"), el("p.note")];
  const showRows = keyedList(list, (channel) => channel.name, ({ name }) => {
    const [inspection, crack] = [el("span.grow"), el("span.grow")];
    const write = (node, label, [value, remark, tone = ""], figure) => {
      setText(node, label && `${label} ${value}${remark && `, ${remark}`} · ${figure}`);
      node.dataset.tone = tone;
    };
    const update = (channel) => {
      write(inspection, isInspected(channel) ? "Inspection due:" : "", due(channel, "inspection"), `probability ${chance(channel.failure_probability)}`);
      write(crack, isCracked(channel) ? "Critical depth:" : "", due(channel, "crack"), `crack of ${depth(channel)}`);
    };
    return { node: el("li", el("a", { href: channelLink(name) }, name), inspection, crack), update };
  });
  const node = card("due", "Inspections and cracks, soonest first", null, list, note);
  return {
    node,
    show(channels) {
      const own = channels.filter((channel) => isInspected(channel) || isCracked(channel));
      node.hidden = !own.length;
      showRows(own.sort((a, b) => soonest(a) - soonest(b) || 0).slice(0, MOST_LISTED));
      const more = own.length > MOST_LISTED ? ` ${format.count(own.length - MOST_LISTED)} more are due later.` : "";
      setText(note, `The probability is that of failure so far. These are estimates: each channel's page states the assumptions.${more}`);
    },
  };
}
