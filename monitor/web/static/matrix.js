// The rainflow matrix as a heat map, by count or by damage. Colours are logarithmic: the rare large cycles matter most.

import { chart } from "./chart.js";
import { choice, el, setText } from "./dom.js";
import * as format from "./format.js";
import { heat } from "./painter.js";
import { extent, linear } from "./scales.js";
import { suspectsLeftOut } from "./suspects.js";

const MEASURES = {
  cycles: { unit: "cycles", write: format.count, none: "No cycle has been counted yet." },
  damage: { unit: "damage", write: format.number, none: "No cycle has done damage so far." },
};

export function matrixPanel() {
  let latest;
  let measure = "cycles";
  const [lowest, highest] = [el("span"), el("span")];
  const choose = (chosen) => {
    measure = chosen;
    if (latest) show(latest);
  };
  const tools = choice("Colour by", { Count: "cycles", Damage: "damage" }, measure, choose);
  const frame = chart("matrix", "Rainflow matrix", tools, el(".colour-scale", lowest, el("i"), highest));

  function show(matrix) {
    latest = matrix;
    const { range_edges: ranges, mean_edges: means, [measure]: cells } = matrix;
    const { unit, write, none } = MEASURES[measure];
    const [least, most] = extent(cells.flat().filter((value) => value > 0));
    if (least > most) return frame.explain(none);
    const share = (value) => (most > least ? Math.log(value / least) / Math.log(most / least) : 1);
    setText(lowest, write(least));
    setText(highest, `${write(most)} ${unit} (log)`);
    frame.draw({
      x: linear("Mean", "MPa", [means[0], means.at(-1)]),
      y: linear("Range", "MPa", [ranges[0], ranges.at(-1)]),
      summary: `Rainflow matrix by ${unit}: ranges up to ${format.number(ranges.at(-1))} MPa, and at most ${write(most)} in a cell`,
      note: suspectsLeftOut(matrix),
      paint(painter) {
        const colourOf = heat();
        cells.forEach((values, row) =>
          values.forEach((value, column) => {
            if (value > 0) painter.cell(means.slice(column), ranges.slice(row), colourOf(share(value)));
          }),
        );
      },
      read(x, y) {
        const [row, column] = [ranges.findLastIndex((edge) => edge <= y), means.findLastIndex((edge) => edge <= x)];
        const cycles = matrix.cycles[row]?.[column];
        return cycles ? `${format.plural(cycles, "cycle")}, damage ${format.number(matrix.damage[row][column])}` : "";
      },
    });
  }
  return { ...frame, show };
}
