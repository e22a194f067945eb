// Shows curves and figures that were computed beforehand, at the chosen value of rho.
"use strict";
const [WIDTH, HEIGHT, LEFT, BELOW] = [560, 340, 52, 46];

function shape(parent, name, attributes, text = "") {
  const node = document.createElementNS(parent.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function ticks(low, high) {
  const rough = (high - low) / 6, power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map(each => each * power).find(each => each >= rough);
  const found = [];
  for (let k = Math.ceil(low / step - 1e-9); k * step <= high * (1 + 1e-9); k++) found.push(+(k * step).toPrecision(10));
  return found;
}

function drawAxes(svg, data) {
  const times = data.series.flatMap(each => each.times);
  const start = Math.min(...times), end = Math.max(...times) > start ? Math.max(...times) : start + 1;
  const highest = Math.max(0.001, ...data.series.flatMap(each => each.values.map(curve => Math.max(...curve))));
  const top = Math.min(1, 1.25 * highest);
  const x = time => LEFT + (WIDTH - LEFT - 16) * (time - start) / (end - start);
  const y = value => 10 + (HEIGHT - BELOW - 10) * (1 - Math.min(value, top) / top);
  for (const value of ticks(0, top)) {
    shape(svg, "path", { d: `M${LEFT} ${y(value)}H${x(end)}`, stroke: value ? "#e5e7eb" : "#1f2937" });
    shape(svg, "text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, `${+(100 * value).toPrecision(6)}%`);
  }
  for (const time of ticks(start, end)) shape(svg, "text", { x: x(time), y: y(0) + 17, "text-anchor": "middle" }, time);
  shape(svg, "text", { x: (LEFT + WIDTH) / 2, y: HEIGHT - 8, "text-anchor": "middle" }, data.x);
  shape(svg, "text", { transform: `translate(11 ${y(top / 2)}) rotate(-90)`, "text-anchor": "middle" }, data.y);
  return { x, y };
}

function setUp(box) {
  const data = JSON.parse(box.dataset.values), [input, svg] = ["input", "svg"].map(name => box.querySelector(name));
  const { x, y } = drawAxes(svg, data);
  const steps = (each, k) => each.times.map((time, j) => (j ? `H${x(time)}V` : `M${x(time)} `) + y(each.values[k][j])).join("");
  const bars = (each, k) => each.bars[k].map(([time, low, high]) => `M${x(time)} ${y(low)}V${y(high)}`).join("");
  const lines = data.series.map((each, position) => {
    const style = { fill: "none", stroke: each.colour };
    const aside = `translate(${3 * (position - (data.series.length - 1) / 2)})`;
    shape(svg, "path", { ...style, d: steps(each, data.start), "stroke-dasharray": "3 3", opacity: 0.6 });
    const key = shape(box.querySelector(".key"), "span", {});
    shape(key, "i", {}).style.background = each.colour;
    key.append(each.label);
    return [shape(svg, "path", { ...style, class: "curve", "stroke-width": 2 }), shape(svg, "path", { ...style, transform: aside })];
  });
  const cells = data.rows.map(([label]) => {
    const row = box.querySelector("table").insertRow();
    row.insertCell().textContent = label;
    return row.insertCell();
  });

  function show() {
    const k = Number(input.value);
    box.querySelector("output").textContent = data.rhos[k];
    input.setAttribute("aria-valuetext", data.rhos[k]);
    data.series.forEach((each, position) => {
      lines[position][0].setAttribute("d", steps(each, k));
      lines[position][1].setAttribute("d", bars(each, k));
    });
    data.rows.forEach(([, values], position) => {
      cells[position].textContent = values[k][0];
      shape(cells[position], "small", {}, values[k][1]);
    });
  }

  input.addEventListener("input", show);
  show();
  box.hidden = false;
}

document.querySelectorAll(".slider").forEach(setUp);
