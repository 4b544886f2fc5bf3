// The live page: it follows the server's stream of snapshots.

const SILENCE_MS = 3000;
const ENDINGS = { complete: "The run has ended", interrupted: "The run has ended early" };

const view = new RunView();
const notice = element("p");
const stream = new EventSource("stream");
let latest = null, watchdog = 0, drawing = false;

function lose() {
  announce("Connection lost", "bad", "The connection is lost, and this is the last that was heard. Reload to try again.");
}

function announce(status, tone = "", explanation = "") {
  view.setStatus(status, tone);
  notice.textContent = explanation;
  notice.hidden = !explanation;
  notice.className = `verdict notice ${tone || "idle"}`;
  page.classList.toggle("lost", tone === "bad");
  document.title = `${status} · ${latest?.name ?? "airsum"}`;
}

// At most one drawing waits, so a slow browser skips snapshots and never falls behind.
function redraw() {
  if (drawing || !latest || !window.Plotly) return;
  drawing = true;
  requestAnimationFrame(() => {
    drawing = false;
    view.draw(latest);
  });
}

stream.onmessage = ({ data }) => {
  latest = JSON.parse(data);
  latest.events.reverse();
  view.write(latest);
  redraw();
  clearTimeout(watchdog);
  if (latest.status === "running") {
    announce("Live", "good");
    watchdog = setTimeout(lose, SILENCE_MS);
  } else {
    stream.close();
    announce("Ended", "", `${ENDINGS[latest.status]}. The verdict, the budget and the APs now cover all of it.`);
  }
};

stream.onerror = () => {
  stream.close();
  lose();
};

page.firstChild.after(notice);
announce("Connecting");
darkness.addEventListener("change", redraw);
addEventListener("resize", redraw);
document.head.append(Object.assign(element("script"), { src: "plotly.js", onload: redraw }));
