// Several runs side by side.

function showComparison(runs, differences) {
  const named = (run, i) => key(run.label, `c${i % 8}`);
  const coded = runs.some((run) => "ber" in run.views.figures);
  const rates = [["ser", "SER"], ["ser_wired", "wired"], ...coded ? [["ber", "BER"], ["ber_wired", "wired"]] : []];
  const results = table(
    [["Run", "text name"], ["Radios", "text"], ["Frames"], ["NMSE dB"], ...rates.map(([, name]) => [name]), ["Verdict", "text wrap"]],
    runs.map((run, i) => {
      const { figures, simulated, status, verdicts: [verdict] } = run.views;
      return [
        named(run, i),
        simulated ? "simulated" : "real",
        count(figures.frames) + (status === "complete" ? "" : ", unfinished"),
        fixed(figures.nmse_matched_filter_db),
        ...rates.map(([name]) => rate(figures[name])),
        element("span", "", ...withCode(verdict.text)),
      ];
    }),
  );
  const settings = differences.length
    ? table([["Key", "text"], ...runs.map((run) => [run.label])], differences)
    : element("p", "muted", "The configs are the same.");
  const [nmse, errors, budget] = ["nmse", "rates", "terms"].map((name) => element("div", `plot tall ${name}`));
  page.replaceChildren(
    element("header", "", element("h1", "", `${runs.length} runs compared`)),
    card("", "Results", scrolling(results, "long results")),
    card("third", "NMSE of the matched filter", nmse),
    card("third", "Symbol error rate", errors, key("wired", "text", { dashed: true })),
    card("third", "Error budget", budget),
    card("", "Where the configs differ", scrolling(settings, "long differences")),
  );

  const lines = (name, style) => runs.map(({ views: { timeline } }, i) =>
    curve(timeline.time_s ?? [], timeline[name] ?? [], `c${i % 8}`, style));
  const times = runs.flatMap((run) => run.views.timeline.time_s ?? []);
  const terms = runs.map(({ views }, i) => ({
    type: "scatter", mode: "markers", hoverinfo: "x+y", y: Object.values(TERMS),
    x: Object.keys(TERMS).map((term) => (views.budget_db[term] < -80 ? null : views.budget_db[term])),
    marker: { color: colour(`c${i % 8}`), size: 10, opacity: 0.8 },
  }));
  return () => {
    drawLevels(nmse, lines("nmse_matched_filter_db"), overTime(times), "dB");
    drawRates(errors, [...lines("ser_wired", { dashed: true }), ...lines("ser")], overTime(times));
    draw(budget, terms, { title: "dB", hoverformat: ".1f" }, { type: "category", autorange: "reversed" });
  };
}
