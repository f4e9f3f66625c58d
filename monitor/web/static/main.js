// Keeps the status fresh, and hands it to the view that the address names.

import * as api from "./api.js";
import { captureView } from "./capture.js";
import { channelView } from "./channel.js";
import { useZone } from "./dates.js";
import { setText } from "./dom.js";
import * as freshness from "./freshness.js";
import { overview } from "./overview.js";
import { poll } from "./poll.js";
import { chosen } from "./routes.js";

let view, place, status, about;

async function refresh(signal) {
  const [info, latest, stallReason] = await Promise.all([
    api.get("about", signal), // each time, since a reload may have changed it
    api.get("status", signal),
    api.stallReason(signal),
  ]);
  [about, status] = [info, latest];
  useZone(about.timezone);
  show();
  freshness.received(status, stallReason);
}

async function submit(route, body) {
  const answer = await api.post(route, body);
  polling.again();
  return answer;
}

const acknowledge = (which) => submit("ack", which);

function show() {
  if (!status) return;
  const waiting = status.alarms.filter((alarm) => !alarm.acknowledged).length;
  document.title = (waiting ? `(${waiting}) ` : "") + [place.channel, status.monitor].filter(Boolean).join(" · ");
  setText(document.getElementById("monitor"), status.monitor);
  setText(document.getElementById("product"), `fatigue-monitor ${about.version}${about.read_only ? ", read-only" : ""}`);
  view.node.hidden = false;
  view.show(status, !about.read_only);
}

function open({ channel, capture }) {
  if (!channel) return overview(acknowledge);
  return capture ? captureView(channel, capture, submit) : channelView(channel, acknowledge);
}

/** Says whether it is another view, and not only another span of time in the same. */
function navigate() {
  const before = place;
  place = chosen();
  const other = !before || before.channel !== place.channel || before.capture !== place.capture;
  if (other) {
    view?.close();
    view = open(place);
    view.node.hidden = true; // until there are figures
    document.querySelector("main").replaceChildren(view.node);
  }
  view.zoom?.(place.span);
  show();
  return other;
}

addEventListener("hashchange", () => {
  if (!navigate()) return;
  scrollTo(0, 0);
  view.node.querySelector("h1").focus();
});
navigate();
const polling = poll(1, refresh, freshness.failed);
