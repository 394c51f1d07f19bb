// Fills the charts of charts.py from the scene of scene.py, and answers the controls. Names enter the page only as text.

const TIME_CHARTS = ["speed", "sigma", "z", "residuals", "findings"];
const MOST_POINTS = { map: 12000, curve: 2400, accepted: 2000, rejected: 500 }; // in one chart, however long the run
const MOST_LABELS = 40;
const TRAIL = 5; // s of the track before the cursor that are drawn bold
const ARC = 0.06; // rad either side of a range's line
const POLL = 250; // ms between a live scene and the request for the next
const PATIENCE = 5000; // ms for the server to answer

const theme = getComputedStyle(document.documentElement);
const [INK, BLUE, ORANGE, GREEN, GREY] = ["ink", "blue", "orange", "green", "grey"].map((name) =>
  theme.getPropertyValue(`--${name}`).trim(),
);
const element = (id) => document.getElementById(id);
const model = (name) => Bokeh.documents[0].get_model_by_name(name);
const embedded = parseScene(element("scene").textContent);
const isLive = embedded === null;

let scene = null;
let cursor = 0; // s
let playing = isLive; // a live page plays by following its newest data
const due = new Set(); // the drawing that the next frame must do

// Drawing

/** Put a list of rows into a Bokeh source, which holds columns. */
function fill(name, rows) {
  const source = model(name);
  source.data = Object.fromEntries(Object.keys(source.data).map((key) => [key, rows.map((row) => row[key])]));
}

function redraw(...parts) {
  if (due.size === 0) requestAnimationFrame(drawDue);
  parts.forEach((part) => due.add(part));
}

function drawDue() {
  const parts = [...due];
  due.clear();
  parts.forEach((draw) => draw());
}

/** The truth and every track as lines, for the stretch of time that is shown. */
function lines(across, up, most) {
  const { start, end } = model("clock");
  const each = most / (scene.truths.length + scene.tracks.length);
  const line = (states) => trace(states, across, up, start, end, each);
  return [
    ...scene.truths.map((truth) => ({ ...line(truth), name: "truth", colour: GREY, width: 3.5, alpha: 0.6 })),
    ...scene.tracks.map((track) => ({ ...line(track), name: track.name, colour: track.colour, width: 1, alpha: 0.9 })),
  ];
}

function drawStretch() {
  fill("tracks", lines("x", "y", MOST_POINTS.map));
  for (const name of ["speed", "sigma", "z"]) fill(`${name} lines`, lines("time", name, MOST_POINTS.curve));
}

function drawResiduals() {
  const echoes = scene.echoes[element("vehicle").selectedIndex];
  if (!echoes) return;
  const { start, end } = model("clock");
  const chosen = element("beacon").selectedIndex - 1;
  const rows = rowsBetween(echoes.time, start, end).filter((row) => chosen < 0 || echoes.beacon[row] === chosen);
  const accepted = sample(rows.filter((row) => !echoes.rejected[row]), MOST_POINTS.accepted);
  const rejected = sample(rows.filter((row) => echoes.rejected[row]), MOST_POINTS.rejected);
  const dots = [...accepted, ...rejected].map((row) => ({
    time: echoes.time[row],
    residual: echoes.residual[row],
    shown: Math.max(-echoes.limit, Math.min(echoes.residual[row], echoes.limit)),
    name: scene.beacons.name[echoes.beacon[row]],
    colour: echoes.rejected[row] ? ORANGE : BLUE,
  }));
  fill("dots", dots);
  model("residual limits").setv({ start: -1.1 * echoes.limit, end: 1.1 * echoes.limit });
}

