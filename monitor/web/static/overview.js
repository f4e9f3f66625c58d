// The whole monitor at a glance.

import { alarmList } from "./alarms.js";
import { el, headlines } from "./dom.js";
import * as format from "./format.js";
import { linkList, linksOf } from "./links.js";
import { channelsOf, healthOf, lifeLeft, rank, worn } from "./standing.js";
import { channelTable } from "./table.js";

export function overview(acknowledge) {
  const figures = headlines(["Most life used", "Shortest remaining life", "Healthy sensors", "Active alarms"]);
  const [alarms, table, links] = [alarmList(acknowledge), channelTable(), linkList()];
  const title = el("h1.unseen", { tabindex: -1 }, "Overview");
  return {
    node: el(".view", title, figures.node, alarms.node, table.node, links.node),
    show(status, writable) {
      const channels = channelsOf(status);
      const ends = linksOf(status);
      figures.show([mostWorn(channels), shortestLife(channels), health(channels, ends), activeAlarms(status.alarms)]);
      alarms.show(status.alarms, writable);
      table.show(channels);
      links.show(ends);
    },
    close() {},
  };
}

const least = (items, measure) => items.reduce((best, item) => (measure(item) < measure(best) ? item : best));

function mostWorn(channels) {
  const channel = least(channels, (each) => -worn(each));
  return [format.lifeUsed(channel.life_used), channel.name, worn(channel) >= 1 ? "critical" : ""];
}

function shortestLife(channels) {
  const channel = least(channels, (each) => lifeLeft(each).seconds ?? Infinity);
  const { seconds, text, basis } = lifeLeft(channel);
  return [text, seconds == null ? basis : `${channel.name} · ${basis}`, seconds === 0 ? "critical" : ""];
}

function health(channels, links) {
  const faulty = channels.filter((channel) => !channel.healthy);
  const sound = channels.filter((channel) => healthOf(channel).tone === "good").length;
  const waiting = channels.length - sound - faulty.length;
  const troubled = links.filter((link) => link.tone !== "good");
  const remarks = [
    faulty.length === 1 && `${faulty[0].name} · ${faulty[0].health}`,
    faulty.length > 1 && `${format.count(faulty.length)} with a fault`,
    waiting && `${format.count(waiting)} waiting for a first sample`,
    troubled.length === 1 && `trouble with ${troubled[0].kind} ${troubled[0].name}`,
    troubled.length > 1 && `trouble with ${format.count(troubled.length)} sources or outputs`,
  ].filter(Boolean);
  const figure = `${format.count(sound)} of ${format.count(channels.length)}`;
  return [figure, remarks.join("; ") || "no faults", faulty.length ? "warning" : ""];
}

function activeAlarms(alarms) {
  const active = alarms.filter((alarm) => alarm.active);
  const waiting = alarms.filter((alarm) => !alarm.acknowledged).length;
  const tone = active.length ? least(active, (alarm) => -rank(alarm.severity)).severity : "";
  return [format.count(active.length), `${waiting ? format.count(waiting) : "none"} to acknowledge`, tone];
}
