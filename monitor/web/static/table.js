// The table of channels. It holds a page of rows at a time, so that a thousand channels stay quick.

import { card, el, keyedList, setText } from "./dom.js";
import * as format from "./format.js";
import { channelLink } from "./routes.js";
import { healthOf, isSuspect, lifeLeft, lifeUsed, lifeWithoutSuspects } from "./status.js";

const PAGE = 100;
const FILTER_FROM = 9; // channels
const DECADES = 9;
const LINEAR_FROM = 0.05; // of the life, on any channel
const SCALES = {
  linear: { marks: ["0", "50 %", "100 %"], place: (share) => share },
  logarithmic: { marks: ["10⁻⁹", "1 ppm", "0.1 %", "100 %"], place: (share) => 1 + Math.log10(share) / DECADES },
};

export function channelTable() {
  let channels = [];
  let limit = PAGE;
  let scale;
  const ruler = el(".ruler", { "aria-hidden": "true" });
  const heading = (name, ...content) => el(`th.${name}`, { scope: "col" }, ...content);
  const body = el("tbody");
  const table = el(
    "table",
    el("thead", el("tr",
      heading("name", "Channel"),
      heading("used", "Life used"),
      heading("scale", el("span.visually-hidden", "Scale of life used"), ruler),
      heading("damage", "Damage"),
      heading("left", "Remaining life"),
      heading("coverage", "Coverage"),
      heading("health", "Health"),
      heading("alarms", "Alarms"),
    )),
    body,
  );
  const filter = el("input", { type: "search", placeholder: "Find a channel", "aria-label": "Find a channel" });
  const more = el("button", { type: "button" });
  const [footer, none] = [el(".more", more), el("p.note")];
  const showRows = keyedList(body, (channel) => channel.name, (channel) => row(channel.name, (share) => scale.place(share)));

  function render() {
    const wanted = filter.value.trim().toLowerCase();
    const found = channels.filter((channel) => `${channel.name} ${channel.description ?? ""}`.toLowerCase().includes(wanted));
    const kind = channels.some((channel) => lifeUsed(channel) >= LINEAR_FROM) ? "linear" : "logarithmic";
    if (scale !== SCALES[kind]) {
      scale = SCALES[kind];
      table.className = kind;
      ruler.replaceChildren(...scale.marks.map((mark) => el("span", mark)));
    }
    showRows(found.slice(0, limit));
    filter.hidden = channels.length < FILTER_FROM && !wanted;
    footer.hidden = found.length <= limit;
    setText(more, `Show more (${format.count(limit)} of ${format.count(found.length)} shown)`);
    setText(none, found.length ? "" : "No channel has that in its name or description.");
  }

  filter.addEventListener("input", render);
  more.addEventListener("click", () => {
    limit += PAGE;
    render();
  });
  return {
    node: card("channels", "Channels, worst first", filter, table, none, footer),
    show(latest) {
      channels = latest;
      render();
    },
  };
}

function row(name, place) {
  const [used, damage, left, basis] = [el("td.used"), el("td.damage"), el("span"), el("small")];
  const [meter, health, alarms] = [el(".meter"), el("span.state"), el("td.alarms")];
  const description = el("small.description");
  const coverage = el("td.coverage", { "data-label": "Coverage" });
  const node = el(
    "tr",
    el("th", { scope: "row" }, el("a", { href: channelLink(name) }, name), description),
    used,
    el("td.scale", meter),
    damage,
    el("td.left", { "data-label": "Remaining" }, left, basis),
    coverage,
    el("td.health", health),
    alarms,
  );
  const showAlarms = keyedList(alarms, (alarm) => `${alarm.active} ${alarm.name}`, tag);
  const update = (channel) => {
    const life = lifeLeft(channel);
    node.dataset.tone = channel.tone;
    setText(description, channel.description ?? "");
    setText(used, format.lifeUsed(channel.life_used));
    meter.style.setProperty("--share", Math.min(Math.max(place(lifeUsed(channel)), 0), 1));
    meter.classList.toggle("undamaged", !lifeUsed(channel));
    setText(damage, format.number(channel.damage));
    setText(left, life.text);
    setText(basis, isSuspect(channel) ? `without suspects: ${lifeWithoutSuspects(channel)}` : life.basis);
    setText(coverage, format.coverage(channel.coverage));
    setText(health, healthOf(channel).text);
    health.dataset.tone = healthOf(channel).tone;
    showAlarms(channel.alarms);
  };
  return { node, update };
}

function tag({ name, severity, active }) {
  const state = active ? severity : "cleared";
  return { node: el(active ? "span.tag" : "span.tag.cleared", { "data-tone": severity, title: state }, name, el("span.visually-hidden", ` (${state})`)) };
}
