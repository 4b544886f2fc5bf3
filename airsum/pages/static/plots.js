// The plots. All but the constellations, which are thousands of dots and no axes, are Plotly's.

const darkness = matchMedia("(prefers-color-scheme: dark)");
const byTouch = matchMedia("(pointer: coarse)").matches;

function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

// Plotly reads tags in its labels.
function literal(text) {
  return String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function draw(node, traces, xaxis, yaxis, more = {}) {
  if (!node.isConnected || !node.offsetWidth) return;
  const axis = ({ title, ...rest }) => ({
    gridcolor: colour("line"), zeroline: false, automargin: true, fixedrange: byTouch, ticklabelstandoff: 4,
    title: { text: title, standoff: 4, font: { size: 11 } }, ...rest,
  });
  const layout = {
    margin: { l: 40, r: 8, t: 6, b: 34 }, showlegend: false, uirevision: "kept",
    paper_bgcolor: colour("card"), plot_bgcolor: colour("card"), dragmode: byTouch ? false : "zoom",
    font: { color: colour("muted"), size: 11, family: "system-ui, sans-serif" },
    xaxis: axis(xaxis), yaxis: axis(yaxis), ...more,
  };
  Plotly.react(node, traces, layout, { displayModeBar: false, responsive: true, showTips: false });
}

function curve(x, y, name, { dashed = false, ...more } = {}) {
  return {
    x, y, type: "scatter", mode: x.length > 1 ? "lines" : "markers", hoverinfo: "x+y",
    line: { color: colour(name), width: dashed ? 1.1 : 1.5, dash: dashed ? "3px,2px" : "solid" },
    ...more,
  };
}

// The least and the greatest of the traces' values, or null.
function extent(traces) {
  const values = traces.flatMap((trace) => trace.y).filter((value) => value != null);
  if (!values.length) return null;
  return [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
}

function note(text) {
  return { annotations: [{ text, showarrow: false, xref: "paper", yref: "paper", x: 0.5, y: 0.5 }] };
}

// Ranges move in whole steps, so that a live plot holds still.
function drawLevels(node, traces, xaxis, title, step = 5) {
  const [low, high] = extent(traces) ?? [-39, -1];
  const range = [step * Math.floor((low - 1) / step), step * Math.ceil((high + 1) / step)];
  draw(node, traces, xaxis, { title, range, nticks: 7, hoverformat: ".1f" });
}

function drawRates(node, traces, xaxis) {
  const counted = extent(traces);
  for (const trace of traces) {
    // A log axis has no place for 0, and a line cannot show a point that stands between gaps.
    const y = (trace.y = trace.y.map((value) => value || null));
    const size = y.map((value, i) => (value && !y[i - 1] && !y[i + 1] ? 4 : 0));
    if (trace.mode === "lines" && size.some(Boolean)) {
      trace.mode = "lines+markers";
      trace.marker = { size, color: trace.line.color, opacity: 1, line: { width: 0 } };
    }
  }
  const [low, high] = extent(traces) ?? [2e-5, 0.9];
  const range = [Math.floor(Math.log10(low) - 0.01), Math.min(Math.ceil(Math.log10(high) + 0.01), 0.02)];
  const dtick = Math.ceil((range[1] - range[0]) / 7);
  const yaxis = { type: "log", range, dtick, tickformat: ".0e", hoverformat: ".2e" };
  draw(node, traces, xaxis, yaxis, counted && !counted[1] ? note("no errors") : {});
}

function overTime(times) {
  return { title: "air time (s)", hoverformat: ".3f", ...(times.length ? {} : { range: [0, 1] }) };
}

function drawSpectrum(node, spectrum) {
  const levels = spectrum?.level_dbfs ?? [];
  const khz = levels.map((_, bin) => (spectrum.first_hz + bin * spectrum.step_hz) / 1e3);
  const range = spectrum ? [khz[0], -khz[0]] : [-500, 500];
  drawLevels(node, [curve(khz, levels, "c0")], { title: "offset (kHz)", range, nticks: 6 }, "dBFS", 10);
}

function drawMap(node, run) {
  const dots = (places, labels, marker, more) => ({
    x: places.map((place) => place[0]), y: places.map((place) => place[1]), type: "scatter",
    mode: places.length > 24 ? "markers" : "markers+text", text: labels.map((_, i) => `${i + 1}`),
    textposition: "top center", hovertext: labels, hoverinfo: "text", cliponaxis: false,
    marker: { line: { width: 0 }, opacity: 1, ...marker }, ...more,
  });
  const many = run.aps.length > 24;
  const blamed = (row) => row.state === "in sum" && run.verdicts.some((verdict) => verdict.ap === row.ap);
  const tones = run.aps.map((row) => (blamed(row) ? "warn" : stateTone(row.state)));
  const aps = dots(run.aps_m, run.aps.map((row) => literal(`AP ${row.ap} ${row.name}: ${row.state}`)), {
    symbol: "triangle-up",
    size: tones.map((tone) => (many && tone === "good" ? 6 : 11)),
    color: tones.map(colour),
  });
  const users = dots(
    run.users_m,
    run.users_m.map((_, i) => `user ${i + 1}`),
    { size: 8, color: run.users_m.map((_, i) => colour(`c${i % 8}`)) },
    { textposition: "bottom center" },
  );
  // The view only grows, since the users may be dropped anew in each frame.
  const box = (node.box ??= [Infinity, -Infinity, Infinity, -Infinity]);
  for (const [x, y] of [...run.aps_m, ...run.users_m]) {
    box.splice(0, 4, Math.min(box[0], x), Math.max(box[1], x), Math.min(box[2], y), Math.max(box[3], y));
  }
  const margin = 0.08 * Math.max(box[1] - box[0], box[3] - box[2], 1);
  const range = (i) => [box[i] - margin, box[i + 1] + margin];
  draw(node, [aps, users], { title: "metres", range: range(0) }, { range: range(2), scaleanchor: "x" });
}

function drawConstellation(canvas, run, user) {
  const size = (canvas.width = canvas.height = Math.round(canvas.clientWidth * devicePixelRatio));
  const context = canvas.getContext("2d");
  const middle = size / 2, unit = devicePixelRatio;
  context.fillStyle = colour("line");
  context.fillRect(Math.round(middle), 0, 1, size);
  context.fillRect(0, Math.round(middle), size, 1);

  const iq = Int8Array.from(atob(run.constellations[user].iq), (byte) => byte.charCodeAt(0));
  const dot = Math.max(size / 110, 1.3 * unit), scale = middle / 127;
  context.fillStyle = colour(`c${user % 8}`);
  context.globalAlpha = 0.5;
  for (let i = 0; i + 1 < iq.length; i += 2) {
    context.fillRect(middle + iq[i] * scale - dot / 2, middle - iq[i + 1] * scale - dot / 2, dot, dot);
  }

  const arm = (run.ideal.length > 16 ? 1.5 : 3) * unit;
  context.globalAlpha = 0.9;
  context.fillStyle = colour("text");
  for (const [real, imaginary] of run.ideal) {
    const x = middle * (1 + real / run.reach), y = middle * (1 - imaginary / run.reach);
    context.fillRect(x - arm, y - unit / 2, 2 * arm, unit);
    context.fillRect(x - unit / 2, y - arm, unit, 2 * arm);
  }
}