/** In a crowd, only the beacons in the map's view that are blamed or chosen get their names. */
function drawBeacons() {
  const { name, x, y, z, suspect } = scene.beacons;
  const { x_range: across, y_range: up } = model("map");
  const chosen = element("beacon").selectedIndex - 1;
  const beacons = name.map((_, row) => ({ name: name[row], x: x[row], y: y[row], z: z[row], row }));
  const inView = beacons.filter(({ x, y }) => x >= across.start && x <= across.end && y >= up.start && y <= up.end);
  const crowded = inView.length > MOST_LABELS;
  const standsOut = ({ row }) => suspect[row] || row === chosen;
  for (const beacon of beacons) {
    beacon.colour = suspect[beacon.row] ? ORANGE : INK;
    beacon.size = beacon.row === chosen ? 18 : crowded && !standsOut(beacon) ? 6 : 12;
  }
  fill("beacons", beacons);
  fill("labels", crowded ? inView.filter(standsOut) : inView);
}

/** Frame the tracks, and the beacons that were heard; or all of them, until one is. */
function drawFrame() {
  const { x, y } = scene.beacons;
  if (x.length === 0) return;
  const heard = new Set();
  scene.echoes.forEach((echoes) => echoes.beacon.forEach((row) => heard.add(row)));
  const box = { left: Infinity, right: -Infinity, bottom: Infinity, top: -Infinity };
  const include = (x, y) => {
    box.left = Math.min(box.left, x);
    box.right = Math.max(box.right, x);
    box.bottom = Math.min(box.bottom, y);
    box.top = Math.max(box.top, y);
  };
  for (const row of heard.size ? heard : x.keys()) include(x[row], y[row]);
  scene.tracks.forEach((track) => track.x.forEach((_, row) => include(track.x[row], track.y[row])));
  fill("frame", [
    { x: box.left, y: box.bottom },
    { x: box.right, y: box.top },
  ]);
}

/** Each beacon's latest range: a line toward the vehicle, and an arc where the range says that the vehicle is. */
function rangesOf(track, row, echoes) {
  const latest = new Map();
  for (let echo = countUpTo(echoes.time, cursor) - 1; echoes.time[echo] >= cursor - echoes.memory; echo--) {
    if (!latest.has(echoes.beacon[echo])) latest.set(echoes.beacon[echo], echo);
  }
  return Array.from(latest, ([beacon, echo]) => {
    const [x, y] = [scene.beacons.x[beacon], scene.beacons.y[beacon]];
    const [east, north, rise] = [track.x[row] - x, track.y[row] - y, track.z[row] - scene.beacons.z[beacon] || 0];
    const range = Math.max(Math.hypot(east, north, rise) + echoes.residual[echo], 0);
    const radius = Math.sqrt(Math.max(range ** 2 - rise ** 2, 0));
    const toward = Math.atan2(north, east);
    const tip = { tip_x: x + radius * Math.cos(toward), tip_y: y + radius * Math.sin(toward) };
    return { x, y, radius, ...tip, start: toward - ARC, end: toward + ARC, colour: echoes.rejected[echo] ? ORANGE : GREEN };
  });
}

function vehicleAt(track, row) {
  const hasYaw = Number.isFinite(track.yaw[row]);
  return {
    x: track.x[row],
    y: track.y[row],
    ...ellipse95(track.xx[row], track.yy[row], track.xy[row]),
    marker: hasYaw ? "triangle_pin" : "circle",
    turn: hasYaw ? track.yaw[row] - Math.PI / 2 : 0,
    size: hasYaw ? 16 : 9,
    colour: track.colour,
  };
}

function readoutOf(track, row) {
  const figure = (column, digits) => (Number.isFinite(track[column][row]) ? track[column][row].toFixed(digits) : "–");
  const position = `x ${figure("x", 2)}  y ${figure("y", 2)}  z ${figure("z", 2)} m`;
  const name = create("b", track.name);
  name.style.color = track.colour;
  return create("div", name, row < 0 ? "no estimate" : `${position}   ${figure("speed", 2)} m/s   σ ${figure("sigma", 3)} m`);
}

