// A sweep or a campaign: results against one key, with a curve for each combination of the others.

const MOST_CURVES = 16;
const MOST_ROWS = 2000;
const RIVALS = [
  ["quantized", "digital fronthaul", "diamond-open", "◇"],
  ["local", "local MMSE", "triangle-up-open", "△"],
  ["small_cells", "small cells", "x-thin-open", "×"],
];

function showSweep(sweep) {
  const { rows, keys, x } = sweep;
  const others = keys.filter((name) => name !== x);
  const groups = new Map();
  for (const row of rows) {
    const label = others.map((name) => `${name.split(".").pop()} = ${row[name]}`).join(", ") || "over the air";
    (groups.get(label) ?? groups.set(label, []).get(label)).push(row);
  }
  const curves = [...groups].slice(0, MOST_CURVES);
  const numeric = rows.every((row) => typeof row[x] === "number");
  if (numeric) for (const [, points] of curves) points.sort((a, b) => a[x] - b[x]);

  const has = (name) => rows.some((row) => name in row);
  const rivals = RIVALS.filter(([name]) => has(`ser_${name}`));
  const isCampaign = has("frames");
  for (const row of rows) row.throughput = row.throughput_bps == null ? null : row.throughput_bps / 1e6;

  // Among several curves, a rival takes the colour of the one that it belongs to.
  const colourOf = (rival) => (curves.length === 1 ? `c${rival + 1}` : "");

  // With a `beside` they are the curves of the wire or of a rival, which have a symbol of their own.
  const lines = (metric, beside = "", symbol = "line-ew-open", colour = "") => curves.map(([, points], i) => {
    const column = (name) => points.map((row) => row[name] ?? null);
    const reach = (end) => points.map((row) => Math.abs(row[metric + end] - row[metric]) || 0);
    const places = points.map((row) => (numeric ? row[x] : literal(x ? row[x] : "")));
    const mode = numeric ? "lines+markers" : "markers";
    const style = beside
      ? { dashed: true, mode, marker: { symbol, size: 8 } }
      : {
        mode, marker: { symbol: i < 8 ? "circle" : "square", size: 6 },
        error_y: { array: reach("_high"), arrayminus: reach("_low"), thickness: 1, width: 0 },
      };
    return curve(places, column(beside ? `${metric}_${beside}` : metric), colour || `c${i % 8}`, style);
  });

  const rates = [["ser", "Symbol error rate"], ["ber", "Coded bit error rate"]]
    .filter(([name]) => has(name));
  const throughput = isCampaign ? [["throughput", "Throughput"]] : [];
  const plots = [...rates, ["nmse_matched_filter_db", "NMSE of the matched filter"], ...throughput]
    .map(([name, title]) => ({ name, title, node: element("div", `plot tall ${name}`) }));
  const legend = element("section", "card", element("header", "",
    ...curves.map(([label], i) => key(label, `c${i % 8}`, { mark: i < 8 ? "●" : "■" })),
    key("wired", "text", { dashed: true }),
    ...rivals.map(([, label, , mark], i) => key(label, colourOf(i) || "text", { mark })),
    aside(groups.size > curves.length ? `the first ${curves.length} of ${groups.size} curves` : ""),
  ));
  const columns = [
    ...keys.map((name) => [name]),
    ...rates.flatMap(([name]) => [[name.toUpperCase()], ["95% interval"], ["wired"], ...rivals.map(([, label]) => [label])]),
    ["NMSE dB, Gramian"], ["NMSE dB, matched filter"], ...isCampaign ? [["Mbit/s"], ["Frames"]] : [["Blocks"]],
  ];
  const interval = (row, name) =>
    (row[name] == null ? rate(null) : `${rate(row[`${name}_low`])} to ${rate(row[`${name}_high`])}`);
  const cells = rows.slice(0, MOST_ROWS).map((row) => [
    ...keys.map((name) => `${row[name]}`),
    ...rates.flatMap(([name]) => [
      rate(row[name]), interval(row, name), rate(row[`${name}_wired`]),
      ...rivals.map(([rival]) => rate(row[`${name}_${rival}`])),
    ]),
    fixed(row.nmse_gramian_db), fixed(row.nmse_matched_filter_db),
    ...isCampaign ? [fixed(row.throughput, 3), count(row.frames)] : [count(row.blocks)],
  ]);
  const cut = rows.length > MOST_ROWS ? `the first ${count(MOST_ROWS)}; results.csv has all` : "";
  page.replaceChildren(
    element("header", "",
      element("h1", "", sweep.name),
      element("span", "pill radios", isCampaign ? sweep.method : `simulated: ${sweep.method}`),
      element("span", "muted", `a ${isCampaign ? "campaign" : "sweep"} of ${count(rows.length)} point${rows.length > 1 ? "s" : ""}, with 95% intervals`)),
    ...sweep.notes ? [element("p", "notes muted", sweep.notes)] : [],
    legend,
    ...plots.map(({ title, node }) => card(plots.length === 3 ? "third" : "half", title, node)),
    card("", "Results", scrolling(table(columns, cells), "long results"), aside(cut)),
    card("", "Config of the first point", element("pre", "config", sweep.config)),
  );

  const xaxis = { title: literal(x), type: numeric ? "linear" : "category" };
  return () => {
    for (const { name, node } of plots) {
      const beside = [...lines(name, "wired"), ...rivals.flatMap(([rival, , symbol], i) => lines(name, rival, symbol, colourOf(i)))];
      if (name === "throughput") draw(node, lines(name), xaxis, { title: "Mbit/s", rangemode: "tozero" });
      else if (name.endsWith("_db")) drawLevels(node, lines(name), xaxis, "dB");
      else drawRates(node, [...beside, ...lines(name)], xaxis);
    }
  };
}
