// One capture: its figures, its waveform above those of its neighbours, and the decision on it.

import * as api from "./api.js";
import { describe, isCounted, isUndecided, share } from "./captures.js";
import { chart } from "./chart.js";
import * as dates from "./dates.js";
import { decisionPanel } from "./decision.js";
import { el, headlines, keyedList, setText } from "./dom.js";
import * as format from "./format.js";
import { poll } from "./poll.js";
import { captureLink, channelLink } from "./routes.js";
import { resolution, waveformPicture } from "./waveform.js";
import { zoomControl } from "./zoom.js";

const REFRESH = 5; // seconds
const CONTEXT = 60; // seconds of the history, on either side

export function captureView(name, id, submit) {
  let capture, span, polling, channels, writable;
  const charts = new Set();
  const [heading, subtitle] = [el("h1", { tabindex: -1 }, "Capture"), el("span.quiet", `capture ${id}`)];
  const figures = headlines(["Time", "Range", "Damage", "State"]);
  const zoom = zoomControl("Whole capture", (wanted) => captureLink(name, id, wanted));
  const decision = decisionPanel(submit, () => read().catch(failed));
  const [waveforms, problem, inHistory] = [el(".waveforms"), el("p.card.message", "Loading…"), el("a", "Show in the stress history")];
  const gone = el("p.card.message", "Its waveform is no longer kept. The stress history may still have the samples.");
  const body = el(".view", { hidden: "" }, figures.node, decision.node, el(".toolbar", inHistory, zoom.node), gone, waveforms);
  const title = el(".title", el("a", { href: channelLink(name) }, `‹ ${name}`), heading, subtitle);
  const showWaveforms = keyedList(waveforms, (each) => each.plane, waveform);

  function waveform({ plane }) {
    const extremes = el("span.quiet");
    const frame = chart(`waveform-${charts.size}`, plane, extremes, null, zoom.dragArea());
    charts.add(frame);
    const update = (series) => {
      const own = series === capture.waveforms[0];
      const shown = span ?? capture.whole;
      const picture = waveformPicture(series, capture.span, shown);
      setText(extremes, picture.extremes);
      frame.draw({
        ...picture,
        keys: own ? [["band", "the event"]] : [],
        note: own ? `${resolution(series, capture.span)} Drag across a chart to zoom in. Each channel has its own scale.` : "",
        paint(painter) {
          const margin = (shown[1] - shown[0]) / 400; // so that one sample's time shows too
          const [left, right] = [Math.max(capture.start - margin, shown[0]), Math.min(capture.end + margin, shown[1])];
          if (left < right) painter.area([[left, picture.y.min], [left, picture.y.max], [right, picture.y.max], [right, picture.y.min]], "data-wash");
          picture.paint(painter);
        },
      });
    };
    return { node: frame.node, update };
  }

  function showFigures() {
    const channel = channels[capture.channel] ?? {};
    const what = describe({ ...capture, alarms: [] });
    const rank = capture.rank ? `number ${capture.rank} of the worst events` : "";
    setText(heading, `${what[0].toUpperCase()}${what.slice(1)} on ${capture.channel}`);
    setText(subtitle, [channel.description, `capture ${capture.id}`, capture.alarms.length && `raised ${capture.alarms.join(", ")}`].filter(Boolean).join(" · "));
    figures.show([
      [dates.clock(capture.time), `${dates.day(capture.time)}, ${dates.zone()}`],
      [`${format.number(capture.stress_range)} MPa`, capture.suspect ? "from the signal around it" : "lowest to highest"],
      [format.number(capture.damage), isCounted(capture) ? `${share(capture, channel)} of the total, ${format.number(channel.damage)}` : `not in the total, ${format.number(channel.damage)}`],
      [capture.replaced ? "replaced" : capture.state, rank, isUndecided(capture) ? "warning" : ""],
    ]);
    decision.show(capture, writable);
  }

  function showCharts() {
    inHistory.href = channelLink(capture.channel, [Math.floor(capture.time) - CONTEXT, Math.ceil(capture.time) + CONTEXT]);
    gone.hidden = !(zoom.node.hidden = !capture.waveforms.length);
    zoom.show(capture.whole, span, capture.waveforms[0]?.samples?.time.length);
    showWaveforms(capture.waveforms);
  }

  async function read(signal) {
    capture = await api.getSignal("capture", signal, { id }, span);
    [body.hidden, problem.hidden] = [false, true];
    showFigures();
    showCharts();
  }

  function failed(error) {
    if (capture && !error.status) return; // the page as a whole says so
    setText(problem, format.sentence(error.message));
    problem.hidden = false;
  }

  return {
    node: el(".view", title, problem, body),
    show(status, mayWrite) {
      [channels, writable] = [status.channels, mayWrite];
      polling ??= poll(REFRESH, read, failed);
      if (capture) showFigures();
    },
    zoom(wanted) {
      span = wanted;
      if (capture) showCharts();
      polling?.again();
    },
    close() {
      polling?.stop();
      for (const each of charts) each.close();
    },
  };
}
