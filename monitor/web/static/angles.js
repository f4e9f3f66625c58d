// The damage on each plane of a ring or a rosette, as a polar chart. It is fed from the status.

import { card, el, setText } from "./dom.js";
import * as format from "./format.js";

const RADIUS = 100;

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** 0° is at the top, and angles run clockwise. */
function place(angle, share) {
  const radians = (angle * Math.PI) / 180;
  return [RADIUS * share * Math.sin(radians), -RADIUS * share * Math.cos(radians)];
}

function grid() {
  const circles = [0.25, 0.5, 0.75, 1].map((share) => shape("circle", { class: "grid", r: RADIUS * share }));
  const spokes = Array.from({ length: 12 }, (_, index) => 30 * index).flatMap((angle) => {
    const [[x2, y2], [x, y]] = [place(angle, 1), place(angle, 1.17)];
    return [shape("line", { class: "grid", x2, y2 }), shape("text", { x, y }, `${angle}°`)];
  });
  return [...circles, ...spokes];
}

export function anglesPanel() {
  const [data, note, readout] = [shape("g", {}), el("p.note"), el("span.readout.quiet")];
  const plot = shape("svg", { viewBox: "-135 -128 270 256", role: "img" }, ...grid(), data);
  const node = card("angles", "Damage by angle", readout, el(".figure", plot, note));
  let shown;
  node.hidden = true;
  plot.addEventListener("pointerleave", () => setText(readout, ""));

  function show({ angle: worst, damage_by_angle: damages }) {
    node.hidden = !damages;
    if (!damages || shown === (shown = JSON.stringify(damages))) return;
    const planes = Object.entries(damages).map(([angle, damage]) => [Number(angle), damage ?? Infinity]);
    const [least, most] = [Math.min, Math.max].map((pick) => pick(...planes.map(([, damage]) => damage)));
    // A rosette's planes end at 180°, since each is also the one opposite.
    const turns = planes.at(-1)[0] < 180 ? [0, 180] : [0];
    const points = turns.flatMap((turn) =>
      planes.map(([angle, damage]) => [angle, damage, place(angle + turn, damage === most ? 1 : damage / most)]),
    );
    const dots = points.map(([angle, damage, [cx, cy]]) => {
      const dot = shape("circle", { class: angle === worst ? "dot worst" : "dot", cx, cy, r: angle === worst ? 4 : 2 });
      dot.addEventListener("pointerenter", () => setText(readout, `${format.number(damage)} at ${angle}°`));
      return dot;
    });
    data.replaceChildren(...(most ? [shape("polygon", { points: points.map((each) => each[2]).join(" ") }), ...dots] : []));
    const summary = most
      ? `The outer circle is the most damage, ${format.number(most)} at ${worst}°, and the centre is none. The least is ${format.number(least)}.`
      : "There is no damage yet.";
    setText(note, summary);
    plot.setAttribute("aria-label", summary);
  }
  return { node, show };
}
