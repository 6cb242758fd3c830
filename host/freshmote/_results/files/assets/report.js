const AGE_COLORS = ["#e8f4ea", "#a9d6c0", "#f4d27a", "#e58a4a", "#b5332a"];
const HEALTH_COLORS = { ok: "#cfe8d6", silent: "#8894a0", suspect: "#f0c24b", outvoted: "#c0392b", stuck: "#5b2a86" };

function fillSelect(id, names) {
  byId(id).append(...names.map((name, at) => new Option(name, at)));
}

// Where a round lies on the time axis: on the log's own clock, or in a unit that suits the run.
function clockOf(run) {
  if (run.start) {
    const start = Date.parse(run.start + "Z");
    return { axis: { type: "date" }, at: (k) => new Date(start + 1000 * k * run.period).toISOString().slice(0, -1) };
  }
  const units = [["days", 86400], ["h", 3600], ["min", 60], ["s", 1]];
  const [name, seconds] = units.find(([, size]) => run.rounds * run.period >= 10 * size) ?? units[3];
  return { axis: { title: { text: `time (${name}); a round is ${run.period} s` } }, at: (k) => k * run.period / seconds };
}

function timeLayout(run, yaxis) {
  const { axis, at: time } = clockOf(run);
  const span = { yref: "paper", y0: 0, y1: 1, layer: "below" };
  const tag = (x, text, at) => ({ x, text: asText(text), yref: "paper", y: 1 - 0.08 * (at % 4),
                                  xanchor: "left", showarrow: false, font: { size: 11, color: "#c0392b" } });
  const shapes = run.faults.map((fault) => ({ ...span, type: "rect", x0: time(fault.round),
    x1: time(fault.round + fault.rounds), fillcolor: "#c0392b14", line: { width: 1, color: "#c0392b44" } }));
  const annotations = run.faults.slice(0, 8).map((f, at) => tag(time(f.round), `${f.node}${f.row ? "." + f.row : ""}: ${f.kind}`, at));
  if (run.leftRange) {
    const x = time(run.leftRange.round);
    shapes.push({ ...span, type: "line", x0: x, x1: x, line: { color: "#c0392b", dash: "dot" } });
    annotations.push(tag(x, "left its range", annotations.length));
  }
  return { shapes, annotations, yaxis, xaxis: { ...axis, range: [time(0), time(run.rounds)] } };
}

function drawTracking(run, x) {
  const curve = +byId("state").value, node = +byId("node").value;
  const values = (levels) => levels.map((l) => l < 0 ? null : run.floor[curve] + l * run.step[curve]);
  const trace = (row, ...style) => band(x, ...run.bands[curve][row].map(values), ...style);
  const known = trace(0, run.replay ? "reading" : "truth", GREY, 3);
  if (run.replay) Object.assign(known, { mode: "lines+markers", marker: { size: 3 } });  // lone readings show
  const [name, unit] = [run.curves[curve], run.units[curve]];
  byId("subject").textContent = `What ${run.nodes[node]} knows of ${name}` +
    (run.measures[curve][node] ? "" : ", which it does not measure");
  const yaxis = { title: { text: asText(unit ? `${name} (${unit})` : name) } };
  const deviations = run.deviations[curve][node], bars = [];
  const sorted = deviations.filter((deviation) => deviation !== null).sort((a, b) => a - b);
  if (sorted.length) {
    const side = (at, sign) => values(run.bands[curve][node + 1][at]).map(
      (value, k) => value === null || deviations[k] === null ? null : value + sign * 2 * deviations[k]);
    bars.push({ ...band(x, side(0, -1), side(1, 1), "±2σ", BLUE, 0), fillcolor: BLUE + "2b" });
    // The band starts as wide as the range, which would flatten the curves.
    const [low, high] = run.extent[curve], margin = 2.5 * sorted[sorted.length >> 1] + 0.04 * (high - low);
    if (margin > 0) yaxis.range = [low - margin, high + margin];
  }
  return plot("tracking", [
    known,
    trace(node + 1, `at ${asText(run.nodes[node])}`, BLUE, 1.3),
    ...bars,
  ], timeLayout(run, yaxis));
}

