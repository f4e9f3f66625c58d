// The cumulative spectrum of ranges beside the S-N curve, on the same logarithmic axes.

import { chart, nearest } from "./chart.js";
import * as format from "./format.js";
import { extent, logarithmic } from "./scales.js";
import { suspectsLeftOut } from "./suspects.js";

export function rangesPanel() {
  const frame = chart("ranges", "Range spectrum");

  function show(spectrum, { curve }) {
    const { range, exceeded } = spectrum;
    const classes = range.map((each, index) => [exceeded[index], each]).filter(([, each]) => each > 0).reverse();
    if (!classes.length) return frame.explain("No cycle has been counted yet.");
    const stairs = classes.flatMap(([cycles, each], index) => [[classes[index - 1]?.[0] ?? 1, each], [cycles, each]]);
    const life = curve.cycles.map((cycles, index) => [cycles, curve.range[index]]).filter(([, each]) => each > 0);
    const [[, largest], [total]] = [classes[0], classes.at(-1)];
    frame.draw({
      x: logarithmic("Cumulative count", "cycles", [1, Math.max(total, 1e9)]),
      y: logarithmic("Range", "MPa", extent([...classes, ...life].map(([, each]) => each))),
      summary: `${format.plural(total, "cycle")} with ranges up to ${format.number(largest)} MPa, beside the S-N curve`,
      keys: [["solid", "counted"], ["curve", `S-N curve${curve.cutoff ? `, cut off at ${format.number(curve.cutoff)} MPa` : ""}`]],
      note: suspectsLeftOut(spectrum),
      paint(painter) {
        painter.area([...stairs, [total, 0], [1, 0]], "data-wash");
        painter.line(stairs, "data");
        painter.line(life, "ink");
      },
      read(_, y) {
        const [cycles, each] = classes[nearest(classes.map(([, stress]) => Math.log10(stress)), y)];
        return `${format.count(cycles)} of ${format.number(each)} MPa or more`;
      },
    });
  }
  return { ...frame, show };
}
