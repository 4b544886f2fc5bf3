// Building blocks. Text enters the page as text nodes, and never as markup.

const page = document.getElementById("page");

function element(tag, classes = "", ...children) {
  const node = document.createElement(tag);
  if (classes) node.className = classes;
  node.append(...children);
  return node;
}

function card(size, title, body, ...asides) {
  const heading = element("header", "", element("h2", "", title), ...asides);
  return element("section", `card ${size}`, heading, body);
}

function aside(text) {
  return element("span", "", text);
}

// A legend's entry. `colour` names a variable of the style sheet.
function key(text, colour, { dashed = false, mark = "" } = {}) {
  const node = element("span", mark ? "key mark" : "key", text);
  node.style.setProperty("--colour", `var(--${colour})`);
  node.style.setProperty("--dash", dashed ? "dashed" : "solid");
  node.style.setProperty("--mark", `"${mark}"`);
  return node;
}

// `columns` are [heading, class]; a cell is its content, or a finished <td>.
function table(columns, rows) {
  const headings = columns.map(([text, classes]) => element("th", classes, text));
  const head = element("thead", "", element("tr", "", ...headings));
  const body = element("tbody");
  for (const cells of rows) {
    const cell = (content, i) => content.tagName === "TD" ? content : element("td", columns[i][1], content);
    body.append(element("tr", "", ...cells.map(cell)));
  }
  return element("table", "", head, body);
}

function scrolling(content, classes = "") {
  const node = element("div", `scroll ${classes}`, content);
  node.tabIndex = 0;
  return node;
}

// The verdicts put commands between backticks.
function withCode(text) {
  return text.split("`").map((part, i) => (i % 2 ? element("code", "", part) : part));
}

function fixed(value, digits = 1, unit = "") {
  if (value == null) return "–";
  const text = value.toFixed(digits);
  return (Number(text) === 0 ? text.replace("-", "") : text.replace("-", "−")) + unit;
}

function rate(value) {
  return value == null ? "–" : value === 0 ? "0" : value.toExponential(2).replace("-", "−");
}

function count(value) {
  return (value ?? 0).toLocaleString("en");
}

function radiosPill(simulated) {
  const text = simulated == null ? "" : simulated ? "simulated radios" : "real radios";
  return element("span", "pill radios", text);
}
