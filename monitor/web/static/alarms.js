// The alarms that are active or unacknowledged, and the buttons that acknowledge them.

import * as dates from "./dates.js";
import { card, el, keyedList, setText } from "./dom.js";
import * as format from "./format.js";
import { captureLink, channelLink } from "./routes.js";
import { rank } from "./status.js";

const FEW = 3; // more would push the channels off the screen

const inUnit = (unit) => (value) => `${format.number(value)} ${unit}`;
const NAMES = { inspection_seconds: "time to inspection", crack_seconds: "time to critical depth" };
const VALUES = {
  stress: inUnit("MPa"),
  stress_range: inUnit("MPa"),
  dominant_frequency: inUnit("Hz"),
  damage_rate: inUnit("a second"),
  spectral_damage_rate: inUnit("a second"),
  life_used: format.lifeUsed,
  life_seconds: format.duration,
  inspection_seconds: format.duration,
  crack_seconds: format.duration,
  crack_depth: inUnit("mm"),
  coverage: format.coverage,
  overloads: format.count,
};

/** When it was raised, and by what. The value of an alarm on health is only a number of faults, so they are named. */
function raised({ metric, value, time, active }, channel) {
  const named = metric === "health" && active && channel && !channel.healthy;
  const write = metric === "health" ? (faults) => (named ? channel.health : format.plural(faults, "fault")) : VALUES[metric] ?? format.number;
  const figure = value != null && `${NAMES[metric] ?? metric.replace("_seconds", " left").replaceAll("_", " ")}: ${write(value)}`;
  return [time != null && dates.zoned(time), figure].filter(Boolean).join(" · ");
}

// Not by `active`: an alarm that comes and goes would move another's button under the pointer.
const urgency = (a, b) => rank(b.severity) - rank(a.severity) || a.acknowledged - b.acknowledged;

/** `acknowledge({alarm, channel})` takes what is left out to mean all. With `channel`, the list is that channel's. */
export function alarmList(acknowledge, channel) {
  let alarms = [];
  let channels = {};
  let writable = false;
  let unfolded = false;
  const [list, failure] = [el("ul.rows"), el("p.note", { role: "alert", "data-tone": "critical" })];

  const send = async (which) => {
    setText(failure, "");
    try {
      await acknowledge(which);
    } catch (error) {
      setText(failure, `Not acknowledged: ${error.message}`);
    }
  };
  const toggle = () => {
    unfolded = !unfolded;
    render();
  };
  const all = el("button", { type: "button", onclick: () => send({ channel }) }, "Acknowledge all");
  const fold = el("button", { type: "button", onclick: toggle });
  const node = card("alarms", "Alarms", el(".tools", fold, all), failure, list);

  function row({ name, channel: on }) {
    const [severity, state, cause, capture] = [el("span.tag"), el("small"), el("span"), el("a.capture", "Open the capture")];
    const label = `Acknowledge ${name}${on && ` on ${on}`}`;
    const onclick = () => send({ alarm: name, channel: on || undefined });
    const button = el("button", { type: "button", "aria-label": label, onclick }, "Acknowledge");
    const description = el("span.description");
    const where = on && !channel ? [" on ", el("a", { href: channelLink(on) }, on), description] : [];
    const update = (alarm) => {
      setText(description, channels[on]?.description ? ` (${channels[on].description})` : "");
      setText(severity, alarm.severity);
      severity.dataset.tone = alarm.severity;
      severity.classList.toggle("cleared", !alarm.active);
      setText(state, `${alarm.active ? "active" : "cleared"}, ${alarm.acknowledged ? "" : "not "}acknowledged`);
      setText(cause, raised(alarm, channels[on]));
      capture.hidden = !alarm.capture;
      if (alarm.capture) capture.href = captureLink(on, alarm.capture);
      button.hidden = alarm.acknowledged || !writable;
    };
    return { node: el("li", severity, el(".grow", el("b", name), ...where, " ", state, el(".quiet", cause, " ", capture)), button), update };
  }
  const showRows = keyedList(list, (alarm) => JSON.stringify([alarm.name, alarm.channel]), row);

  function render() {
    node.hidden = !alarms.length;
    all.hidden = !writable || alarms.filter((alarm) => !alarm.acknowledged).length < 2;
    fold.hidden = alarms.length <= FEW;
    setText(fold, unfolded ? "Show fewer" : `Show all ${format.count(alarms.length)}`);
    showRows(unfolded ? alarms : alarms.slice(0, FEW));
  }

  return {
    node,
    show(latest, figures, mayWrite) {
      [alarms, channels, writable] = [[...latest].sort(urgency), figures, mayWrite];
      render();
    },
  };
}