function drawMoment() {
  const { start, end } = model("clock");
  const rows = scene.tracks.map((track) => rowAt(track, cursor));
  const chosen = element("vehicle").selectedIndex;
  const trail = (track) => trace(track, "x", "y", cursor - TRAIL, track.time[countUpTo(track.time, cursor) - 2], 600);
  fill("trails", scene.tracks.map((track) => ({ ...trail(track), name: "", colour: track.colour, width: 3, alpha: 0.9 })));
  fill("vehicles", scene.tracks.flatMap((track, at) => (rows[at] < 0 ? [] : [vehicleAt(track, rows[at])])));
  fill("ranges", rows[chosen] >= 0 ? rangesOf(scene.tracks[chosen], rows[chosen], scene.echoes[chosen]) : []);
  for (const name of TIME_CHARTS) model(`${name} cursor`).location = cursor;
  element("readout").replaceChildren(...scene.tracks.map((track, at) => readoutOf(track, rows[at])));
  element("clock").value = `${cursor.toFixed(2)} s`;
  Object.assign(element("slider"), { min: Math.max(start, scene.start), max: Math.min(end, scene.end), value: cursor });
}

/** A lane for each finding that has a time. */
function findingBars() {
  const timed = scene.findings.filter((finding) => finding.spans.length);
  return timed.flatMap((finding, lane) => {
    const bar = { top: 1 - (lane + 0.15) / timed.length, bottom: 1 - (lane + 0.85) / timed.length };
    const look = { text: finding.text, colour: finding.warning ? ORANGE : GREEN };
    return finding.spans.map(([left, right]) => ({ left, right, ...bar, ...look, finding }));
  });
}

/** Items are kept from one live scene to the next, so that a click on one is not lost. */
function drawFindings() {
  fill("bars", findingBars());
  const list = element("list");
  while (list.children.length > scene.findings.length) list.lastChild.remove();
  scene.findings.forEach((finding, at) => {
    const item = list.children[at] ?? list.appendChild(create("li", create("button"), create("span")));
    const [button, detail] = item.children;
    item.className = finding.warning ? "warning" : "";
    detail.textContent = finding.detail;
    button.textContent = finding.text;
    button.disabled = !finding.spans.length && finding.beacon < 0;
    button.onclick = () => goToFinding(finding, finding.spans[0]?.[0] ?? cursor);
  });
}

