// The sources and the outputs, with their state and error counts.

import { card, el, keyedList, setText } from "./dom.js";
import * as format from "./format.js";

const COUNTS = ["queued", "thinned", "dropped", "malformed", "unmatched", "repeats", "reconnects"];
const EVENTS = { dropped_alarms: "dropped alarm", outages: "outage", lags: "lag" };
const SHOWN_LAG = 5; // seconds
const DATED_BY = { sender: "dated by the sender", arrival: "dated by arrival", mixed: "dated partly by the sender" };

function timing({ dated_by: datedBy, lag_seconds: lag }) {
  const size = Math.abs(lag) < 1 ? "under 1 s" : format.duration(Math.abs(lag));
  return [DATED_BY[datedBy], lag != null && (lag <= -1 ? `clock ${size} ahead` : `lag ${size}`)].filter(Boolean);
}

function delays({ lag, failing_seconds: failing }) {
  return [failing > 0 && `failing for ${format.duration(failing)}`, lag >= SHOWN_LAG && `${format.duration(lag)} behind`].filter(Boolean);
}

function describe(kind, name, health) {
  const down = health.error || health.problem || health.connected === false;
  const state = health.error ?? health.problem ?? { true: "connected", false: "not connected", undefined: "ok" }[health.connected];
  const counts = COUNTS.filter((key) => health[key]).map((key) => `${format.count(health[key])} ${key}`);
  const events = Object.entries(EVENTS).filter(([key]) => health[key]).map(([key, one]) => `${format.count(health[key])} ${one}${health[key] > 1 ? "s" : ""}`);
  const tone = down || delays(health).length || health.dropped || health.unmatched ? "warning" : "good";
  return { kind, name, state, tone, counts: [...delays(health), ...timing(health), ...counts, ...events, health.warning].filter(Boolean).join(", ") };
}

/** Those with errors come first. */
export function connectionsOf(status) {
  const connections = ["source", "output"].flatMap((kind) =>
    Object.entries(status[`${kind}s`]).map(([name, health]) => describe(kind, name, health)),
  );
  return connections.sort((a, b) => (a.tone === "good") - (b.tone === "good"));
}

export function connectionList() {
  const list = el("ul.rows");
  return { node: card("connections", "Sources and outputs", null, list), show: keyedList(list, (connection) => `${connection.kind} ${connection.name}`, row) };
}

function row({ kind, name }) {
  const [state, counts] = [el("span.state.grow"), el("span.quiet")];
  const update = (connection) => {
    setText(state, connection.state);
    setText(counts, connection.counts);
    state.dataset.tone = connection.tone;
  };
  return { node: el("li", el("span", el("small", kind), " ", name), state, counts), update };
}
