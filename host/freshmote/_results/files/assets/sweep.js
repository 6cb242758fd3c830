load().then(async ({ axis, isNumeric, curves }) => {
  const traces = curves.map(([name, places]) => ({
    name: asText(name),
    mode: isNumeric && axis !== "seed" ? "lines+markers" : "markers",
    x: places.map(([x]) => (isNumeric ? x : asText(x))),
    y: places.map(([, , median]) => median),
    error_y: {
      array: places.map(([, , median, greatest]) => (greatest ?? median) - median),
      arrayminus: places.map(([, least, median]) => median - least),
    },
  }));
  await plot("errors", traces, {
    colorway: [BLUE, ORANGE, GREEN, INK, GREY],
    xaxis: { title: { text: asText(axis) }, type: isNumeric ? "linear" : "category" },
    yaxis: { title: { text: "RMS error" }, type: "log" },
  });
  document.body.dataset.ready = "yes";
});
