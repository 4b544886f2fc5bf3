// The report: a tab for each run or sweep, and one that compares the runs.

const content = JSON.parse(document.getElementById("content").textContent);
const STATUSES = { complete: ["Complete", "good"], interrupted: ["Unfinished", "warn"] };
let redraw = () => {};

function showRun(run) {
  const view = new RunView();
  view.write(run.views);
  view.setStatus(...STATUSES[run.views.status]);
  const pairs = (rows) => table([["", "text muted"], ["", "text wrap"]], rows);
  const facts = pairs(run.facts);
  facts.tHead.hidden = true;
  const columns = [["AP"], ["Air time"], ["Advance"], ["Misfit dB"], ["Ratio of each antenna", "text wrap"]];
  const rows = run.alignments.map((row) => [
    `${row.ap}`, fixed(row.time_s, 2, " s"), fixed(row.advance_samples, 1, " samples"), fixed(row.misfit_db),
    row.ratios.map(([db, degrees]) => `${fixed(db)}\u00a0dB\u00a0∠${fixed(degrees, 0, "°")}`).join(",  "),
  ]);
  const stored = run.calibration.length
    ? table([["Radio", "text"], ["Stored routine", "text"], ["Made", "text"], ["", "text wrap"]], run.calibration)
    : element("p", "muted", "No stored calibration was applied.");
  const sounded = rows.length ? table(columns, rows) : element("p", "muted", "No AP was sounded.");
  view.events.parentNode.classList.add("half");
  page.append(
    card("half", "Calibration", element("div", "calibration", scrolling(sounded, "events"), scrolling(stored, "events")),
      aside(run.reciprocity ? "reciprocity, from each AP's last sounding" : "reciprocity was not calibrated")),
    card("half", "Record", scrolling(facts, "long facts")),
    card("half", "Config", element("pre", "config", run.config)),
  );
  return () => view.draw(run.views);
}

function select(tab) {
  for (const other of tabs) other.button.setAttribute("aria-pressed", other === tab);
  if (window.Plotly) page.querySelectorAll(".js-plotly-plot").forEach((node) => Plotly.purge(node));
  document.title = `${tab.label} · airsum`;
  redraw = tab.show();
  if (window.Plotly) redraw();
}

async function loadLibrary() {
  const packed = Uint8Array.from(atob(document.getElementById("library").textContent), (c) => c.charCodeAt(0));
  const source = await new Response(new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"))).blob();
  const src = URL.createObjectURL(new Blob([source], { type: "text/javascript" }));
  document.head.append(Object.assign(element("script"), { src, charset: "utf-8", onload: () => redraw() }));
}

const tabs = [
  ...content.runs.length > 1 ? [{ label: "Comparison", show: () => showComparison(content.runs, content.differences) }] : [],
  ...content.runs.map((run) => ({ label: run.label, show: () => showRun(run) })),
  ...content.sweeps.map((sweep) => ({ label: sweep.label, show: () => showSweep(sweep) })),
];
for (const tab of tabs) tab.button = Object.assign(element("button", "", tab.label), { onclick: () => select(tab) });
document.getElementById("tabs").append(...tabs.map((tab) => tab.button));
document.getElementById("tabs").hidden = tabs.length < 2;
darkness.addEventListener("change", () => window.Plotly && redraw());
select(tabs[0]);
loadLibrary();
