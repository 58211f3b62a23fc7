
// The evaluations as columns: decoding, filtering and sorting. A column of text holds places in its `labels`.

const COMPARISONS = {
  "<=": (a, b) => a <= b, ">=": (a, b) => a >= b, "!=": (a, b) => a !== b, "==": (a, b) => a === b,
  "<": (a, b) => a < b, ">": (a, b) => a > b, "=": (a, b) => a === b,
};

class Evaluations {
  constructor(data) {
    Object.assign(this, data);
    for (const column of this.columns) {
      const text = atob(column.data), bytes = new Uint8Array(text.length);
      for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
      column.values = new { 1: Uint8Array, 4: Float32Array, 8: Float64Array }[column.bytes](bytes.buffer);
      // A variable and a response may share a name.
      column.key = `${column.role} ${column.name}`;
    }
  }

  all(...roles) {
    return this.columns.filter((column) => roles.includes(column.role));
  }

  column(key) {
    return this.columns.find((column) => column.key === key);
  }

  label(role, row) {
    const [column] = this.all(role);
    return column ? this.text(column, row) : "";
  }

  text(column, row, digits = 6) {
    const value = column.values[row];
    if (column.labels) return column.labels[value];
    if (Number.isNaN(value)) return "";
    return column.role === "number" ? String(value) : String(Number(value.toPrecision(Math.min(digits, column.bytes === 4 ? 7 : 17))));
  }

  // It stays the same for an evaluation when the rows change.
  identity(row) {
    return `${this.label("case", row)} ${this.label("number", row)}`.trim();
  }

  foldersOf(row) {
    const home = this.folders[this.label("case", row)], name = this.label("number", row).padStart(6, "0");
    return (home?.names ?? []).filter((each) => each === name || each.startsWith(`${name}.`)).map((each) => `${home.path}/${each}`);
  }

  // The rows that meet every term: `name < number`, `name = text`, or a word to find in any text.
  filtered(query) {
    const tests = query.split(/,|;|\sand\s/).map((term) => term.trim()).filter(Boolean).map((term) => this.test(term));
    return Array.from({ length: this.count }, (_, row) => row).filter((row) => tests.every((test) => test(row)));
  }

  test(term) {
    const [, name, sign, given] = term.match(/^(.+?)\s*(<=|>=|!=|==|<|>|=)\s*(.*)$/) ?? [];
    const named = name && (this.columns.find((each) => each.name === name) ?? this.columns.find((each) => each.name.toLowerCase() === name.toLowerCase()));
    if (!named) {
      const word = term.toLowerCase(), texts = this.columns.filter((column) => column.labels);
      // The best design and the front are feasible too, and "infeasible" is not.
      const has = (column, label) => (column.role !== "state" ? label.toLowerCase().includes(word) : label === word || (word === "feasible" && label === "front") || (label === "best" && ["front", "feasible"].includes(word)));
      const found = texts.map((column) => column.labels.map((label) => has(column, label)));
      if (name && !found.flat().includes(true)) throw new Error(`There is no column "${name}".`);
      return (row) => texts.some((column, at) => found[at][column.values[row]]);
    }
    const compare = COMPARISONS[sign], number = given === "" ? NaN : Number(given);
    if (named.labels) {
      const passes = named.labels.map((label) => (Number.isNaN(number) ? compare(label.toLowerCase(), given.toLowerCase()) : compare(Number(label), number)));
      return (row) => passes[named.values[row]];
    }
    if (Number.isNaN(number)) throw new Error(`"${name}" is compared with a number, such as ${name} < 0.5.`);
    const limit = named.bytes === 4 ? Math.fround(number) : number;
    return (row) => compare(named.values[row], limit);
  }

  // Missing values come last either way.
  sorted(rows, { labels, values }, direction) {
    const order = labels && labels.map((_, at) => at).sort((a, b) => labels[a].localeCompare(labels[b], undefined, { numeric: true }));
    const ranks = [];
    order?.forEach((code, rank) => (ranks[code] = rank));
    const key = (row) => (labels ? direction * ranks[values[row]] : Number.isNaN(values[row]) ? Infinity : direction * values[row]);
    return [...rows].sort((a, b) => key(a) - key(b) || a - b);
  }
}
