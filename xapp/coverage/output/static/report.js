// The layers of each map, their legends, and the links between tables and maps.

const data = JSON.parse(document.getElementById("data").textContent);
const rowsOf = (table = { x_m: [] }) => table.x_m.map((_, n) => Object.fromEntries(Object.keys(table).map((name) => [name, table[name][n]])));
const [squares, footprints, changes, cells, doubts] = ["squares", "footprints", "changed_squares", "cells", "doubtful_records"].map((name) => rowsOf(data.tables[name]));

const MOST_SWATCHES = 16;
const BLUES = ["#e3eef8", "#a9cbe6", "#5d9fd0", "#2667ad", "#0b2c63"];
const REDS = ["#fde5c8", "#f9b46f", "#ec7040", "#c5302b", "#6e0a1e"];
const PURPLES = ["#ece3f3", "#c6b0de", "#9a73c2", "#6b3a9e", "#38105f"];
const LEVELS = ["#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"];
const CHANGES = ["#a8202b", "#ee9a7c", "#f6f2e8", "#86bbdc", "#1d5ba0"];

function formatted(value, name) {
  const { unit, decimals } = data.columns[name];
  if (typeof value !== "number") return { true: "yes", false: "no" }[value] ?? value;
  return unit === "%" ? `${(100 * value).toFixed(decimals - 2)}%` : `${value.toLocaleString("en")} ${unit}`.trim();
}

const describing = (...names) => (row) =>
  [...new Set([...names, "reports", "ues"])]
    .filter((name) => row[name] !== null)
    .map((name) => `${data.columns[name].title}: ${formatted(row[name], name)}`)
    .join("\n");

function mixed(ramp, share) {
  const place = Math.min(Math.max(share, 0), 1) * (ramp.length - 1);
  const below = Math.min(Math.floor(place), ramp.length - 2);
  const [from, to] = [ramp[below], ramp[below + 1]].map((hex) => hex.match(/\w\w/g).map((pair) => parseInt(pair, 16)));
  return `rgb(${from.map((channel, n) => Math.round(channel + (place - below) * (to[n] - channel)))})`;
}

// Colours by one column. Without `ends` they span nearly all its values; a count starts at zero, which stays grey.
function graded(rows, name, ramp, { ends, also = [], caption = data.columns[name].title } = {}) {
  const isCount = data.columns[name].unit === "";
  const counts = (row) => row[name] !== null && (row[name] !== 0 || ramp === CHANGES);
  const sorted = Float64Array.from(rows.filter(counts), (row) => row[name]).sort();
  const quantile = (share) => sorted[Math.round(share * (sorted.length - 1))];
  const [low, high] = ends ?? (isCount ? [0, quantile(0.99)] : [Math.floor(quantile(0.01)), Math.ceil(quantile(0.99) + 0.01)]);
  const bar = element("div", { className: "ramp", style: `background: linear-gradient(to right, ${ramp})` });
  const labels = () => [formatted(low, name), caption, formatted(high, name) + (isCount ? " or more" : "")];
  return {
    rows,
    colour: (row) => counts(row) && mixed(ramp, (row[name] - low) / (high - low)),
    text: describing(name, ...also),
    legend: sorted.length ? [bar, element("div", { className: "ends" }, ...labels().map((label) => element("span", {}, label)))] : ["There is nothing to show in this layer."],
  };
}

// Cells that follow each other get very different hues, so the busiest are the easiest to tell apart.
const byTraffic = [...cells].sort((one, other) => other.reports - one.reports);
const cellIndex = new Map(byTraffic.map((cell, index) => [cell.cell, index]));
const hueOf = (id) => `hsl(${(cellIndex.get(id) * 137.5) % 360} 60% ${[52, 68, 42][cellIndex.get(id) % 3]}%)`;

const swatches = (names, colourOf) => names.flatMap((name) => [element("i", { style: `background: ${colourOf(name)}` }), `${name} `]);

function bestServer() {
  const servers = [...new Set(squares.map((row) => row.best_server))].sort((one, other) => cellIndex.get(one) - cellIndex.get(other));
  return {
    rows: squares,
    colour: (row) => hueOf(row.best_server),
    cellColour: (cell) => hueOf(cell.cell),
    text: describing("best_server", "best_server_share", "best_beam", "rsrp_dbm"),
    legend: servers.length <= MOST_SWATCHES ? ["Cell", ...swatches(servers, hueOf)] : ["One colour for each cell. Point at a square for its name, or click a row to see that cell alone."],
  };
}

function bestBeam() {
  const beams = [...new Set(squares.map((row) => row.best_beam))].filter((beam) => beam !== null).sort((a, b) => a - b);
  const colourOf = (beam) => `hsl(${(290 * beams.indexOf(beam)) / beams.length} 62% ${beams.indexOf(beam) % 2 ? 44 : 60}%)`;
  return {
    ...bestServer(),
    colour: (row) => row.best_beam !== null && colourOf(row.best_beam),
    cellColour: undefined,
    legend: ["Beam", ...swatches(beams, colourOf)],
  };
}

