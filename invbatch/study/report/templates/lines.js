"use strict";
// Searching, sorting and opening the lines. The user's text reaches the page only as textContent.
const data = JSON.parse(document.getElementById("data").textContent);
const dialog = document.querySelector("dialog");
const DAY = 86400000;
const BLUE = "#1f5fa8", ORANGE = "#c26a12", GREY = "#6b7280";

function add(parent, tag, text = "", attributes = {}) {
  const isDrawn = tag === "svg" || parent instanceof SVGElement;
  const element = isDrawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  element.textContent = text;
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  return parent.appendChild(element);
}

// Each series has a colour, and points of a time and a value. One with `lows` is a band.
function chart(parent, caption, series) {
  const figure = add(parent, "figure");
  add(figure, "figcaption", caption);
  const svg = add(figure, "svg", "", { viewBox: "0 0 400 190", role: "img", "aria-label": caption });
  const points = series.flatMap((one) => one.points);
  const [first, last] = [Math.min, Math.max].map((pick) => pick(...points.map((point) => point[0])));
  const [least, most] = [Math.min, Math.max].map((pick) => pick(0, ...points.map((point) => point[1])));
  const power = 10 ** Math.floor(Math.log10((most - least || 1) / 4));
  const step = [1, 2, 5, 10].map((times) => times * power).find((size) => size * 5 >= (most - least || 1));
  const low = Math.floor(least / step), high = Math.max(Math.ceil(most / step), low + 1);
  const x = (time) => 48 + (344 * (time - first)) / (last - first || 1);
  const y = (value) => 165 - (155 * (value / step - low)) / (high - low);
  for (let tick = low; tick <= high; tick++) {
    const height = y(tick * step);
    add(svg, "line", "", { x1: 48, x2: 392, y1: height, y2: height, stroke: tick ? "#e8ebef" : "#9aa3af" });
    const label = (tick * step).toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
    add(svg, "text", label, { x: 43, y: height + 4, "text-anchor": "end", fill: GREY });
  }
  ["start", "middle", "end"].forEach((anchor, half) => {
    const time = first + ((last - first) * half) / 2;
    add(svg, "text", new Date(time).toISOString().slice(0, 10), { x: x(time), y: 184, "text-anchor": anchor, fill: GREY });
  });
  for (const { colour, points, lows } of series) {
    const places = [...points, ...(lows || []).reverse()].map(([time, value]) => `${x(time)},${y(value)}`).join(" ");
    const paint = lows ? { fill: colour, opacity: 0.18 } : { fill: "none", stroke: colour, "stroke-width": 1.8 };
    add(svg, lows ? "polygon" : "polyline", "", { points: places, ...paint });
  }
}

function salesChart(parent, [sold, mean, reach]) {
  const dated = (values, from) => values.map((value, index) => [Date.parse(data.starts[from + index]), value]);
  const edge = (side) => dated(mean.map((value, index) => Math.max(value + side * reach[index], 0)), sold.length);
  chart(parent, `Sales per ${data.unit} in blue, and the forecast in orange. Four in five should fall in its band.`, [
    { colour: ORANGE, points: edge(1), lows: edge(-1) },
    { colour: BLUE, points: dated(sold, 0) },
    { colour: ORANGE, points: dated(mean, sold.length) },
  ]);
}

function stockChart(parent, [stride, withOrder, without]) {
  const dated = (values) => values.map((value, index) => [Date.parse(data.today) + index * stride * DAY, value]);
  const caption = without.length ? "with this order in blue, and without it in grey" : "with what is on order";
  chart(parent, `Expected stock ${caption}. Later orders are left out.`, [
    { colour: GREY, points: dated(without) },
    { colour: BLUE, points: dated(withOrder) },
  ]);
}

function show(line) {
  document.getElementById("item").textContent = line.item;
  const reasons = document.getElementById("reasons");
  reasons.replaceChildren();
  add(reasons, "p", line.headline);
  const charts = add(reasons, "div", "", { class: "charts" });
  if (line.sales) salesChart(charts, line.sales);
  if (line.stock) stockChart(charts, line.stock);
  const table = add(reasons, "table", "", { class: "steps" });
  for (const [name, steps] of line.parts) {
    add(add(table, "tr"), "th", data.texts[name], { colspan: 3 });
    for (const [label, value, note, isTotal] of steps) {
      const row = add(table, "tr", "", isTotal ? { class: "total" } : {});
      [data.texts[label], value, data.texts[note]].forEach((text) => add(row, "td", text));
    }
  }
  dialog.showModal();
  dialog.scrollTop = 0;
}

document.addEventListener("click", ({ target }) => {
  if (target.dataset.line) show(data.lines[target.dataset.line]);
  else if (target.matches("dialog .close")) dialog.close();
});

const body = document.querySelector("#lines tbody");
if (body) {
  const rows = [...body.rows];
  const [search, party, kind] = ["search", "party", "kind"].map((id) => document.getElementById(id));
  const parties = new Set(rows.map((row) => row.cells[1].textContent).filter(Boolean));
  [...parties].sort().forEach((name) => add(party, "option", name, { value: name }));

  const filter = () => {
    const words = search.value.toLowerCase().split(/\s+/);
    for (const row of rows) {
      const text = [...row.cells].map((cell) => cell.textContent.toLowerCase()).join(" ");
      const isKind = kind.value === "remark" ? row.cells[5].textContent : !kind.value || row.dataset.kind === kind.value;
      const isParty = !party.value || row.cells[1].textContent === party.value;
      row.hidden = !(isKind && isParty && words.every((word) => text.includes(word)));
    }
    document.getElementById("count").textContent = `${rows.filter((row) => !row.hidden).length} of ${rows.length} shown`;
  };
  [search, party, kind].forEach((control) => control.addEventListener("input", filter));
  filter();

  const headers = [...document.querySelectorAll("#lines th")];
  const collator = new Intl.Collator(undefined, { numeric: true });
  headers.forEach((header, column) => header.addEventListener("click", () => {
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    headers.forEach((other) => other.removeAttribute("aria-sort"));
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const compare = (one, other) =>
      one.dataset.number ? one.dataset.number - other.dataset.number : collator.compare(one.textContent, other.textContent);
    body.append(...rows.sort((one, other) => sign * compare(one.cells[column], other.cells[column])));
  }));
}
