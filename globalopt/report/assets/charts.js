"use strict";
// Text only ever enters the page as text nodes.

function html(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

function card(title, ...children) {
  return html("div", "card", html("h3", "", title), ...children);
}

function note(text) {
  return text ? html("p", "note", text) : "";
}

function legend(entries) {
  return html("div", "legend", ...entries.map(([symbol, colour, name]) => {
    const key = html("i", "", symbol);
    key.style.color = colour;
    return html("span", "", key, name);
  }));
}

function ticks({ low, high, log, whole }, count) {
  if (log) {
    const step = Math.ceil(Math.log10(high / low) / count);
    const powers = multiples(step, Math.log10(low), Math.log10(high));
    return powers.map((power) => Number(`1e${power}`));
  }
  const rough = (high - low) / count;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * ([1, 2, 5].find((factor) => factor * decade >= rough) ?? 10);
  return multiples(whole ? Math.max(step, 1) : step, low, high);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

function tickText(value) {
  const rounded = Number(value.toPrecision(12));
  const plain = rounded === 0 || (Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 1e7);
  return plain ? String(rounded) : rounded.toExponential();
}

function extent(values) {
  const low = Math.min(...values), high = Math.max(...values);
  const margin = 0.05 * (high - low || Math.abs(high) || 1);
  return { low: low - margin, high: high + margin };
}

// Two axes with their grid. Each is {low, high, label}; y may be `log` or `down`, or have `names` for ticks.
class Chart {
  constructor(x, y, { width = 560, height = 250, toScale = false } = {}) {
    const marks = (axis) => axis.names?.map((name, row) => [row, name]) ?? ticks(axis, 7).map((at) => [at, tickText(at)]);
    const longest = Math.max(4, ...marks(y).map(([, text]) => text.length));
    Object.assign(this, { left: 30 + 7.2 * longest, right: width - 22, top: 12, bottom: height - 40 });
    if (toScale) [x, y] = this.toScale(x, y);
    this.x = this.placer(x, this.left, this.right);
    this.y = y.down ? this.placer(y, this.top, this.bottom) : this.placer(y, this.bottom, this.top);
    this.root = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${y.label} against ${x.label}` });
    for (const [at, text] of marks(x)) {
      this.add("path", { d: `M${this.x(at)} ${this.top}V${this.bottom}`, stroke: "#eceff2" });
      this.add("text", { x: this.x(at), y: this.bottom + 16, "text-anchor": "middle" }, text);
    }
    for (const [at, text] of marks(y)) {
      this.add("path", { d: `M${this.left} ${this.y(at)}H${this.right}`, stroke: "#eceff2" });
      this.add("text", { x: this.left - 6, y: this.y(at) + 4, "text-anchor": "end" }, text);
    }
    this.add("path", { d: `M${this.left} ${this.top}V${this.bottom}H${this.right}`, stroke: "#9aa5b1", fill: "none" });
    this.add("text", { x: (this.left + this.right) / 2, y: height - 5, "text-anchor": "middle" }, x.label);
    const rotated = `translate(12 ${(this.top + this.bottom) / 2}) rotate(-90)`;
    this.add("text", { transform: rotated, "text-anchor": "middle" }, y.label);
  }

  toScale(x, y) {
    const sizes = [this.right - this.left, this.bottom - this.top];
    const perPixel = Math.max((x.high - x.low) / sizes[0], (y.high - y.low) / sizes[1]);
    return [x, y].map((axis, index) => {
      const middle = (axis.low + axis.high) / 2, half = (perPixel * sizes[index]) / 2;
      return { ...axis, low: middle - half, high: middle + half };
    });
  }

  // A value beyond the axis sits on its edge.
  placer({ low, high, log }, from, to) {
    const warp = log ? Math.log : (value) => value;
    return (value) => from + ((to - from) * (warp(Math.min(Math.max(value, low), high)) - warp(low))) / (warp(high) - warp(low));
  }

  add(tag, attributes, ...children) {
    this.root.append(svg(tag, attributes, ...children));
  }

  line(points, stroke, attributes = {}) {
    const places = points.map(([x, y]) => `${this.x(x)},${this.y(y)}`).join(" ");
    this.add("polyline", { points: places, stroke, fill: "none", "stroke-width": 2, "stroke-linejoin": "round", ...attributes });
  }
}