// Recorded sectors are red. A dashed arrow shows where the reports put the mast, or which way they say it points.
function records() {
  const decorate = (context, at) => {
    Object.assign(context, { strokeStyle: "#1f5fa8", fillStyle: "#1f5fa8", lineWidth: 2 });
    for (const doubt of doubts) {
      const [recorded, likely] = [at(doubt.x_m, doubt.y_m), at(doubt.likely_x_m ?? doubt.x_m, doubt.likely_y_m ?? doubt.y_m)];
      const angle = ((doubt.likely_azimuth_deg - 90) * Math.PI) / 180;
      const end = doubt.likely_azimuth_deg === null ? likely : [likely[0] + 46 * Math.cos(angle), likely[1] + 46 * Math.sin(angle)];
      context.beginPath();
      for (const point of [recorded, likely, end]) context.lineTo(...point);
      context.stroke();
      context.beginPath();
      context.arc(...end, 3.5, 0, 2 * Math.PI);
      context.fill();
    }
  };
  const legend = ["Red sectors are doubtful, and drawn as recorded. A blue line leads to the likely position, or points the likely way."];
  return { rows: [], colour: () => null, picks: (cell) => doubts.some((doubt) => doubt.cell === cell.cell), decorate, legend };
}

const heardOf = (id) => footprints.filter((row) => row.cell === id);
const ofCell = (id, view) => ({ ...view, picks: (cell) => cell.cell === id });
const weak = (kind) => graded(squares, `${kind}_weak_reports`, REDS, { also: [`${kind}_rsrp_dbm`, "best_server"] });
const change = (rows) => graded(rows, "change_db", CHANGES, { ends: [-8, 8], also: ["error_db", "clear", "best_server_before", "best_server", "ues_before"] });
const LAYERS = {
  reports: ["Reports", () => graded(squares, "reports", BLUES, { also: ["indoor_share", "radius95_m"] })],
  ues: ["UEs", () => graded(squares, "ues", BLUES)],
  indoor: ["Share indoors", () => graded(squares, "indoor_share", PURPLES, { ends: [0, 1] }), squares.some((row) => row.indoor_share)],
  outdoor_weak: ["Weak reports", () => weak("outdoor")],
  outdoor_rsrp: ["RSRP", () => graded(squares, "outdoor_rsrp_dbm", LEVELS, { also: ["best_server"] })],
  indoor_weak: ["Weak reports", () => weak("indoor")],
  indoor_rsrp: ["RSRP", () => graded(squares, "indoor_rsrp_dbm", LEVELS, { also: ["best_server"] })],
  server: ["Best server", bestServer],
  beam: ["Best beam", bestBeam, squares.some((row) => row.best_beam)],
  rsrp: ["RSRP", () => graded(squares, "rsrp_dbm", LEVELS, { also: ["best_server"] })],
  overlap: ["Share with overlap", () => graded(squares, "overlap_share", PURPLES, { ends: [0, squares.reduce((most, row) => Math.max(most, row.overlap_share), 0.05)], also: ["rsrp_dbm"] })],
  handovers: ["Handovers", () => graded(squares, "handovers", BLUES, { also: ["ping_pongs", "best_server"] })],
  ping_pongs: ["Ping-pongs", () => graded(squares, "ping_pongs", REDS, { also: ["handovers", "best_server"] })],
  footprint: ["RSRP", (id) => ofCell(id, graded(heardOf(id), "rsrp_dbm", LEVELS, { also: ["best_server_share"] }))],
  served: ["Where it serves", (id) => ofCell(id, graded(heardOf(id), "best_server_share", BLUES, { ends: [0, 1], also: ["rsrp_dbm"] }))],
  change: ["Change of RSRP", () => change(changes)],
  clear: ["Beyond chance", () => change(changes.filter((row) => row.clear))],
  records: ["Records", records],
};

function buildFigure(figure) {
  const section = figure.closest("section");
  const map = new SquareMap(figure.querySelector(".map"), data.square_m, squares, cells);
  const names = figure.dataset.layers.split(" ").filter((name) => LAYERS[name][2] ?? true);
  const buttons = names.map((name) => element("button", { onclick: () => choose(name) }, LAYERS[name][0]));
  const picker = element("select", { ariaLabel: "Cell", onchange: () => choose(chosen) }, ...cells.map((cell) => new Option(`Cell ${cell.cell}`, cell.cell)));
  picker.value = section.querySelector("[data-cell]")?.dataset.cell ?? byTraffic[0].cell;
  figure.querySelector(".choices").append(...(names.includes("footprint") ? [picker] : []), ...buttons);
  let chosen;

  function present(view) {
    map.show(view);
    figure.querySelector("figcaption").replaceChildren(...view.legend);
  }

  function choose(name) {
    chosen = name;
    buttons.forEach((button, n) => button.setAttribute("aria-pressed", names[n] === name));
    present(LAYERS[name][1](picker.value));
  }

  function follow({ x, y, cell }, isPlace) {
    if (isPlace) return x && map.goTo(Number(x), Number(y));
    picker.value = cell;
    if (picker.isConnected) return choose(chosen);
    buttons.forEach((button) => button.setAttribute("aria-pressed", false));
    const view = LAYERS.served[1](cell);
    present({ ...view, legend: [...view.legend, `Cell ${cell}`] });
  }

  choose(names[0]);
  if (names.includes("records")) map.fit([...squares, ...doubts]);
  const pinned = new Set();
  for (const row of section.querySelectorAll("tbody tr")) {
    const [{ x, y }, isPlace] = [row.dataset, "pins" in row.closest("table").dataset];
    if (isPlace && x && !pinned.has(`${x},${y}`)) map.pin(Number(x), Number(y), row.querySelector(".pin").textContent);
    pinned.add(`${x},${y}`);
    row.onclick = () => follow(row.dataset, isPlace);
    row.onkeydown = ({ key }) => key === "Enter" && row.click();
  }
}

document.querySelectorAll("figure").forEach(buildFigure);
