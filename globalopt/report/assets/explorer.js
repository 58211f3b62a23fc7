
// A table of the evaluations, any column against any other, contours of a surrogate, and one design in full.

const [PAGE_ROWS, MOST_CIRCLES, LEAST_TO_MODEL, MOST_TO_MODEL, GRID, BANDS] = [15, 2000, 8, 60, 40, 12];
const SIZE = { width: 560, height: 400 };
const CASE_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#c2410c", "#555555", "#9d86c4", "#8a6d1d", "#117777", "#882255", "#999933"];

function control(tag, id, label, changed, properties = {}) {
  const element = Object.assign(html(tag, ""), { id, ...properties });
  element.addEventListener(tag === "button" ? "click" : tag === "input" && !properties.type ? "input" : "change", changed);
  return label ? html("label", "", `${label} `, element) : element;
}

// From blue for the least to yellow for the greatest, light enough for dots to show on it.
function shade(share) {
  return [[120, 165, 215], [175, 220, 205], [253, 240, 170]].reduce(
    (sum, colour, at) => sum.map((each, part) => each + colour[part] * Math.max(1 - Math.abs(2 * share - at), 0)), [0, 0, 0]);
}

class Explorer {
  constructor(root) {
    this.root = root;
    Object.assign(this, { page: 0, sort: { key: "number number", direction: 1 }, chosen: null });
    const redraw = () => this.drawPlot();
    const turn = (pages) => () => { this.page += pages; this.drawTable(); };
    const filter = control("input", "filter", "Filter", () => { this.page = 0; this.draw(); }, { placeholder: "feasible, seconds < 60", size: 44 });
    const axes = ["x", "y"].flatMap((axis) => [control("select", `${axis}-column`, axis, redraw), control("input", `${axis}-log`, "log", redraw, { type: "checkbox" })]);
    root.append(
      html("div", "card wide", html("div", "controls", filter, control("button", "previous", "", turn(-1), { textContent: "Previous" }),
        control("button", "next", "", turn(1), { textContent: "Next" }), Object.assign(html("span", "soft"), { id: "shown" })), Object.assign(html("div", "scrolled"), { id: "rows" })),
      html("div", "card", html("div", "controls", ...axes, control("select", "contour-column", "contours of", redraw)), Object.assign(html("div", ""), { id: "scatter" })),
      Object.assign(html("div", "card"), { id: "chosen" }));
  }

  part(id) {
    return this.root.querySelector(`#${id}`);
  }

  show(data) {
    const table = (this.table = new Evaluations(data)), [first, second] = table.all("variable");
    const aims = data.objectives.map((name) => table.column(`response ${name}`)).filter(Boolean), responses = table.all("response");
    const plotted = table.all("variable", "response", "setting", "number", "other");
    const wanted = aims.length > 1 ? aims : [first, aims[0] ?? responses[0] ?? second];
    const lists = { "x-column": [plotted, wanted[0]], "y-column": [plotted, wanted[1]], "contour-column": [[{ key: "", name: "nothing" }, ...responses]] };
    for (const [id, [columns, initial]] of Object.entries(lists)) {
      const select = this.part(id), before = select.value;
      if (select.length === columns.length) continue; // an open list stays open
      select.replaceChildren(...columns.map((column) => new Option(column.name, column.key)));
      select.value = (this.settled && before) || (initial ?? columns[0]).key;
    }
    this.settled = responses.length > 0;
    this.draw();
  }

  draw() {
    const { table } = this;
    try {
      [this.rows, this.fault] = [table.filtered(this.part("filter").value), ""];
    } catch (error) {
      [this.rows, this.fault] = [table.filtered(""), error.message];
    }
    const every = table.filtered("");
    this.row = (this.chosen === null ? undefined : every.find((row) => table.identity(row) === this.chosen)) ?? every.find((row) => table.label("state", row) === "best") ?? every[0];
    [this.ordered, this.model] = [table.sorted(this.rows, table.column(this.sort.key) ?? table.columns[0], this.sort.direction), null];
    this.drawTable(), this.drawPlot(), this.drawChosen();
  }

