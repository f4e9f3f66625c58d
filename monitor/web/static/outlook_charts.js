// The probability of failure and the crack's depth over time, and the date on which each reaches its limit.

import { chart, nearest } from "./chart.js";
import * as dates from "./dates.js";
import * as format from "./format.js";
import { chance } from "./outlook.js";
import { calendar, extent, linear, logarithmic } from "./scales.js";

const LEAST = 1e-9; // a smaller probability is drawn at the foot
const REACH = 20; // a later date than this many times the history would leave no room for that
const SHORTEST = 60; // seconds

export const probabilityPanel = () =>
  panel("probability", "Probability of failure", "inspection", chance, (value) => Math.max(value, LEAST), (values, limit) =>
    logarithmic("Probability", "cumulative", [Math.min(...values, limit / 100), Math.min(1, 2 * Math.max(...values, limit))]),
  );

export const depthPanel = () =>
  panel("depth", "Crack depth", "crack", (value) => `${format.number(value)} mm`, (value) => value, (values, limit) =>
    linear("Depth", "mm", [0, 1.14 * Math.max(...values, limit)]),
  );

/** `figure` names the values in the answer, and `table` the channel's key that they come from. */
function panel(figure, title, table, write, drawn, axis) {
  const frame = chart(figure, title);
  const label = table === "crack" ? "critical depth" : "inspection due";
  frame.node.hidden = true;

  function show(answer, _, channel) {
    const limit = answer.limits[figure];
    frame.node.hidden = limit == null;
    if (limit == null) return;
    const known = answer.time.map((date, index) => [date, answer[figure][index]]).filter(([, value]) => value != null);
    if (!known.length) return frame.explain("There are no figures yet.");
    const points = known.map(([date, value]) => [date, drawn(value)]);
    const times = points.map(([date]) => date);
    const [first, last] = extent(times);
    const seconds = channel[`${table}_seconds`];
    const due = seconds > 0 ? Date.parse(channel[`${table}_date`]) / 1000 : NaN;
    const inView = due > last && due - last <= REACH * (last - first);
    const inspected = answer.inspections.map((date) => points[times.lastIndexOf(date)]).filter(Boolean);
    frame.draw({
      x: calendar([first, Math.max(inView ? due + (due - first) * 0.04 : last, first + SHORTEST)]),
      y: axis(points.map(([, value]) => value), limit),
      summary: `${title} from ${dates.moment(first)} to ${dates.zoned(last)}: ${write(known[0][1])} to ${write(known.at(-1)[1])}`,
      note: [
        inspected.length && "A dot on the line marks each inspection.",
        due > last && (inView ? "The dot on the limit is the forecast date." : `The forecast date, ${dates.day(due)}, is off the chart.`),
      ].filter(Boolean).join(" "),
      paint(painter) {
        painter.line(points, "data", { width: 2 });
        painter.dot(points.at(-1), "data");
        for (const point of inspected) painter.dot(point, "ink");
        painter.threshold(limit, "warning", `${label}: ${write(limit)}`);
        if (inView) painter.dot([due, limit], "warning");
      },
      read(x) {
        const [date, value] = known[nearest(times, x)];
        return `${dates.moment(date)}: ${write(value)}`;
      },
    });
  }
  return { ...frame, show };
}
