// Columns of numbers in order of time: unpacking them, searching them, and thinning them to what a screen can show.
"use strict";

const ARRAYS = { f8: Float64Array, f4: Float32Array, u2: Uint16Array, u1: Uint8Array };

/** A scene from its JSON, with each packed column as a typed array. */
function parseScene(text) {
  return JSON.parse(text, (_, value) => {
    if (value?.bytes === undefined) return value;
    const letters = atob(value.bytes);
    const bytes = new Uint8Array(letters.length);
    for (let at = 0; at < letters.length; at++) bytes[at] = letters.charCodeAt(at);
    return new ARRAYS[value.kind](bytes.buffer);
  });
}

/** How many of the sorted `times` are at or before `time`. */
function countUpTo(times, time) {
  let low = 0;
  let high = times.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] <= time) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The rows from just before `start` to just after `end`. */
function rowsBetween(times, start, end) {
  const first = Math.max(countUpTo(times, start) - 1, 0);
  const last = Math.min(countUpTo(times, end) + 1, times.length);
  return new Uint32Array(Math.max(last - first, 0)).map((_, step) => first + step);
}

/** The row of the state that holds at `time`, or -1 in a gap. */
function rowAt(states, time) {
  const row = countUpTo(states.time, time) - 1;
  return row >= 0 && time - states.time[row] <= states.step ? row : -1;
}

/** About `most` of the rows. Each stretch keeps its lowest and highest value, so that no spike is lost, and its first. */
function thin(rows, values, most) {
  if (rows.length <= most) return Array.from(rows);
  const stride = Math.ceil((3 * rows.length) / most);
  const kept = [];
  for (let first = 0; first < rows.length; first += stride) {
    let low = rows[first];
    let high = low;
    for (const row of rows.slice(first, first + stride)) {
      if (values[row] < values[low]) low = row;
      if (values[row] > values[high]) high = row;
    }
    kept.push(...new Set([rows[first], Math.min(low, high), Math.max(low, high)]));
  }
  return kept;
}

/** About `most` of the rows, spread evenly. The golden ratio keeps the choice out of step with a round of beacons. */
function sample(rows, most) {
  return rows.filter((row) => (row * 0.6180339887) % 1 < most / rows.length);
}

/** A line of two columns of `states` between two times, with the pen lifted over each gap. */
function trace(states, across, up, start, end, most) {
  const xs = [];
  const ys = [];
  let passed = null;
  for (const row of thin(rowsBetween(states.time, start, end), states[up], most)) {
    let broken = false;
    for (passed ??= row; passed < row; passed++) broken ||= states.time[passed + 1] - states.time[passed] > states.step;
    if (broken) {
      xs.push(NaN);
      ys.push(NaN);
    }
    xs.push(states[across][row]);
    ys.push(states[up][row]);
  }
  return { xs, ys };
}

/** The 95% ellipse of a covariance: its two diameters, and the direction of the first. */
function ellipse95(xx, yy, xy) {
  const mean = (xx + yy) / 2;
  const spread = Math.hypot((xx - yy) / 2, xy);
  const diameter = (variance) => 2 * Math.sqrt(5.991 * Math.max(variance, 0));
  return { width: diameter(mean + spread), height: diameter(mean - spread), angle: Math.atan2(2 * xy, xx - yy) / 2 };
}

