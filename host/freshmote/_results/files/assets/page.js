"use strict";
const byId = (id) => document.getElementById(id);
const BLUE = "#1f6fb2", ORANGE = "#d9730d", INK = "#1c2530", GREY = "#8894a0", GREEN = "#1a7f4b";

async function unpack(id) {
  const bytes = Uint8Array.from(atob(byId(id).textContent), (c) => c.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).text();
}

async function load() {
  const script = document.createElement("script");
  script.textContent = await unpack("plotly");
  document.head.append(script);
  return JSON.parse(await unpack("data"));
}

// Plotly reads tags and templates in its labels, and names must stay text.
const asText = (name) => String(name).replace(/[&<>%$]/g, (c) => `&#${c.charCodeAt(0)};`);

function plot(id, traces, layout) {
  const axis = { automargin: true, gridcolor: "#e9edf1", zeroline: false, exponentformat: "e",
                 minorloglabels: "complete" };
  return Plotly.react(id, traces, {
    margin: { l: 10, r: 10, t: 30, b: 10 },
    font: { family: "system-ui, sans-serif", color: INK },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",  // let a phone scroll
    ...layout,
    xaxis: { ...axis, ...layout.xaxis },
    yaxis: { ...axis, ...layout.yaxis },
  }, { responsive: true, displayModeBar: false });
}

// The area between two curves, in one piece for each run of values.
function band(x, low, high, name, color, width) {
  const xs = [], ys = [];
  for (let start = 0; start < x.length; start++) {
    let end = start;
    while (end < x.length && low[end] !== null) end++;
    if (end > start) {
      const span = x.slice(start, end);
      xs.push(...span, ...span.reverse(), null);
      ys.push(...high.slice(start, end), ...low.slice(start, end).reverse(), null);
    }
    start = end;
  }
  return { x: xs, y: ys, name, mode: "lines", fill: "toself", fillcolor: color + "55",
           hoveron: "points", line: { color, width } };
}
