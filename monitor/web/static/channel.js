// One channel: its figures, and the panels, each fed from a route of its own.

import { alarmList } from "./alarms.js";
import { anglesPanel } from "./angles.js";
import * as api from "./api.js";
import { captureList } from "./captures.js";
import { damagePanel } from "./damage.js";
import { detailList } from "./details.js";
import { el, headlines, setText } from "./dom.js";
import { eventPanel } from "./events.js";
import * as format from "./format.js";
import { historyPanel } from "./history.js";
import { matrixPanel } from "./matrix.js";
import { forecastPanel } from "./forecast.js";
import { outlookCard } from "./outlook.js";
import { depthPanel, probabilityPanel } from "./outlook_charts.js";
import { poll } from "./poll.js";
import { psdPanel } from "./psd.js";
import { rangesPanel } from "./ranges.js";
import { OVERVIEW } from "./routes.js";
import { healthOf, lifeLeft, lifeUsed } from "./status.js";
import { suspectNotice } from "./suspects.js";
import { tracePanel } from "./trace.js";

/** A panel has a node, show(answer, settings, figures, source), explain(text) and close(). */
export function channelView(name, acknowledge) {
  const [trace, damage, forecast] = [tracePanel(), damagePanel(), forecastPanel()];
  const [matrix, ranges, psd, events] = [matrixPanel(), rangesPanel(), psdPanel(name), eventPanel()];
  const [history, captures, suspects] = [historyPanel(name), captureList(name), suspectNotice(name)];
  const [probability, depth] = [probabilityPanel(), depthPanel()];
  const feeds = [ // route, polling interval in seconds, panels
    ["trace", 0.5, [trace]],
    ["history", 5, [damage, forecast]],
    ["outlook", 15, [probability, depth]],
    ["captures", 3, [captures, history.marks]],
    ["matrix", 5, [matrix]],
    ["ranges", 5, [ranges]],
    ["psd", 5, [psd]],
    ["events", 3, [events]],
  ];
  const figures = headlines(["Life used", "Remaining life", "Health", "Coverage"]);
  const [alarms, details, outlook] = [alarmList(acknowledge, name), detailList(), outlookCard()];
  const angles = anglesPanel();
  const [subtitle, description] = [el("span.quiet"), el("span.description")];
  const charts = el(".charts", ...[trace, history, captures, damage, forecast, probability, depth, matrix, ranges, psd, angles].map((panel) => panel.node));
  const body = el(".view", figures.node, suspects.node, alarms.node, outlook.node, charts, details.node, events.node);
  const title = el(".title", el("a", { href: OVERVIEW }, "‹ All channels"), el("h1", { tabindex: -1 }, name), description, subtitle);
  let channel, settings, sources;
  let polls = [];

  function feed([route, seconds, panels]) {
    const job = async (signal) => {
      const answer = await api.get(route, signal, name);
      for (const panel of panels) panel.show(answer, settings, channel, sources[settings.source]);
    };
    return poll(seconds, job, (error) => error.status === 0 || explain(panels, error));
  }

  async function readSettings(signal) {
    const first = !settings;
    settings = await api.get("channel", signal, name);
    details.show(channel, settings);
    if (first) polls.push(...feeds.map(feed), history.start());
  }

  function halt() {
    for (const each of polls) each.stop();
    [polls, settings] = [[], undefined];
  }

  const panels = feeds.flatMap((each) => each[2]);
  return {
    node: el(".view", title, body),
    show(status, writable) {
      channel = Object.hasOwn(status.channels, name) ? status.channels[name] : undefined;
      sources = status.sources;
      body.hidden = !channel;
      setText(subtitle, channel ? plane(channel) : "This monitor has no such channel.");
      setText(description, channel?.description ?? "");
      if (!channel) return halt();
      if (!polls.length) polls.push(poll(5, readSettings, (error) => settings || explain(panels, error)));
      figures.show(headlinesOf(channel));
      outlook.show(channel);
      angles.show(channel);
      suspects.show([{ ...channel, name }]);
      history.keptSince(status.samples?.since);
      alarms.show(status.alarms.filter((alarm) => [name, ""].includes(alarm.channel)), status.channels, writable);
      if (settings) details.show(channel, settings);
    },
    zoom: history.zoom,
    close() {
      halt();
      for (const panel of [...panels, history]) panel.close();
    },
  };
}

function explain(panels, error) {
  for (const panel of panels) panel.explain(`Not available: ${error.message}`);
}

const plane = ({ angle }) => (angle == null ? "" : `critical plane, at ${angle}°`);

function headlinesOf(channel) {
  const life = lifeLeft(channel);
  const unplaced = channel.unplaced ? `, ${format.count(channel.unplaced)} unplaced` : "";
  const spent = lifeUsed(channel) >= 1 ? "critical" : "";
  return [
    [format.lifeUsed(channel.life_used), `damage ${format.number(channel.damage)} in ${format.plural(channel.cycles, "cycle")}`, spent],
    [life.text, life.basis, spent],
    [healthOf(channel).text, `${format.count(channel.rejected)} rejected, ${format.plural(channel.gaps, "gap")}${unplaced}`, channel.healthy ? "" : "warning"],
    [format.coverage(channel.coverage), `${format.duration(channel.measured_seconds)} measured`],
  ];
}
