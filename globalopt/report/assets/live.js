
const POLL_MILLISECONDS = 1000;
const SILENCE_SECONDS = 120;
// The columns of an entry in `steps` and `dots`.
const [POSITION, SECONDS, OBJECTIVE, VIOLATION, PHASE, FEASIBLE] = [0, 1, 2, 3, 4, 5];

function tableCard({ title, header, rows, numeric, note: text }) {
  const line = (tag, cells) => html("tr", "", ...cells.map((cell, index) => html(tag, numeric[index] ? "number" : "", cell)));
  if (!rows.length) return card(title, note("None so far."));
  return card(title, html("table", "", line("th", header), ...rows.map((row) => line("td", row))), note(text));
}

function progressCard(study, title, across, column, y) {
  const { colours, dots, steps, now } = study;
  const [unit, length] = across === SECONDS ? study.time_unit : [study.stand_ins.length ? "true evaluations" : "evaluations", 1];
  const at = (mark) => mark[across] / length;
  const chart = new Chart({ low: 0, high: 1.02 * at(now) || 1, label: unit, whole: across === POSITION }, y);
  for (const start of study.hand_offs) {
    const d = `M${chart.x(at(start))} ${chart.top}l-4.5 -9h9z`;
    chart.add("path", { d, fill: colours.refine }, svg("title", {}, `${start[2]} starts`));
  }
  const cheap = column === OBJECTIVE ? study.stand_ins : [];
  for (const dot of cheap.filter((each) => each[column] <= y.high && each[column] >= y.low)) {
    const d = `M${chart.x(at(dot)) - 2.5} ${chart.y(dot[column])}h5m-2.5 -2.5v5`;
    chart.add("path", { d, class: "stand-in", stroke: colours["stand-in"] });
  }
  for (const dot of dots) {
    const x = chart.x(at(dot)), colour = colours[dot[PHASE]];
    if (dot[column] === null) {
      chart.add("path", { d: `M${x} ${chart.bottom}v-8`, stroke: colours.failed, "stroke-width": 1.5 });
    } else if (dot[column] <= y.high && (y.log || dot[column] >= y.low)) {
      const look = { fill: dot[FEASIBLE] ? colour : "none", stroke: colour, "stroke-width": 1.3, opacity: 0.8 };
      chart.add("circle", { cx: x, cy: chart.y(dot[column]), r: dots.length > 150 ? 1.8 : 2.8, ...look });
    }
  }
  for (const feasible of [false, true]) {
    const stairs = steps.flatMap((step, index) =>
      step[FEASIBLE] === feasible ? [step, steps[index + 1] ?? now].map((end) => [at(end), step[column]]) : []);
    chart.line(stairs, colours.best, feasible ? {} : { "stroke-dasharray": "4 3" });
  }
  return card(title, chart.root, progressLegend(study, cheap));
}

function progressLegend({ colours, dots, hand_offs, stride }, cheap) {
  const done = dots.filter((dot) => dot[OBJECTIVE] !== null);
  const entries = [["━", colours.best, "best"], ...[...new Set(done.map((dot) => dot[PHASE]))].map((phase) => ["●", colours[phase], phase])];
  if (cheap.length) entries.push(["+", colours["stand-in"], "stand-in"]);
  if (done.some((dot) => !dot[FEASIBLE])) entries.push(["○", colours.start, "infeasible"]);
  if (done.length < dots.length) entries.push(["❘", colours.failed, "failed"]);
  if (hand_offs.length) entries.push(["▼", colours.refine, "hand-off"]);
  if (stride > 1) entries.push(["", "", `1 in ${stride} shown`]);
  return legend(entries);
}

function frontPairs({ front: { axes } }) {
  return axes.flatMap((_, second) => axes.slice(0, second).map((_, first) => [first, second]));
}

