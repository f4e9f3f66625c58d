// Says so when suspects matter to a channel's life, and what the figures would be without them.

import { card, el, keyedList, setText } from "./dom.js";
import * as format from "./format.js";
import { channelLink } from "./routes.js";
import { isSuspect, lifeWithoutSuspects } from "./status.js";

const FEW = 3;

/** With `own`, it stands on that channel's page. */
export function suspectNotice(own) {
  const [list, rest] = [el("ul.rows"), el("p.note")];
  const node = card("suspects", "Some of the damage may not be load", null, list, rest);
  const toList = () => document.getElementById("captures").scrollIntoView({ block: "center" });

  function row({ name, description }) {
    const [share, damage, life, counted] = [el("b"), el("span"), el("b"), el("span")];
    const where = own ? [] : [el("a", { href: channelLink(name) }, el("b", name)), description ? ` (${description}): ` : ": "];
    const text = el(".grow", ...where, share, " of the damage comes from suspects. Without them it is ", damage, ", and the life at the recent rate is ", life, counted, ".");
    const update = (channel) => {
      setText(share, format.percent(channel.damage_suspect / channel.damage));
      setText(damage, format.number(channel.damage == null ? null : channel.damage - channel.damage_suspect));
      setText(life, channel.life_seconds_without_suspects == null ? "unlimited" : lifeWithoutSuspects(channel));
      setText(counted, channel.life_seconds == null ? "" : `, not ${channel.life_seconds ? format.duration(channel.life_seconds) : "none"}`);
    };
    return { node: el("li", text, own && el("button", { type: "button", onclick: toList }, "Review")), update };
  }
  const showRows = keyedList(list, (channel) => channel.name, row);

  return {
    node,
    show(channels) {
      const found = channels.filter(isSuspect);
      node.hidden = !found.length;
      showRows(found.slice(0, FEW));
      setText(rest, found.length > FEW ? `And ${format.plural(found.length - FEW, "more channel")}, with the health “suspect”.` : "");
    },
  };
}

/** The note under a chart of the matrix. */
export const suspectsLeftOut = ({ without_suspects }) =>
  without_suspects ? "Without the undecided suspects, whose ranges would hide all others. They are still in the total." : "";
