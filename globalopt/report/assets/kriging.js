
// Kriging in the page, so that a file that works offline can model any response of whichever designs are filtered.
// The kernel is Matérn 5/2, with a length for each variable and a nugget, both by maximum likelihood.

const [MODEL_POINTS, MODEL_CANDIDATES] = [100, 3000];

function squaredDistance(a, b, weights) {
  let sum = 0;
  for (let axis = 0; axis < a.length; axis++) sum += (weights ? weights[axis] : 1) * (a[axis] - b[axis]) ** 2;
  return sum;
}

function matern(a, b, weights) {
  const r = Math.sqrt(5 * squaredDistance(a, b, weights));
  return (1 + r + (r * r) / 3) * Math.exp(-r);
}

// The places of well-spread points, from the first. Near duplicates would flatter the cross-validation.
function farthestFirst(points) {
  const chosen = [], nearest = points.map(() => Infinity);
  for (let next = 0; chosen.length < MODEL_POINTS && nearest[next] > 1e-6; ) {
    chosen.push(next);
    const from = points[next];
    points.forEach((point, at) => (nearest[at] = Math.min(nearest[at], squaredDistance(point, from))));
    next = nearest.reduce((best, value, at) => (value > nearest[best] ? at : best), 0);
  }
  return chosen;
}

function cholesky(points, weights, nugget) {
  const lower = [];
  for (let i = 0; i < points.length; i++) {
    const row = (lower[i] = new Float64Array(i + 1));
    for (let j = 0; j <= i; j++) {
      let sum = i === j ? 1 + nugget : matern(points[i], points[j], weights);
      for (let k = 0; k < j; k++) sum -= row[k] * lower[j][k];
      row[j] = i === j ? Math.sqrt(sum) : sum / lower[j][j];
    }
  }
  return lower;
}

function forward(lower, right) {
  const x = Array.from(right);
  lower.forEach((row, i) => {
    for (let k = 0; k < i; k++) x[i] -= row[k] * x[k];
    x[i] /= row[i];
  });
  return x;
}

const dot = (a, b) => a.reduce((sum, value, at) => sum + value * b[at], 0);

// `points` are in the unit box. Gives `predict`, and the R² of leaving out each point in turn.
function kriging(points, values) {
  const size = points[0].length, mean = values.reduce((a, b) => a + b) / values.length;
  const centred = values.map((value) => value - mean);
  const parts = (logs) => [logs.slice(1).map((each) => 10 ** each), 10 ** logs[0]];
  const loss = (logs) => {
    const lower = cholesky(points, ...parts(logs)), white = forward(lower, centred);
    const value = values.length * Math.log(dot(white, white)) + lower.reduce((sum, row, i) => sum + 2 * Math.log(row[i]), 0);
    return Number.isFinite(value) ? value : Infinity;
  };
  // A pattern search on the logarithms: the nugget, all lengths together, and each alone if they are few.
  let logs = [-6, ...Array(size).fill(-Math.log10(size))], least = loss(logs);
  const groups = [(at) => at > 0, (at) => at === 0, ...(size > 20 ? [] : logs.slice(1).map((_, axis) => (at) => at === axis + 1))];
  for (const step of [1, 1, 1, 0.4]) {
    for (const moves of groups) {
      for (const sign of [-1, 1]) {
        const trial = logs.map((each, at) => (!moves(at) ? each : at ? Math.min(Math.max(each + sign * step, -5), 3) : Math.min(Math.max(each + 2 * sign * step, -10), 0)));
        const value = loss(trial);
        if (value < least) {
          [logs, least] = [trial, value];
          break;
        }
      }
    }
  }
  const [weights, nugget] = parts(logs), lower = cholesky(points, weights, nugget), white = forward(lower, centred);
  const inverse = points.map((_, i) => forward(lower, points.map((_, j) => Number(i === j))));
  const coefficients = inverse.map((column) => dot(column, white));
  const misses = inverse.map((column, i) => coefficients[i] / dot(column, column));
  return {
    r2: 1 - dot(misses, misses) / dot(centred, centred),
    predict: (x) => points.reduce((sum, point, i) => sum + coefficients[i] * matern(x, point, weights), mean),
  };
}
