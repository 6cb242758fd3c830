function drawPredictions(fit) {
  const at = +byId("sensor").value, horizon = fit.horizons[+byId("horizon").value];
  const [name, unit] = fit.sensors[at], readings = fit.readings[at];
  const dated = (k) => new Date(Date.parse(fit.start + "Z") + 1000 * k * fit.period).toISOString().slice(0, -1);
  const x = readings.map((_, k) => fit.start ? dated(fit.first + k) : fit.first + k);
  const predicted = horizon.predicted[at];
  const side = (sign) => predicted.map((value, k) => value === null ? null : value + sign * 2 * horizon.deviation[at][k]);
  return plot("predictions", [
    { ...band(x, side(-1), side(1), "±2σ", BLUE, 0), fillcolor: BLUE + "2b" },
    { x, y: horizon.last[at], name: "last reading", mode: "lines", line: { color: ORANGE, width: 1, dash: "dot" } },
    { x, y: readings, name: "reading", mode: "markers", marker: { color: INK, size: 4 } },
    { x, y: predicted, name: "model", mode: "lines", line: { color: BLUE, width: 1.5 } },
  ], {
    xaxis: fit.start ? { type: "date" } : { title: { text: `round, of ${fit.period} s` } },
    yaxis: { title: { text: asText(unit ? `${name} (${unit})` : name) } },
  });
}

load().then(async (fit) => {
  const ahead = ({ rounds }) => `${rounds} round${rounds > 1 ? "s" : ""} ahead`;
  byId("sensor").append(...fit.sensors.map(([name], at) => new Option(name, at)));
  byId("horizon").append(...fit.horizons.map((horizon, at) => new Option(ahead(horizon), at)));
  byId("horizon").value = fit.horizons.length - 1;
  for (const id of ["sensor", "horizon"]) byId(id).onchange = () => drawPredictions(fit);
  await drawPredictions(fit);
  document.body.dataset.ready = "yes";
});
