// Shows whether the figures are current. Ages use the browser's clock, since the monitor's may be wrong.

import * as dates from "./dates.js";
import { setText } from "./dom.js";
import * as format from "./format.js";

const STALE_AFTER = 6; // seconds without an answer

const [liveState, asOf, notice, age] = ["live-state", "as-of", "notice", "age"].map((id) => document.getElementById(id));
const [headline, detail] = notice.querySelector("[role=alert]").children;
let last = null; // {at, time, stallReason, differs}
let failure = null;

export function received({ time, configuration }, stallReason) {
  [last, failure] = [{ at: Date.now(), time, stallReason, differs: configuration?.differs }, null];
  render();
}

export function failed(error) {
  failure = error;
  render();
}

function verdict(silence) {
  const retrying = "The page keeps trying.";
  if (failure?.status === 0) return ["Offline", "critical", "The monitor is unreachable.", retrying];
  if (failure) return ["Stale", "critical", "The figures cannot be updated.", format.sentence(failure.message)];
  if (!last) return ["Connecting", ""];
  if (silence > STALE_AFTER) return ["Stale", "warning", "The monitor is slow to answer.", retrying];
  if (last.stallReason) return ["Stalled", "critical", "Counting or saving has stalled.", format.sentence(last.stallReason)];
  if (last.differs) return ["Live", "warning", "The configuration file has changed.", "It is not in force until you run fatigue-monitor reload."];
  return ["Live", "good"];
}

function render() {
  const silence = last && (Date.now() - last.at) / 1000;
  const [word, tone, title = "", text = ""] = verdict(silence);
  const stale = Boolean(failure) || silence > STALE_AFTER;
  setText(liveState, word);
  setText(asOf, last ? dates.zoned(last.time) : "");
  liveState.dataset.tone = notice.dataset.tone = tone;
  notice.hidden = !title;
  setText(headline, title);
  setText(detail, text);
  setText(age, stale && last ? `The figures below are stale: ${format.duration(silence)} old.` : "");
  document.body.classList.toggle("stale", stale);
}

setInterval(() => document.hidden || render(), 1000);