function frontCards(study) {
  const { colours, front: { axes, dots, members, best } } = study;
  return frontPairs(study).map(([across, up]) => {
    const chart = new Chart(axes[across], axes[up]);
    const inside = (values) => [across, up].every((at) => axes[at].low <= values[at] && values[at] <= axes[at].high);
    const circle = (values, look) => chart.add("circle", { cx: chart.x(values[across]), cy: chart.y(values[up]), ...look });
    const shown = dots.filter(([values]) => inside(values));
    for (const [values, , feasible] of shown) {
      circle(values, { r: 2.2, fill: feasible ? colours.earlier : "none", stroke: colours.earlier, opacity: 0.7 });
    }
    for (const values of members) circle(values, { r: members.length > 150 ? 1.8 : 3, fill: colours.search, class: "front" });
    if (best) circle(best, { r: 6, fill: "none", stroke: colours.best, "stroke-width": 2 });
    const entries = [["●", colours.search, "front"], ["○", colours.best, "best compromise"], ["●", colours.earlier, "dominated"]];
    if (shown.some((dot) => !dot[2])) entries.push(["○", colours.earlier, "infeasible"]);
    return card(`Front: ${axes[up].label} against ${axes[across].label}`, chart.root, legend(entries));
  });
}

function volumeCard({ colours, now, time_unit, front: { volume, reference } }, across) {
  const [unit, length] = across === SECONDS ? time_unit : ["evaluations", 1];
  const title = `Hypervolume against ${across === SECONDS ? "time" : unit}`;
  if (!volume.length) return card(title, note("No design is feasible yet."));
  const x = { low: 0, high: (1.02 * now[across]) / length || 1, label: unit, whole: across === POSITION };
  const chart = new Chart(x, { low: 0, high: 1.05 * volume.at(-1)[2] || 1, label: "hypervolume" });
  const stairs = volume.flatMap((step, index) => [step, volume[index + 1] ?? now].map((end) => [end[across] / length, step[2]]));
  chart.line(stairs, colours.best);
  return card(title, chart.root, note(`From the reference point ${reference}, which moves as the front grows.`));
}

function workersCard({ workers: { names, spans, hidden, busy }, colours, time_unit: [unit, length] }, wide) {
  if (!spans.length) return card("Workers", note("No simulation has finished yet."));
  const x = { ...extent(spans.flatMap(([, from, to]) => [from / length, to / length])), label: unit };
  const y = { low: -0.5, high: names.length - 0.5, names, down: true, label: "worker" };
  const size = { width: wide ? 1166 : 560, height: Math.max(wide ? 140 : 250, 52 + 14 * names.length) };
  const chart = new Chart({ ...x, low: Math.max(x.low, 0) }, y, size);
  const height = Math.min((0.8 * (chart.bottom - chart.top)) / names.length, 40);
  for (const [row, from, to, kind] of spans) {
    const left = chart.x(from / length), width = Math.max(chart.x(to / length) - left - 0.5, 0.7);
    chart.add("rect", { x: left, y: chart.y(row) - height / 2, width, height, fill: colours[kind] });
  }
  const kinds = [...new Set(spans.map((span) => span[3]))].map((kind) => ["■", colours[kind], kind]);
  const made = card(busy === null ? "Workers" : `Workers, lately busy ${Math.round(100 * busy)}% of the time`, chart.root, legend(kinds), note(hidden && `${hidden} more workers are not shown.`));
  made.classList.toggle("wide", wide);
  return made;
}

function curveCard({ title, x_label, y_label, to_scale, y_down, lines }, colours) {
  const looks = { start: [colours.earlier, {}], best: [colours.best, {}], target: [colours.search, { "stroke-dasharray": "2 4" }] };
  const points = Object.values(lines).flat();
  const x = { ...extent(points.map((point) => point[0])), label: x_label };
  const y = { ...extent(points.map((point) => point[1])), label: y_label, down: y_down };
  const chart = new Chart(x, y, { toScale: to_scale });
  for (const [name, line] of Object.entries(lines)) chart.line(line, ...looks[name]);
  return card(title, chart.root, legend(Object.keys(lines).map((name) => [name === "target" ? "┅" : "━", looks[name][0], name])));
}