function drawError(run, x) {
  const node = +byId("node").value;
  const line = (y, name, color) => ({ x, y, name, mode: "lines", line: { color, width: 1.3 } });
  const traces = [line(run.worst, "worst mote", ORANGE), line(run.errors[node], asText(run.nodes[node]), BLUE)];
  if (run.limit.length) {
    traces.push({ x: run.limit.map(([k]) => clockOf(run).at(k)), y: run.limit.map(([, value]) => value),
                  name: "information limit", mode: "lines", line: { color: INK, dash: "dash", width: 2 } });
  }
  return plot("error", traces, timeLayout(run, { type: "log", dtick: 1, exponentformat: "power", title: { text: "error / range" } }));
}

function drawAges(run, x) {
  const source = +byId("source").value;
  const known = (age) => age < 0 || age === run.omega ? null : age;
  const rows = run.nodes.map((_, at) => at);
  const z = run.ages.map((sources) => sources[source].map(known));
  const oldest = z.reduce((most, row) => Math.max(most, ...row), 4);
  const layout = timeLayout(run, { tickvals: rows, ticktext: run.nodes.map(asText), autorange: "reversed", showgrid: false });
  return plot("ages", [{
    type: "heatmap", x, y: rows, z, zmin: 0, zmax: Math.max(oldest, Math.min(run.maxAge, 16)), ygap: 2,
    colorscale: AGE_COLORS.map((color, at) => [at / (AGE_COLORS.length - 1), color]),
    colorbar: { thickness: 10, outlinewidth: 0 }, hoverongaps: false,
    hovertemplate: "%{x}: age %{z}<extra></extra>",
  }], { ...layout, annotations: [] });
}

function drawHealth(run, x) {
  const sensors = run.sensors, chosen = +byId("sensor").value, rows = sensors.names.map((_, at) => at);
  const readings = (at, color) => {
    const values = (levels) => levels.map((l) => l < 0 ? null : sensors.floor[at] + l * sensors.step[at]);
    const trace = band(x, ...sensors.bands[at][0].map(values), asText(sensors.names[at]), color, 1.3);
    return { ...trace, mode: "lines+markers", marker: { size: 2 } };  // lone readings show
  };
  const colors = sensors.healths.map((health) => HEALTH_COLORS[health]);
  const strip = {
    type: "heatmap", x, y: rows, yaxis: "y2", z: sensors.health, zmin: -0.5, zmax: colors.length - 0.5, ygap: 3,
    colorscale: colors.flatMap((color, at) => [[at / colors.length, color], [(at + 1) / colors.length, color]]),
    text: sensors.health.map((row) => row.map((at) => sensors.healths[at])),
    showscale: false, hovertemplate: "%{x}: %{text}<extra></extra>",
  };
  const keys = sensors.healths.map((name, at) => ({ x: [null], y: [null], name, mode: "markers",
    marker: { symbol: "square", size: 11, color: colors[at] } })).filter((_, at) => sensors.health.some((row) => row.includes(at)));
  const [name, unit] = [sensors.names[chosen], sensors.units[chosen]];
  const rem = 1.3 * rows.length, share = rem / (rem + 14);
  byId("health").style.height = `${rem + 20}rem`;
  const layout = timeLayout(run, { domain: [share + 0.03, 1], title: { text: asText(unit ? `${name} (${unit})` : name) } });
  layout.xaxis.anchor = "y2";
  layout.yaxis2 = { domain: [0, share], tickvals: rows, ticktext: sensors.names.map(asText), automargin: true,
                    autorange: "reversed", showgrid: false, zeroline: false, fixedrange: true };
  return plot("health", [...sensors.peers[chosen].map((at) => readings(at, GREY)), readings(chosen, BLUE), strip, ...keys], layout);
}