function create(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function offer(select, names) {
  const chosen = select.value;
  if (names.length === select.length && names.every((name, at) => select.options[at].value === name)) return;
  select.replaceChildren(...names.map((name) => new Option(name, name)));
  select.selectedIndex = Math.max(names.indexOf(chosen), 0);
}

function showStatus(text, alarm) {
  if (element("status").textContent !== text) element("status").textContent = text;
  element("status").className = alarm ? "alarm" : "";
}

function showScene(next) {
  const { start, end } = model("clock");
  const wasZoomed = scene !== null && end - start < 0.99 * (scene.end - scene.start);
  scene = next;
  cursor = isLive ? scene.end : (scene.tracks[0].time[0] ?? scene.start);
  offer(element("vehicle"), scene.echoes.map((_, at) => scene.tracks[at].name));
  offer(element("beacon"), ["every beacon", ...scene.beacons.name]);
  element("vehicle").hidden = scene.echoes.length < 2;
  element("z").hidden = !scene.tracks.some((track) => track.z.some((z) => Math.abs(z - track.z[0]) > 0));
  showStretch(wasZoomed ? scene.end - (end - start) : scene.start, scene.end);
  redraw(drawFrame, drawBeacons, drawFindings);
}

function showStretch(start, end) {
  model("clock").setv({ start, end: Math.max(end, start + 0.1) });
  redraw(drawStretch, drawResiduals, drawMoment);
}

// Controls

function setPlaying(on) {
  playing = on;
  element("play").textContent = on ? "Pause" : isLive ? "Go live" : "Play";
}

/** Move the cursor, and the time axis too if the cursor would leave it. */
function goTo(time) {
  const { start, end } = model("clock");
  cursor = Math.max(scene.start, Math.min(time, scene.end));
  if (cursor < start || cursor > end) showStretch(cursor - (end - start) / 4, cursor + (3 * (end - start)) / 4);
  redraw(drawMoment);
}

function stopAt(time) {
  setPlaying(false);
  goTo(time);
}

function goToFinding(finding, time) {
  element("vehicle").selectedIndex = finding.track < scene.echoes.length ? finding.track : 0;
  choose(finding.beacon);
  stopAt(time);
}

function choose(beacon) {
  element("beacon").selectedIndex = beacon + 1;
  redraw(drawResiduals, drawBeacons, drawMoment);
}

/** A click near a beacon chooses it, and one near a track goes to the moment when the vehicle was there. */
function clickMap({ x, y }) {
  const { x_range: across, inner_width: pixels } = model("map");
  const { start, end } = model("clock");
  let nearest = { distance: (12 * (across.end - across.start)) / pixels, act: () => choose(-1) };
  const consider = (points, row, act) => {
    const distance = Math.hypot(points.x[row] - x, points.y[row] - y);
    if (distance < nearest.distance) nearest = { distance, act };
  };
  scene.beacons.name.forEach((_, row) => consider(scene.beacons, row, () => choose(row)));
  for (const track of scene.tracks) {
    for (const row of rowsBetween(track.time, start, end)) consider(track, row, () => stopAt(track.time[row]));
  }
  nearest.act();
}

function clickFindings({ x, y }) {
  const away = (bar) => Math.max(bar.left - x, x - bar.right, 0);
  const [bar] = findingBars()
    .filter(({ bottom, top }) => y >= bottom && y <= top)
    .sort((one, other) => away(one) - away(other));
  if (bar) goToFinding(bar.finding, Math.max(bar.left, Math.min(x, bar.right)));
  else stopAt(x);
}

async function play() {
  if (cursor >= scene.end) goTo(scene.start);
  let before = performance.now();
  while (playing && cursor < scene.end) {
    await new Promise(requestAnimationFrame);
    const now = performance.now();
    if (playing) goTo(cursor + (now - before) / 1000);
    before = now;
  }
  setPlaying(false);
}

function connectControls() {
  element("slider").oninput = () => stopAt(element("slider").valueAsNumber);
  element("whole").onclick = () => showStretch(scene.start, scene.end);
  element("vehicle").onchange = element("beacon").onchange = () => choose(element("beacon").selectedIndex - 1);
  element("play").onclick = () => {
    setPlaying(!playing);
    if (playing && !isLive) play();
  };
  model("clock").change.connect(() => redraw(drawStretch, drawResiduals, drawMoment));
  model("map").x_range.change.connect(() => redraw(drawBeacons));
  model("map").on_event("tap", clickMap);
  for (const name of TIME_CHARTS) model(name).on_event("tap", name === "findings" ? clickFindings : ({ x }) => stopAt(x));
  if (matchMedia("(pointer: coarse)").matches) {
    for (const name of ["map", ...TIME_CHARTS]) model(`${name} pan`).active = false; // a finger scrolls the page
  }
}

// Starting

async function fetchScene() {
  const response = await fetch("scene", { signal: AbortSignal.timeout(PATIENCE) });
  if (!response.ok) throw new Error(response.statusText);
  return parseScene(await response.text());
}

function begin(first) {
  showStatus(first.status, first.alarm);
  showScene(first);
  setPlaying(playing);
  connectControls();
}

/** Each scene replaces the last, so the page's memory does not grow. */
async function follow() {
  for (;;) {
    const next = await fetchScene().catch(() => null);
    if (next === null) showStatus("No answer from tdloc view. Trying again.", true);
    else if (scene === null) begin(next);
    else if (!playing) showStatus("Paused", true);
    else {
      showStatus(next.status, next.alarm);
      showScene(next);
    }
    await new Promise((wake) => setTimeout(wake, POLL));
  }
}

async function start() {
  while (!Bokeh.documents[0]?.is_idle) await new Promise((wake) => setTimeout(wake, 20));
  if (isLive) follow();
  else begin(embedded);
}

start();