function fill(id, ...children) {
  document.getElementById(id).replaceChildren(...children);
}

function sweepCard({ objective, lines }) {
  const points = Object.values(lines).flat(), title = "Best feasible value against evaluations";
  if (!points.length) return "";
  const x = { low: 0, high: 1.02 * Math.max(1, ...points.map((point) => point[0])), label: "evaluations", whole: true };
  const chart = new Chart(x, { ...extent(points.map((point) => point[1])), label: objective }, { width: 1166, height: 320 });
  Object.values(lines).forEach((line, at) => chart.line(line, CASE_COLOURS[at]));
  return card(title, chart.root, legend(Object.keys(lines).map((name, at) => ["━", CASE_COLOURS[at], name])));
}

function draw(study) {
  const values = { ...study.values, label: study.objective };
  document.title = `${study.tiles[0].value} · ${study.goal}`;
  fill("goal", study.goal);
  fill("state", study.state);
  fill("tiles", ...study.tiles.map(({ label, value, detail, alarming }) =>
    html("div", alarming ? "tile alarming" : "tile", html("span", "", label), html("b", "", value), html("span", "", detail))));
  if (study.sweep) {
    fill("progress", sweepCard(study.sweep));
    return fill("tables", ...study.tables.map((table) => Object.assign(tableCard(table), { className: "card wide" })));
  }
  const violations = study.violations && { ...study.violations, label: `largest violation${study.violations.log ? " (0 at the bottom)" : ""}` };
  if (study.explores) fill("progress", workersCard(study, true));
  else fill("progress",
    ...(study.front ? [...frontCards(study), volumeCard(study, POSITION), volumeCard(study, SECONDS)] : [
      progressCard(study, "Best value against evaluations", POSITION, OBJECTIVE, values),
      progressCard(study, "Best value against time", SECONDS, OBJECTIVE, values)]),
    violations ? progressCard(study, "Constraint violation", POSITION, VIOLATION, violations) : "",
    workersCard(study, study.front ? (frontPairs(study).length + Boolean(violations)) % 2 === 0 : !violations));
  fill("curves", ...study.curves.map((curve) => curveCard(curve, study.colours)));
  fill("design", ...study.design.map(tableCard));
  const cards = study.tables.map(tableCard);
  for (const each of study.explores ? cards : cards.slice(-1)) each.classList.add("wide");
  fill("tables", ...cards);
}

async function ask(what) {
  const address = new URL(location.href);
  address.searchParams.set(what, "1");
  return (await fetch(address)).json();
}

// The server says which version it has, so that the evaluations travel only when they have changed.
async function followEvaluations(explorer, version) {
  if (version === undefined || version === explorer.table?.version) return;
  const data = await ask("evaluations");
  if (data.columns && data.version !== explorer.table?.version) explorer.show(data);
}

async function follow() {
  const explorer = new Explorer(document.getElementById("explorer"));
  document.getElementById("dask").hidden = !location.pathname.endsWith("/globalopt");
  let shown = "", heard = Date.now(), study = {};
  for (;;) {
    let problem = "";
    try {
      const { taken, ...news } = await ask("snapshot");
      if (taken !== study.taken) heard = Date.now();
      study = { taken, ...news };
      problem = news.problem ?? "";
      if (news.live && Date.now() - heard > 1000 * SILENCE_SECONDS) problem = `No news since ${new Date(heard).toLocaleTimeString()}.`;
    } catch {
      problem = study.live === false ? "" : "The server is gone, so this is the last state seen. The run may have ended.";
    }
    // Drawing only on a change leaves selected text alone.
    const content = JSON.stringify({ ...study, taken: null });
    if (study.goal && content !== shown) draw(study);
    shown = content;
    fill("problem", problem);
    await followEvaluations(explorer, study.version).catch(() => {}); // the snapshot tells of a server that is gone
    await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
  }
}

follow();
