// A sweep: results against one key, with a curve for each combination of the others.

const MOST_CURVES = 16;
const MOST_ROWS = 2000;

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

  const lines = (metric, wired = false) => curves.map(([, points], i) => {
    const column = (name) => points.map((row) => row[name] ?? null);
    const reach = (end) => points.map((row) => Math.abs(row[metric + end] - row[metric]) || 0);
    const places = points.map((row) => (numeric ? row[x] : literal(x ? row[x] : "")));
    const mode = numeric ? "lines+markers" : "markers";
    const style = wired
      ? { dashed: true, mode, marker: { symbol: "line-ew-open", size: 8 } }
      : {
        mode, marker: { symbol: i < 8 ? "circle" : "square", size: 6 },
        error_y: { array: reach("_high"), arrayminus: reach("_low"), thickness: 1, width: 0 },
      };
    return curve(places, column(wired ? `${metric}_wired` : metric), `c${i % 8}`, style);
  });

  const rates = [["ser", "Symbol error rate"], ["ber", "Coded bit error rate"]]
    .filter(([name]) => rows.some((row) => name in row));
  const plots = [...rates, ["nmse_matched_filter_db", "NMSE of the matched filter"]]
    .map(([name, title]) => ({ name, title, node: element("div", `plot tall ${name}`) }));
  const legend = element("section", "card", element("header", "",
    ...curves.map(([label], i) => key(label, `c${i % 8}`, { mark: i < 8 ? "●" : "■" })),
    key("wired", "text", { dashed: true }),
    aside(groups.size > curves.length ? `the first ${curves.length} of ${groups.size} curves` : ""),
  ));
  const columns = [
    ...keys.map((name) => [name]),
    ...rates.flatMap(([name]) => [[name.toUpperCase()], ["95% interval"], ["wired"]]),
    ["NMSE dB, Gramian"], ["NMSE dB, matched filter"], ["Blocks"],
  ];
  const cells = rows.slice(0, MOST_ROWS).map((row) => [
    ...keys.map((name) => `${row[name]}`),
    ...rates.flatMap(([name]) => [
      rate(row[name]), `${rate(row[`${name}_low`])} to ${rate(row[`${name}_high`])}`, rate(row[`${name}_wired`]),
    ]),
    fixed(row.nmse_gramian_db), fixed(row.nmse_matched_filter_db), count(row.blocks),
  ]);
  const cut = rows.length > MOST_ROWS ? `the first ${count(MOST_ROWS)}; results.csv has all` : "";
  page.replaceChildren(
    element("header", "",
      element("h1", "", sweep.name),
      element("span", "pill radios", "simulated: symbol-level model"),
      element("span", "muted", `a sweep of ${count(rows.length)} point${rows.length > 1 ? "s" : ""}, with 95% intervals`)),
    ...sweep.notes ? [element("p", "notes muted", sweep.notes)] : [],
    legend,
    ...plots.map(({ title, node }) => card(plots.length > 2 ? "third" : "half", title, node)),
    card("", "Results", scrolling(table(columns, cells), "long results"), aside(cut)),
    card("", "Config of the first point", element("pre", "config", sweep.config)),
  );

  const xaxis = { title: literal(x), type: numeric ? "linear" : "category" };
  return () => {
    for (const { name, node } of plots) {
      if (name.endsWith("_db")) drawLevels(node, lines(name), xaxis, "dB");
      else drawRates(node, [...lines(name, true), ...lines(name)], xaxis);
    }
  };
}
