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
  const [left, right, top, bottom] = [72, 432, 30, 252];
  const { years, ticks } = results;
  const highest = ticks[ticks.length - 1][0];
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
