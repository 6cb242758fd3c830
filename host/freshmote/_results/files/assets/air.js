const FATES = {
  heard: ["#1a7f4b", "circle"], late: ["#d9730d", "diamond"], lost: ["#8894a0", "x-thin-open"],
  collided: ["#c0392b", "x"], overflowed: ["#7b3fa0", "square"], deaf: ["#8894a0", "circle-open"],
};

// One round of the field engine: a row per mote, with what it sent and what came to it.
function drawAir({ nodes, rounds, period }) {
  const { frames } = rounds[+byId("air-round").value];
  const rows = new Map(nodes.map((name, at) => [name, at]));
  const sent = { type: "bar", orientation: "h", name: "sent", base: [], x: [], y: [], hovertext: [], width: 0.7,
                 hoverinfo: "text", marker: { color: BLUE, line: { color: BLUE, width: 3 } } };
  const fates = new Map();
  for (const frame of frames) {
    const start = 1000 * frame.at_s, length = 1000 * frame.seconds;
    const label = `${asText(frame.sender)}'s frame ${frame.part + 1}, at ${start.toPrecision(5)} ms`;
    sent.base.push(start); sent.x.push(length); sent.y.push(rows.get(frame.sender)); sent.hovertext.push(label);
    for (const [receiver, fate] of Object.entries(frame.fates)) {
      const [color, symbol] = FATES[fate] ?? [INK, "star"];
      if (!fates.has(fate)) {
        fates.set(fate, { name: asText(fate), mode: "markers", x: [], y: [], hovertext: [], hoverinfo: "text",
                          marker: { color, symbol, size: 8 } });
      }
      const trace = fates.get(fate);
      trace.x.push(start + length / 2); trace.y.push(rows.get(receiver));
      trace.hovertext.push(`${label}: ${asText(fate)} at ${asText(receiver)}`);
    }
  }
  const end = sent.base.reduce((most, start, at) => Math.max(most, start + sent.x[at]), 1000 * period);
  const begin = sent.base.reduce((least, start) => Math.min(least, start), 0);
  byId("air").style.height = `${Math.min(900, 130 + 26 * nodes.length)}px`;
  const step = Math.ceil(nodes.length / 40), ticks = nodes.map((_, at) => at).filter((at) => at % step === 0);
  return plot("air", [sent, ...fates.values()], {
    showlegend: true, hovermode: "closest",
    xaxis: { title: { text: "ms from the round's start" }, range: [begin, end], exponentformat: "none" },
    yaxis: { tickvals: ticks, ticktext: ticks.map((at) => asText(nodes[at])), range: [nodes.length - 0.5, -0.5] },
  });
}

function showAir(air) {
  if (!air.rounds.length) return;
  byId("air-part").hidden = false;
  fillSelect("air-round", air.rounds.map((round) => `${round.round}, from ${+round.start_s.toFixed(3)} s`));
  byId("air-round").onchange = () => drawAir(air);
  return drawAir(air);
}

