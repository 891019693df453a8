// Draws the figures that page.py embeds, and keeps their time axes in step.
"use strict";

const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#444444"];
const MARGIN = { l: 110, r: 16, t: 4, b: 44 };
const DEGREES = 180 / Math.PI;
const LEGEND_HEIGHT = 24;
const GRID = { gridcolor: "#e9ecef", zerolinecolor: "#b8c0c8", linecolor: "#b8c0c8", showline: true };

function unpack(key, value) {
  if (!value || !value.packed) return value;
  const bytes = Uint8Array.from(atob(value.base64), (char) => char.charCodeAt(0));
  return value.packed === "f8" ? new Float64Array(bytes.buffer) : new Float32Array(bytes.buffer);
}

const report = JSON.parse(document.getElementById("data").textContent, unpack);
const inDegrees = document.getElementById("degrees");

const wholeFlight = ({ start, length }) => [start - 0.005 * length, start + 1.005 * length];

// Returns a trace in the log's time and in the chosen unit.
function converted(trace, plot, scale) {
  const key = trace.base ? "base" : "x";
  return {
    ...trace,
    ...(!plot.xaxis && { [key]: trace[key].map((time) => time + plot.start) }),
    ...(scale !== 1 && { y: trace.y.map((value) => value * scale) }),
  };
}

function build(plot) {
  // The first panel has the tool bar above it.
  const above = (panel) => (panel.legend || panel === plot.panels[0] ? LEGEND_HEIGHT : 0);
  const gap = 14;
  const height = plot.panels.reduce((sum, panel) => sum + above(panel) + panel.height + gap, -gap);
  const layout = {
    height: height + MARGIN.t + MARGIN.b,
    margin: { ...MARGIN, ...(plot.xaxis && { l: 70 }) },
    font: { family: "system-ui, sans-serif", size: 12 },
    barmode: "overlay",
    hovermode: "closest",
    showlegend: true,
  };
  const traces = [];
  let top = height;
  plot.panels.forEach((panel, index) => {
    const id = index ? index + 1 : "";
    const isLast = index === plot.panels.length - 1;
    top -= above(panel);
    const domain = [Math.max(0, top - panel.height) / height, top / height];
    top -= panel.height + gap;
    const isCategory = panel.yaxis.type === "category";
    const isDegrees = inDegrees.checked && panel.unit.startsWith("rad");
    const unit = isDegrees ? panel.unit.replace("rad", "°") : panel.unit;
    layout[`yaxis${id}`] = {
      ...GRID, domain, anchor: `x${id}`, exponentformat: "e", fixedrange: isCategory,
      title: { text: panel.title + (unit && ` (${unit})`), font: { size: 12 } },
      ...(panel.yaxis.type === "log" && { dtick: 1 }), ...structuredClone(panel.yaxis),
    };
    const { title, ...own } = plot.xaxis ?? { title: "time (s)", range: wholeFlight(plot), zeroline: false };
    layout[`xaxis${id}`] = {
      ...GRID, ...own, anchor: `y${id}`, title: { text: isLast ? title : "", font: { size: 12 } },
      showticklabels: isLast, ...(index && { matches: "x" }),
    };
    layout[`legend${id}`] = { orientation: "h", x: 0, y: domain[1], yanchor: "bottom" };
    panel.traces.forEach((trace, order) => traces.push({
      showlegend: panel.legend, ...converted(trace, plot, isDegrees ? DEGREES : 1),
      xaxis: `x${id}`, yaxis: `y${id}`, legend: `legend${id}`,
      ...(trace.mode === "lines" && {
        line: { width: 1.2, color: COLOURS[order % COLOURS.length], ...trace.line },
      }),
    }));
  });
  return { traces, layout };
}

// Side by side, the same panel of each bag gets the same scale.
function shareScales(drawn) {
  const groups = new Map();
  for (const { plot, element } of drawn) {
    plot.panels.forEach((panel, index) => {
      if (panel.yaxis.type || panel.yaxis.range || panel.yaxis.scaleanchor) return;
      const key = `${plot.title}/${panel.title}`;
      const member = { element, axis: `yaxis${index ? index + 1 : ""}` };
      groups.set(key, [...(groups.get(key) || []), member]);
    });
  }
  const updates = new Map();
  for (const members of groups.values()) {
    if (members.length < 2) continue;
    const ends = members.flatMap(({ element, axis }) => element.layout[axis].range);
    for (const { element, axis } of members) {
      const include = [Math.min(...ends), Math.max(...ends)];
      updates.set(element, { ...updates.get(element), [`${axis}.autorangeoptions.include`]: include });
    }
  }
  return Promise.all([...updates].map(([element, update]) => Plotly.relayout(element, update)));
}

function linkTime(drawn) {
  for (const { plot, element: source } of drawn) {
    source.removeAllListeners("plotly_relayout");
    source.on("plotly_relayout", () => {
      const range = source.layout.xaxis.autorange ? wholeFlight(plot) : source.layout.xaxis.range;
      for (const { element } of drawn.filter((other) => other.plot.start === plot.start)) {
        if (String(element.layout.xaxis.range) !== String(range)) {
          element.layout.xaxis = { ...element.layout.xaxis, range: [...range], autorange: false };
          Plotly.react(element, element.data, element.layout);  // unlike relayout, it fires no event
        }
      }
    });
  }
}

async function draw() {
  const config = {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
    doubleClick: "autosize",
  };
  const drawn = [];
  inDegrees.disabled = true;
  for (const [index, plot] of report.plots.entries()) {
    const element = document.getElementById(`plot${index}`);
    const { traces, layout } = build(plot);
    if (!plot.xaxis && element.layout) layout.xaxis.range = element.layout.xaxis.range;  // keep the zoom
    element.style.height = `${layout.height}px`;
    await Plotly.newPlot(element, traces, layout, config);
    drawn.push({ plot, element });
  }
  await shareScales(drawn);
  linkTime(drawn.filter(({ plot }) => !plot.xaxis));
  inDegrees.disabled = false;
  document.body.dataset.drawn = drawn.length;
}

inDegrees.addEventListener("change", draw);
draw();
