// One run's views, from its snapshots.

const HEALTHY_DB = -20;
const TERMS = {
  noise: "Noise", phase: "Phase", timing: "Timing", leakage: "Leakage", motion: "Motion",
  interference: "Interference", clipping: "Clipping", compression: "Compression",
  images: "IQ images", distortion: "Distortion",
};
const AP_COLUMNS = [
  ["AP", "text name"], ["State", "text"], ["SNR dB"], ["Offset Hz"], ["Phase error"],
  ["Power dBm"], ["Clipped"], ["Late"],
];
const ROWS_IN_VIEW = 11;
const ROUTINE = new Map([["joined", "have joined"], ["sounded", "are sounded"]]);

function stateTone(state) {
  return state === "in sum" ? "good" : ["absent", "stalled"].includes(state) ? "bad" : "warn";
}

function verdictTone({ cause }) {
  return { healthy: "good", starting: "idle", unknown: "idle", missing: "bad" }[cause] ?? "warn";
}

function figure(name, value, beside = "") {
  const detail = element("dd", "", value, " ", element("small", "", beside));
  return element("div", "", element("dt", "", name), detail);
}

function figuresOf({ figures: f, frames_wanted, aps }) {
  const summed = aps.filter((row) => row.state === "in sum").length;
  const lost = [[f.frames_dropped, "dropped"], [f.frames_skipped, "skipped"]].filter(([n]) => n);
  const frames = [`of ${count(frames_wanted)}`, ...lost.map(([n, how]) => `${count(n)} ${how}`)];
  const latency = f.latency_s == null ? "" : `latency\u00a0${fixed(1e3 * f.latency_s, 0, "\u00a0ms")}`;
  const differs = f.ser_wired_all_aps != null && f.ser_wired_all_aps !== f.ser_wired;
  const allAps = differs ? `, from all APs\u00a0${rate(f.ser_wired_all_aps)}` : "";
  return [
    figure("NMSE, matched filter", fixed(f.nmse_matched_filter_db, 1, " dB")),
    figure("NMSE, Gramian", fixed(f.nmse_gramian_db, 1, " dB")),
    figure("Symbol error rate", rate(f.ser), `wired\u00a0${rate(f.ser_wired)}${allAps}`),
    ..."ber" in f ? [figure("Coded bit error rate", rate(f.ber), `wired\u00a0${rate(f.ber_wired)}`)] : [],
    ...aps.length ? [figure("APs in the sum", `${summed}`, `of ${aps.length}`)] : [],
    figure("Frames", count(f.frames), frames.join(", ")),
    figure("Air time", fixed(f.air_time_s, 1, " s"), latency),
  ];
}

function budgetOf({ budget_db, error_db }) {
  const largest = Math.max(...Object.values(budget_db).map((level) => level ?? -Infinity));
  const line = (name, level, classes) => {
    const bar = element("div");
    bar.style.width = `${Math.min(Math.max((level ?? -60) + 60, 0), 60) / 0.6}%`;
    const over = level != null && level > HEALTHY_DB ? "over" : "";
    // An older run lacks the terms that it did not measure.
    const faint = error_db != null && level !== undefined && (level ?? -Infinity) < -99;
    return [
      element("span", classes, name),
      element("div", `track ${classes} ${over}`, bar),
      element("span", classes, faint ? "none" : fixed(level, 1, " dB")),
    ];
  };
  const terms = Object.entries(TERMS).flatMap(([term, name]) =>
    line(name, budget_db[term], budget_db[term] === largest ? "largest" : ""));
  return [...terms, ...line("Total", error_db, "total")];
}

function apTable({ aps, verdicts }) {
  const blamed = (row) => verdicts.some((verdict) => verdict.ap === row.ap);
  const rank = (row) => (blamed(row) ? 0 : row.state !== "in sum" ? 1 : row.limiting ? 2 : 3);
  const rows = aps.length > ROWS_IN_VIEW ? [...aps].sort((a, b) => rank(a) - rank(b)) : aps;
  const flagged = (text, flag) => element("td", flag ? "flag" : "", text);
  const node = table(AP_COLUMNS, rows.map((row) => {
    const name = element("td", "text name", `${row.ap} `, element("span", "muted", row.name));
    const state = element("td", "text", element("span", `pill ${stateTone(row.state)}`, row.state));
    const power = element("td", "", row.limiting ? element("b", "limiting", "◆ ") : "", fixed(row.power_dbm));
    const clipped = row.clipped == null ? "–" : row.clipped < 5e-5 ? "0" : fixed(100 * row.clipped, 2, "%");
    name.title = row.name;
    return [
      name, state, fixed(row.snr_db), fixed(row.cfo_hz), fixed(row.phase_error_deg, 1, "°"), power,
      flagged(row.beacon_clips ? "beacon" : clipped, row.beacon_clips || row.clipped > 1e-3),
      flagged(count(row.late_bursts), row.late_bursts),
    ];
  }));
  rows.forEach((row, i) => {
    node.tBodies[0].rows[i].dataset.ap = row.ap;
    node.tBodies[0].rows[i].classList.toggle("blamed", blamed(row));
  });
  return node;
}

// "1–3, 7"
function spans(ids) {
  const sorted = [...new Set(ids)].sort((a, b) => a - b);
  const firsts = sorted.filter((id, i) => sorted[i - 1] !== id - 1);
  const lasts = sorted.filter((id, i) => sorted[i + 1] !== id + 1);
  return firsts.map((first, i) => (first === lasts[i] ? first : `${first}–${lasts[i]}`)).join(", ");
}