  choose(row) {
    [this.row, this.chosen] = [row, this.table.identity(row)];
    this.drawTable(), this.drawPlot(), this.drawChosen();
  }

  drawTable() {
    const { table, ordered, sort } = this, last = Math.max(Math.ceil(ordered.length / PAGE_ROWS) - 1, 0);
    const from = (this.page = Math.min(Math.max(this.page, 0), last)) * PAGE_ROWS, rows = ordered.slice(from, from + PAGE_ROWS);
    const cell = (tag, column, ...content) => html(tag, column.labels ? "" : "number", ...content);
    const header = table.columns.map((column) => {
      const active = sort.key === column.key, arrow = active ? (sort.direction > 0 ? " ▲" : " ▼") : "";
      const sorted = () => { Object.assign(this, { page: 0, sort: { key: column.key, direction: active ? -sort.direction : 1 } }); this.draw(); };
      return cell("th", column, Object.assign(html("button", "", column.name + arrow), { onclick: sorted }));
    });
    const lines = rows.map((row) => Object.assign(html("tr", row === this.row ? "chosen" : "", ...table.columns.map((column) => cell("td", column, table.text(column, row)))),
      { onclick: () => this.choose(row), onkeydown: (event) => event.key === "Enter" && this.choose(row), tabIndex: 0 }));
    this.part("rows").replaceChildren(html("table", "", html("thead", "", html("tr", "", ...header)), html("tbody", "", ...lines)));
    const cut = table.total > table.count ? ` The page holds the latest ${table.count.toLocaleString("en")} of ${table.total.toLocaleString("en")}; globalopt export has all.` : "";
    Object.assign(this.part("shown"), { className: this.fault ? "alarming" : "soft", textContent: this.fault || `${from + Math.min(rows.length, 1)} to ${from + rows.length} of ${ordered.length.toLocaleString("en")}.${cut}` });
    [this.part("previous").disabled, this.part("next").disabled] = [this.page === 0, this.page === last];
  }

  drawChosen() {
    const { table, row } = this;
    if (row === undefined) return this.part("chosen").replaceChildren(note("No evaluation has finished yet."));
    const lines = (...roles) => table.all(...roles).filter((column) => table.text(column, row) !== "").map((column) =>
      html("tr", "", html("td", "", column.name), html("td", "number", table.text(column, row, 17))));
    const part = (title, ...roles) => html("table", "", html("tr", "", html("th", "", title), html("th", "")), ...lines(...roles));
    const folders = table.foldersOf(row), [log, error] = [table.logs[row], table.label("error", row)];
    this.part("chosen").replaceChildren(
      html("h3", "", `Evaluation ${table.identity(row)}: ${table.label("state", row)}, ${table.label("phase", row)}`),
      error ? html("p", "alarming", error) : "",
      html("div", "pair", part("variable", "setting", "variable"), part("response", "response")),
      ...folders.map((folder) => html("p", "note", "Folder: ", html("code", "", folder))),
      log ? html("pre", "", log) : note(folders.length && `globalopt show gives its log, with the number ${table.label("number", row)}.`));
  }

