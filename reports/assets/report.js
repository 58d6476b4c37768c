"use strict";
// The controls only look results up: every number was worked out when the report was written.
const results = JSON.parse(document.getElementById("results").textContent);

function add(parent, name, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  parent.append(element);
  return element;
}

function chart(svg, choice) {
  const { years, ticks } = results;
  const [highest, longest] = ticks[ticks.length - 1];
  const [left, right, top, bottom] = [Math.max(56, 16 + 8 * longest.length), 432, 30, 252];
  const x = (i) => left + ((right - left) * i) / Math.max(years.length - 1, 1);
  const y = (stock) => bottom - (bottom - top) * Math.min(stock / highest, 1);
  const points = (path) => path.map((stock, i) => `${x(i)},${y(stock)}`);
  svg.replaceChildren();
  add(svg, "text", { x: 8, y: 16, fill: "#1c2733" }, results.axis);
  for (const [stock, label] of ticks) {
    add(svg, "line", { x1: left, x2: right, y1: y(stock), y2: y(stock), stroke: "#e4e8ec" });
    add(svg, "text", { x: left - 6, y: y(stock) + 4, "text-anchor": "end", fill: "#56616e" }, label);
  }
  for (const i of new Set([0, Math.floor((years.length - 1) / 2), years.length - 1])) {
    add(svg, "text", { x: x(i), y: bottom + 19, "text-anchor": "middle", fill: "#56616e" }, years[i]);
  }
  const outline = [...points(choice.low), ...points(choice.high).reverse()];
  add(svg, "polygon", { points: outline.join(" "), fill: "#0072b2", opacity: 0.18 });
  for (const [label, stock, colour] of results.levels) {
    const line = { x1: left, x2: right, y1: y(stock), y2: y(stock), stroke: colour, "stroke-dasharray": "5 4" };
    add(svg, "line", line);
    add(svg, "text", { x: right + 5, y: y(stock) + 4, fill: colour }, label);
  }
  const median = points(choice.median).join(" ");
  add(svg, "polyline", { points: median, fill: "none", stroke: "#0072b2", "stroke-width": 2.5 });
}

function show(box, choice) {
  const list = box.querySelector("dl");
  list.replaceChildren();
  for (const [key, label, text] of choice.figures) {
    add(list, "dt", {}, label);
    add(list, "dd", { "data-figure": key }, text);
  }
  if (choice.words) box.querySelector("#rule-words").textContent = choice.words;
  chart(box.querySelector("svg"), choice);
}

function wire(name, prepare) {
  const box = document.getElementById(`explore-${name}`);
  if (!box || !results) return;
  const control = document.getElementById(name);
  const { choices, first } = results[name];
  prepare(control, choices);
  control.value = first;
  const update = () => {
    const choice = choices[Number(control.value)];
    const output = box.querySelector("output");
    if (output) {
      output.textContent = choice.label;
      control.setAttribute("aria-valuetext", choice.label);
    }
    show(box, choice);
  };
  control.addEventListener("input", update);
  update();
}

wire("tac", (slider, choices) => (slider.max = choices.length - 1));
wire("rule", (select, choices) => choices.forEach((choice, i) => add(select, "option", { value: i }, choice.label)));

// A figure is saved as one picture, with its panels two to a row.
const SVG = "http://www.w3.org/2000/svg";
const PRINT_SCALE = 300 / 72;

function arranged(figure) {
  const images = [...figure.querySelectorAll("img")];
  const [width, height] = ["width", "height"].map((side) => Number(images[0].getAttribute(side)));
  const columns = Math.min(images.length, 2);
  return {
    panels: images.map((image, i) => [image, (i % 2) * width, Math.floor(i / 2) * height, width, height]),
    size: [columns * width, Math.ceil(images.length / 2) * height],
  };
}

function asSvg({ panels, size: [width, height] }) {
  const whole = document.implementation.createDocument(SVG, "svg").documentElement;
  const frame = { width: `${width}pt`, height: `${height}pt`, viewBox: `0 0 ${width} ${height}` };
  for (const [key, value] of Object.entries(frame)) whole.setAttribute(key, value);
  for (const [image, x, y] of panels) {
    const bytes = Uint8Array.from(atob(image.src.split(",")[1]), (character) => character.charCodeAt(0));
    const panel = new DOMParser().parseFromString(new TextDecoder().decode(bytes), "image/svg+xml");
    add(whole, "g", { transform: `translate(${x} ${y})` }).append(...panel.documentElement.childNodes);
  }
  return new Blob([new XMLSerializer().serializeToString(whole)], { type: "image/svg+xml" });
}

async function asPng({ panels, size }) {
  const canvas = document.createElement("canvas");
  [canvas.width, canvas.height] = size.map((length) => Math.round(length * PRINT_SCALE));
  const pen = canvas.getContext("2d");
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  for (const [image, ...place] of panels) {
    await image.decode();
    pen.drawImage(image, ...place.map((length) => length * PRINT_SCALE));
  }
  return new Promise((done) => canvas.toBlob(done, "image/png"));
}

for (const button of document.querySelectorAll(".save button")) {
  button.parentElement.hidden = false;
  button.addEventListener("click", async () => {
    const [figure, format] = [button.closest("figure"), button.dataset.format];
    const link = document.createElement("a");
    link.href = URL.createObjectURL(await (format === "svg" ? asSvg : asPng)(arranged(figure)));
    link.download = `${figure.id.replace("figure-", "")}.${format}`;
    link.click();
  });
}

// A long table shows the rows of one rule at a time.
for (const table of document.querySelectorAll("table[data-by]")) {
  const column = [...table.tHead.rows[0].cells].findIndex((cell) => cell.textContent === table.dataset.by);
  const rows = [...table.tBodies[0].rows];
  const value = (row) => row.cells[column].textContent;
  const label = document.createElement("label");
  label.className = "chooser";
  label.append(`${table.dataset.by}: `);
  const select = add(label, "select");
  const choices = [...new Set(rows.map(value))];
  [...choices, "Show all"].forEach((choice, i) => add(select, "option", { value: i }, choice));
  select.value = choices.indexOf(value(table.querySelector(".advised") ?? rows[0]));
  table.querySelector(".advised")?.classList.remove("advised");
  const update = () => {
    const choice = choices[Number(select.value)];
    for (const row of rows) row.hidden = choice !== undefined && value(row) !== choice;
  };
  select.addEventListener("input", update);
  update();
  table.parentElement.before(label);
}

for (const box of document.querySelectorAll(".scroll")) {
  const hint = Object.assign(document.createElement("p"), { className: "more", hidden: true });
  hint.textContent = "Scroll sideways for more columns →";
  box.before(hint);
  new ResizeObserver(() => requestAnimationFrame(() => (hint.hidden = box.scrollWidth <= box.clientWidth + 1))).observe(box);
}

const fold = document.getElementById("fold");
if (fold) {
  fold.hidden = false;
  fold.addEventListener("click", () => {
    const open = fold.textContent.startsWith("Open");
    for (const section of document.querySelectorAll(".folded > details")) section.open = open;
    fold.textContent = `${open ? "Close" : "Open"} all sections`;
  });
}