// What many APs do at one moment gets one row, or start-up would bury the events that matter.
function eventTable(events) {
  const groups = [];
  for (const event of events) {
    const [first] = groups.at(-1) ?? [];
    const alike = first?.kind === event.kind && Math.abs(first.time_s - event.time_s) < 0.01;
    if (alike && ROUTINE.has(event.kind)) groups.at(-1).push(event);
    else groups.push([event]);
  }
  const rows = groups.map((group) => {
    const [{ time_s, kind, text }] = group;
    const aps = spans(group.map((event) => event.ap));
    return [fixed(time_s, 2, " s"), group.length > 1 ? `APs ${aps} ${ROUTINE.get(kind)}` : text];
  });
  return table([["Air time"], ["Event", "text wrap"]], rows);
}

class RunView {
  constructor() {
    const plot = (name) => element("div", `plot ${name}`);
    this.status = element("span", "pill status");
    this.title = element("span");
    this.title.style.display = "contents";
    this.notes = element("p", "notes muted");
    this.verdict = element("div");
    this.verdict.setAttribute("role", "status");
    this.figures = element("dl", "card figures");
    this.constellations = element("div", "constellations");
    this.budget = element("div", "budget");
    [this.nmse, this.rates, this.spectrum, this.map] = ["nmse", "rates", "spectrum", "map"].map(plot);
    this.coded = key("coded bits", "c1");
    this.aps = scrolling("", "aps");
    this.events = scrolling("", "events");
    page.replaceChildren(
      element("header", "", this.title, this.status),
      this.verdict,
      this.notes,
      this.figures,
      card("two-thirds", "Constellations", this.constellations, aside("equalised, last 8 frames")),
      card("third", "Error budget", this.budget, aside(`measured; a fault above ${fixed(HEALTHY_DB, 0)} dB`)),
      card("third", "NMSE", this.nmse, key("matched filter", "c0"), key("Gramian", "c2")),
      card("third", "Error rate", this.rates, key("symbols", "c0"), this.coded, key("wired", "text", { dashed: true })),
      card("third", "Spectrum at the CPU", this.spectrum),
      card("two-thirds", "Access points", this.aps, aside("◆ limits the power factor")),
      card("third", "Map of the access link", this.map, key("AP", "good", { mark: "▲" }), key("user", "c0", { mark: "●" })),
      card("", "Events", this.events),
    );
  }

  setStatus(text, tone = "") {
    this.status.textContent = text;
    this.status.className = `pill status ${tone}`;
  }

  // What is text. It is cheap, and does not wait for the plotting library.
  write(run) {
    const [first, ...others] = run.verdicts;
    const title = [element("h1", "", run.name), radiosPill(run.simulated), element("span", "muted", run.description)];
    const verdict = [
      element("p", "", ...withCode(first.text)),
      element("ul", "", ...others.map((other) => element("li", "", ...withCode(other.text)))),
    ];
    this.verdict.className = `verdict ${verdictTone(first)}`;
    this.notes.hidden = !run.notes;
    this.coded.hidden = !run.timeline.ber;
    this.map.parentNode.hidden = !run.aps_m.length && !run.users_m.length;
    this.map.classList.toggle("tall", run.aps.length > 9);
    this.aps.parentNode.classList.toggle("two-thirds", !this.map.parentNode.hidden);
    update(this.title, title);
    update(this.verdict, verdict);
    update(this.notes, [element("span", "", run.notes)]);
    update(this.figures, figuresOf(run));
    update(this.events, [eventTable(run.events)]);
    this.budget.replaceChildren(...budgetOf(run));
    this.aps.replaceChildren(apTable(run));
  }

  draw(run) {
    const times = run.timeline.time_s ?? [];
    const line = (name, ...style) => curve(times, run.timeline[name] ?? [], ...style);
    const levels = [line("nmse_gramian_db", "c2"), line("nmse_matched_filter_db", "c0")];
    const rates = [
      line("ser_wired", "text", { dashed: true }), line("ber_wired", "c1", { dashed: true }),
      line("ser", "c0"), line("ber", "c1"),
    ];
    this.drawConstellations(run);
    drawLevels(this.nmse, levels, overTime(times), "dB");
    drawRates(this.rates, rates, overTime(times));
    drawSpectrum(this.spectrum, run.spectrum);
    drawMap(this.map, run);
  }

  drawConstellations(run) {
    const grid = this.constellations, users = run.constellations.length;
    if (grid.children.length !== users) {
      grid.style.setProperty("--columns", users <= 6 ? Math.max(users, 4) : users <= 8 ? 4 : 8);
      grid.style.setProperty("--size", users <= 6 ? "220px" : "170px");
      grid.style.setProperty("--narrow-columns", users <= 4 ? 2 : 4);
      grid.replaceChildren(...run.constellations.map((_, user) => {
        const caption = element("figcaption", "", element("span", "", `User ${user + 1}`), element("span", "muted"));
        return element("figure", "", element("canvas"), caption);
      }));
    }
    run.constellations.forEach(({ mer_db }, user) => {
      grid.children[user].querySelector(".muted").textContent = `MER ${fixed(mer_db, 1, " dB")}`;
    });
    grid.querySelectorAll("canvas").forEach((canvas, user) => drawConstellation(canvas, run, user));
  }
}

// Leaves a part alone if its text is the same, so that it can be selected and copied.
function update(node, children) {
  const text = children.map((child) => child.textContent).join("");
  if (node.textContent !== text) node.replaceChildren(...children);
}