  axis(which, rows) {
    const column = this.table.column(this.part(`${which}-column`).value), label = column.name.slice(0, 60);
    if (column.labels) return { column, label, low: -0.5, high: column.labels.length - 0.5, names: column.labels.length <= 12 ? column.labels.map((each) => each.slice(0, 14)) : undefined };
    const log = this.part(`${which}-log`).checked, [into, back] = log ? [Math.log10, (each) => 10 ** each] : [Number, Number];
    let [low, high] = [Infinity, -Infinity];
    for (const row of rows) {
      const value = into(Math.min(Math.max(column.values[row], -1e300), 1e300));
      if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
    const ends = low > high ? { low: 0, high: 1 } : extent([low, high - low > 1e-12 * Math.abs(low) ? high : low]);
    return { column, label, log, low: back(ends.low), high: back(ends.high) };
  }

  drawPlot() {
    const { table } = this, [x, y] = ["x", "y"].map((which) => this.axis(which, this.rows));
    const inside = (row) => [x, y].every(({ column, log }) => (log ? column.values[row] > 0 : !Number.isNaN(column.values[row])));
    const rows = this.rows.filter(inside), chart = new Chart(x, y, SIZE), notes = this.contours(chart, x, y);
    const place = (row) => [chart.x(x.column.values[row]), chart.y(y.column.values[row])];
    const [group] = [...table.all("case"), ...table.all("phase")];
    const colourOf = (code) => (group.role === "case" ? CASE_COLOURS[code % CASE_COLOURS.length] : table.colours[group.labels[code]]);
    const look = (row) => {
      const state = table.label("state", row), colour = state === "failed" ? table.colours.failed : colourOf(group.values[row]);
      return { stroke: colour, fill: ["failed", "infeasible"].includes(state) ? "none" : colour };
    };
    if (rows.length > MOST_CIRCLES) {
      const canvas = Object.assign(html("canvas", ""), { width: 2 * SIZE.width, height: 2 * SIZE.height }), pen = canvas.getContext("2d");
      for (const row of rows) {
        const [across, up] = place(row), { stroke, fill } = look(row);
        Object.assign(pen, { fillStyle: stroke, globalAlpha: fill === "none" ? 0.2 : 0.6 }).fillRect(2 * across - 1.5, 2 * up - 1.5, 3, 3);
      }
      chart.add("image", { href: canvas.toDataURL(), ...SIZE });
    } else {
      for (const row of rows) chart.add("circle", { cx: place(row)[0], cy: place(row)[1], r: 3, opacity: 0.8, "stroke-width": 1.3, "data-evaluation": table.identity(row), ...look(row) });
    }
    if (rows.includes(this.row)) chart.add("circle", { cx: place(this.row)[0], cy: place(this.row)[1], r: 7, fill: "none", stroke: "#1f2933", "stroke-width": 1.5 });
    chart.root.addEventListener("click", (event) => {
      const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(chart.root.getScreenCTM().inverse());
      const distance = (row) => Math.hypot(place(row)[0] - at.x, place(row)[1] - at.y);
      const nearest = rows.reduce((best, row) => (distance(row) < distance(best) ? row : best), rows[0]);
      if (nearest !== undefined && distance(nearest) < 20) this.choose(nearest);
    });
    const keys = group.labels.slice(0, CASE_COLOURS.length).map((label, code) => ["●", colourOf(code), label]);
    this.part("scatter").replaceChildren(chart.root, legend([...keys, ["○", table.colours.start, "infeasible"], ["○", table.colours.failed, "failed"]]), ...notes);
  }

  // The surrogate of the filtered true simulations, or why there is none.
  surrogate(response) {
    const { table } = this;
    const rows = this.rows.filter((row) => Number.isFinite(response.values[row]) && table.label("state", row) !== "failed" && table.label("phase", row) !== "stand-in");
    const sample = rows.filter((_, at) => at % Math.ceil(rows.length / MODEL_CANDIDATES) === 0);
    const inputs = table.all("variable", "setting").map((column) => {
      const warp = column.log ? Math.log : Number, values = sample.map((row) => warp(column.values[row]));
      const [low, high] = [Math.min(...values), Math.max(...values)];
      // Choices have no order, so each is an axis of its own.
      const units = column.labels ? (value) => column.labels.map((_, code) => 0.7 * (code === value)) : (value) => [(warp(value) - low) / (high - low)];
      return high > low && { column, units };
    }).filter(Boolean);
    const point = (valueOf) => inputs.flatMap(({ column, units }) => units(valueOf(column)));
    const points = sample.map((row) => point((column) => column.values[row]));
    if (points[0]?.length > MOST_TO_MODEL) return { fault: `No surrogate is fitted to more than ${MOST_TO_MODEL} variables.` };
    const kept = farthestFirst(points), values = kept.map((at) => response.values[sample[at]]);
    if (kept.length < LEAST_TO_MODEL) return { fault: `A surrogate needs ${LEAST_TO_MODEL} distinct designs, and there are ${kept.length}.` };
    const spread = Math.max(...values) - Math.min(...values);
    if (!(spread > 0 && spread < 1e150)) return { fault: `${response.name} is constant, or too large to model.` };
    return { ...kriging(kept.map((at) => points[at]), values), point, count: kept.length };
  }

  contours(chart, x, y) {
    const response = this.table.column(this.part("contour-column").value);
    if (!response) return [];
    if (x.column === y.column || ![x, y].every(({ column }) => ["variable", "setting"].includes(column.role) && !column.labels)) return [note("Contours need two numeric variables as x and y.")];
    if (this.model?.response !== response) this.model = { response, ...this.surrogate(response) };
    const { fault, predict, point, r2, count } = this.model;
    if (fault) return [note(fault)];
    const along = ({ low, high, log }, step) => (log ? low * (high / low) ** (step / GRID) : low + ((high - low) * step) / GRID);
    const at = (i, j) => point((column) => (column === x.column ? along(x, i) : column === y.column ? along(y, GRID - j) : column.values[this.row]));
    const steps = Array.from({ length: GRID + 1 }, (_, step) => step), grid = steps.map((j) => steps.map((i) => predict(at(i, j))));
    const known = grid.flat().filter(Number.isFinite), [low, high] = [Math.min(...known), Math.max(...known)];
    if (!(high > low)) return [note("The surrogate does not vary over this plane.")];
    const levels = ticks({ low, high }, BANDS), [width, height] = [2 * (chart.right - chart.left), 2 * (chart.bottom - chart.top)].map(Math.round);
    const canvas = Object.assign(html("canvas", ""), { width, height }), pixels = new ImageData(width, height), bands = new Uint8Array(width * height);
    const colours = [...levels, high].map((_, band) => shade(band / Math.max(levels.length, 1)));
    for (let pixel = 0; pixel < bands.length; pixel++) {
      const [u, v] = [((pixel % width) * GRID) / width, (Math.floor(pixel / width) * GRID) / height], [i, j] = [Math.floor(u), Math.floor(v)];
      const across = (row) => row[i] + (u - i) * (row[i + 1] - row[i]), value = across(grid[j]) + (v - j) * (across(grid[j + 1]) - across(grid[j]));
      while (value > levels[bands[pixel]]) bands[pixel]++;
      const edge = pixel > width && pixel % width > 0 && (bands[pixel] !== bands[pixel - 1] || bands[pixel] !== bands[pixel - width]);
      pixels.data.set([...(edge ? [110, 120, 130] : colours[bands[pixel]]), Number.isFinite(value) ? 200 : 0], 4 * pixel);
    }
    canvas.getContext("2d").putImageData(pixels, 0, 0);
    chart.add("image", { href: canvas.toDataURL(), class: "contours", x: chart.left, y: chart.top, width: width / 2, height: height / 2, "data-least": low, "data-most": high });
    const keys = colours.map((colour, band) => ["■", `rgb(${colour})`, band < levels.length ? `< ${tickText(levels[band])}` : "more"]);
    const quality = `R² ${r2.toFixed(3)} by cross-validation${r2 < 0.7 ? ": take the contours as rough at best" : ""}`;
    return [legend(keys), note(`Kriging of ${response.name} on ${count} designs, ${quality}. The other variables are as in the chosen design; the dots are all designs.`)];
  }
}