function showHealth(run, x) {
  if (!run.sensors) return;
  const { names, all, gravest } = run.sensors;
  byId("health-part").hidden = false;
  fillSelect("sensor", names);
  Object.assign(byId("sensor"), { value: gravest, onchange: () => drawHealth(run, x) });
  if (all > names.length) byId("sensors-shown").textContent = `${names.length} of the ${all} sensors are shown; health.csv has all.`;
  return drawHealth(run, x);
}

function shape(parent, tag, attributes, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  parent.append(element);
  return element;
}

function drawNetwork(run) {
  const svg = byId("network"), k = +byId("round").value, source = +byId("source").value;
  const now = run.window[k - run.windowStart];
  byId("shown").textContent = k;
  svg.replaceChildren();
  if (!now) return;
  const marker = shape(svg, "marker", { id: "tip", viewBox: "0 0 8 8", refX: 8, refY: 4, markerWidth: 7, markerHeight: 7, orient: "auto" });
  shape(marker, "path", { d: "M0 0L8 4L0 8z", fill: GREY });
  const angle = (node) => 2 * Math.PI * node / run.nodes.length;
  const place = (node, radius) => [radius * Math.sin(angle(node)), -radius * Math.cos(angle(node))];
  for (const link of now.links) {
    const [[x1, y1], [x2, y2]] = run.edges[link].map((node) => place(node, 150));
    const reach = 1 - 17 / Math.hypot(x2 - x1, y2 - y1);
    shape(svg, "line", { x1, y1, x2: x1 + (x2 - x1) * reach, y2: y1 + (y2 - y1) * reach, stroke: GREY, "marker-end": "url(#tip)" });
  }
  run.nodes.forEach((name, node) => {
    const [cx, cy] = place(node, 150), [x, y] = place(node, 183), age = now.ages[node][source];
    const mark = !now.on[node] ? "×" : age === run.omega ? "ω" : age;
    const fill = mark === age ? AGE_COLORS[Math.min(4, Math.ceil(4 * age / Math.min(run.maxAge, 16)))] : "#fff";
    const isSource = name === run.sources[source];
    shape(shape(svg, "circle", { cx, cy, r: 15, fill, stroke: isSource ? GREEN : GREY, "stroke-width": isSource ? 4 : 1 }), "title", {}, name);
    shape(svg, "text", { x: cx, y: cy + 4.5 }, mark);
    shape(svg, "text", { x: x * 1.08, y: y + 4 }, name.length > 11 ? name.slice(0, 10) + "…" : name);
  });
}

load().then(async (run) => {
  const x = run.worst.map((_, bucket) => clockOf(run).at(bucket * run.width + (run.width - 1) / 2));
  byId("limit-note").hidden = !run.limit.length;
  fillSelect("node", run.nodes);
  fillSelect("state", run.curves);
  fillSelect("source", run.sources);
  const unmeasured = run.measures.findIndex((nodes) => nodes.includes(0));
  if (unmeasured >= 0) {
    byId("state").value = unmeasured;
    byId("node").value = run.measures[unmeasured].indexOf(0);
  }
  Object.assign(byId("round"), { min: run.windowStart, max: run.windowStart + run.window.length - 1, value: run.windowStart });
  byId("coverage").textContent = [
    run.width > 1 ? `Each point spans ${run.width} rounds and keeps their extremes.` : "",
    run.allNodes > run.nodes.length ? `${run.nodes.length} of the ${run.allNodes} motes are shown; estimates.csv has all.` : "",
  ].join(" ");
  byId("node").onchange = () => { drawTracking(run, x); drawError(run, x); };
  byId("state").onchange = () => drawTracking(run, x);
  byId("source").onchange = () => { drawAges(run, x); drawNetwork(run); };
  byId("round").oninput = () => drawNetwork(run);
  drawNetwork(run);
  await Promise.all([drawTracking(run, x), drawError(run, x), drawAges(run, x), showAir(run.air), showHealth(run, x)]);
  document.body.dataset.ready = "yes";
});
