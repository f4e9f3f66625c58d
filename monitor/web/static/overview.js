// The whole monitor at a glance.

import { alarmList } from "./alarms.js";
import { el, headlines } from "./dom.js";
import * as format from "./format.js";
import { connectionList, connectionsOf } from "./connections.js";
import { dueList } from "./outlook.js";
import { channelsOf, healthOf, lifeLeft, lifeUsed, rank } from "./status.js";
import { suspectNotice } from "./suspects.js";
import { channelTable } from "./table.js";

export function overview(acknowledge) {
  const figures = headlines(["Most life used", "Shortest remaining life", "Healthy sensors", "Active alarms"]);
  const [alarms, table, connections] = [alarmList(acknowledge), channelTable(), connectionList()];
  const [suspects, due] = [suspectNotice(), dueList()];
  const title = el("h1.visually-hidden", { tabindex: -1 }, "Overview");
  return {
    node: el(".view", title, figures.node, suspects.node, alarms.node, table.node, due.node, connections.node),
    show(status, writable) {
      const channels = channelsOf(status);
      const states = connectionsOf(status);
      figures.show([mostLifeUsed(channels), shortestLife(channels), health(channels, states), activeAlarms(status.alarms)]);
      suspects.show(channels);
      alarms.show(status.alarms, status.channels, writable);
      table.show(channels);
      due.show(channels);
      connections.show(states);
    },
    close() {},
  };
}

const least = (items, measure) => items.reduce((best, item) => (measure(item) < measure(best) ? item : best));

const described = ({ name, description }) => (description ? `${name} (${description})` : name);

function mostLifeUsed(channels) {
  const channel = least(channels, (each) => -lifeUsed(each));
  return [format.lifeUsed(channel.life_used), described(channel), lifeUsed(channel) >= 1 ? "critical" : ""];
}

function shortestLife(channels) {
  const channel = least(channels, (each) => lifeLeft(each).seconds ?? Infinity);
  const { seconds, text, basis } = lifeLeft(channel);
  return [text, seconds == null ? basis : `${described(channel)} · ${basis}`, seconds === 0 ? "critical" : ""];
}

function health(channels, connections) {
  const faulty = channels.filter((channel) => !channel.healthy);
  const healthy = channels.filter((channel) => healthOf(channel).tone === "good").length;
  const waiting = channels.length - healthy - faulty.length;
  const failing = connections.filter((connection) => connection.tone !== "good");
  const remarks = [
    faulty.length === 1 && `${faulty[0].name} · ${faulty[0].health}`,
    faulty.length > 1 && `${format.count(faulty.length)} with a fault`,
    waiting && `${format.count(waiting)} waiting for a first sample`,
    failing.length === 1 && `a problem with ${failing[0].kind} ${failing[0].name}`,
    failing.length > 1 && `problems with ${format.count(failing.length)} sources or outputs`,
  ].filter(Boolean);
  const figure = `${format.count(healthy)} of ${format.count(channels.length)}`;
  return [figure, remarks.join("; ") || "no faults", faulty.length ? "warning" : ""];
}

function activeAlarms(alarms) {
  const active = alarms.filter((alarm) => alarm.active);
  const waiting = alarms.filter((alarm) => !alarm.acknowledged).length;
  const tone = active.length ? least(active, (alarm) => -rank(alarm.severity)).severity : "";
  return [format.count(active.length), `${waiting ? format.count(waiting) : "none"} to acknowledge`, tone];
}
