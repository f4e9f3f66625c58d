// The frame that every chart shares. uPlot gives the axes and the cursor, and the chart's own paint() the rest.

import { card, el, setText } from "./dom.js";
import { colour, font, painterFor, widthOf } from "./painter.js";

const DARK = matchMedia("(prefers-color-scheme: dark)");
const TICK_ROOM = { x: 54, y: 24 }; // pixels

/**
 * draw() takes a picture: {x, y} from scales.js, paint(painter), a `summary` for those who cannot see it, and perhaps
 * a `note`, `keys` as [swatch, text], and read(x, y), which describes what lies under the pointer, given in axis places.
 * An `overlay` is an element that covers the area within the axes.
 */
export function chart(name, title, tools, footer, overlay) {
  const [yLabel, xLabel, readout] = [el("span.axis-label"), el(".axis-label.level"), el("span.readout")];
  const [canvas, keys, note, blank] = [el(".canvas", { role: "img" }), el("ul.keys"), el("p.note"), el(".blank")];
  const figure = el(".figure", { hidden: "" }, el(".above", yLabel, readout), canvas, xLabel, footer, keys, note);
  const node = card(name, title, tools, figure, blank);
  let plot, picture;

  const size = () => ({ width: canvas.clientWidth, height: canvas.clientHeight });
  const axis = (key) => ({
    stroke: () => colour("muted"),
    font: font(),
    size: (_, labels) => (key === "x" ? 24 : Math.max(overlay ? 56 : 46, ...(labels ?? []).map((label) => widthOf(label) + 14))),
    gap: 6,
    ticks: { show: false },
    grid: { stroke: () => colour("grid"), width: 1 },
    splits: () => picture[key].ticks(Math.max(3, size()[key === "x" ? "width" : "height"] / TICK_ROOM[key] - 1)),
    values: (_, ticks) => ticks.map(picture[key].write),
  });
  const scale = (key) => ({ time: false, range: () => [picture[key].min, picture[key].max] });
  const paint = ({ ctx, bbox }) => {
    const margin = 4 * devicePixelRatio; // room for a dot on the edge
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top - margin, bbox.width + margin, bbox.height + margin + 1);
    ctx.clip();
    picture.paint(painterFor(plot, picture.x, picture.y));
    ctx.restore();
  };
  const point = ({ cursor: { left, top } }) =>
    setText(readout, (left >= 0 && picture.read?.(plot.posToVal(left, "x"), plot.posToVal(top, "y"))) || "");
  const corners = () => [picture.x, picture.y].map(({ min, max }) => [min, max]);
  const options = () => ({
    ...size(),
    padding: [8, 24, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: false, y: false, setScale: false } },
    scales: { x: scale("x"), y: scale("y") },
    axes: [axis("x"), axis("y")],
    series: [{}, { paths: () => null, points: { show: false } }],
    hooks: { draw: [paint], setCursor: [point] },
  });

  const repaint = () => plot?.redraw(false, true);
  const resizing = new ResizeObserver(() => canvas.clientWidth && plot?.setSize(size()));
  resizing.observe(canvas);
  DARK.addEventListener("change", repaint);
  blank.append("Loading…");

  return {
    node,
    draw(next) {
      if (!window.uPlot) return this.explain("The chart library, uPlot, did not load. Reload the page, or else install the monitor again.");
      picture = next;
      [figure.hidden, blank.hidden] = [false, true];
      setText(yLabel, next.y.label);
      setText(xLabel, next.x.label);
      setText(note, next.note ?? "");
      keys.replaceChildren(...(next.keys ?? []).map(([swatch, text]) => el("li", el(`i.${swatch}`), text)));
      canvas.setAttribute("aria-label", next.summary);
      if (plot) plot.setData(corners());
      else plot = new uPlot(options(), corners(), canvas);
      if (overlay && overlay.parentNode !== plot.over) plot.over.append(overlay);
    },
    /** Shows text in place of the chart. */
    explain(...content) {
      [figure.hidden, blank.hidden] = [true, false];
      const words = el("div", ...content);
      if (words.textContent !== blank.textContent) blank.replaceChildren(words);
    },
    close() {
      resizing.disconnect();
      DARK.removeEventListener("change", repaint);
      plot?.destroy();
    },
  };
}

/** The index of the value that is nearest to `wanted`. */
export function nearest(values, wanted) {
  return values.reduce((best, value, index) => (Math.abs(value - wanted) < Math.abs(values[best] - wanted) ? index : best), 0);
}
