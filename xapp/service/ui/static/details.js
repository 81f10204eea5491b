// The side panel's account of one UE or one tile.

import { draw, duration, make, number, range } from "./dom.js";

const MOST_CHARTS = 8;

export function help(hasTruth) {
  return [
    make("p", {}, "Click a UE for its beams, a cell for its footprint, or the map for a tile."),
    make("p", {}, "A UE is inside its circle 19 times in 20. A red ring is one whose reports fit nowhere on the map."),
    make("p", {}, "A white dot is a UE outdoors. A violet square is one that is probably indoors."),
    make("p", {}, hasTruth ? "The dashed pink lines are the true tracks." : ""),
  ];
}

export function ueDetails(place, advice, csi) {
  const speed = number(Math.hypot(place.vx_mps, place.vy_mps), 1);
  const facts = place.known ? `${where(place)} ± ${number(place.radius95_m, 1)} m · ${speed} m/s` : "Off the map";
  const indoors = place.probability_indoor >= 0.05 ? ` · ${number(100 * place.probability_indoor)}% indoors` : "";
  const rows = advice.beams.map((beam) => [
    beam.cell === advice.use.cell && beam.beam === advice.use.beam,
    ...level(beam),
    [`${number(100 * beam.probability_best)}%`, make("meter", { value: beam.probability_best })],
  ]);
  return [
    make("h2", {}, place.ue),
    make("p", {}, `${facts}${indoors} · ${duration(place.age_s)} ago`),
    make("h3", {}, "Ranked beams"),
    table(["Cell", "Beam", "RSRP", "Chance best"], rows),
    make("p", {}, `Use ${name(advice.use)}. Measure ${advice.measure.map(name).join(", ")}.`),
    make("h3", {}, "Diffusion CSI: mean and spread"),
    ...(csi ? charts(csi.csi) : [make("p", {}, "The decoder is busy.")]),
  ];
}

export function cellDetails(cell) {
  const facts = [
    `${cell.beams} beam${cell.beams > 1 ? "s" : ""}`,
    cell.azimuth_deg !== null && `azimuth ${number(cell.azimuth_deg)}°`,
    cell.height_m !== null && `${number(cell.height_m)} m high`,
    cell.pci !== null && `PCI ${cell.pci}`,
  ];
  return [
    make("h2", {}, `Cell ${cell.id}`),
    make("p", {}, facts.filter(Boolean).join(" · ")),
    make("p", {}, "The map shows its footprint. Press Escape to go back."),
  ];
}

export function tileDetails(tile) {
  const title = make("h2", {}, `Tile at ${where(tile)}`);
  if (!tile.known) return [title, make("p", {}, "No UE has been here, so nothing is known.")];
  const rows = tile.beams.slice(0, 5).map((beam) => [false, ...level(beam), `${number(100 * beam.rate)}%`]);
  return [
    title,
    make("p", {}, `Evidence: ${number(tile.evidence)} reports' worth${tile.lat === undefined ? "" : ` · ${tile.lat}, ${tile.lon}`}`),
    make("h3", {}, "Strongest beams"),
    table(["Cell", "Beam", "RSRP", "In reports"], rows),
    make("h3", {}, "Every beam: mean and spread"),
    ...charts(tile.beams),
  ];
}

const where = ({ x_m: x, y_m: y }) => `(${number(x, 1)}, ${number(y, 1)})`;
const name = ({ cell, beam }) => `${cell}/${beam}`;
const level = (beam) => [beam.cell, beam.beam, `${number(beam.rsrp_dbm, 1)} ± ${number(beam.spread_db, 1)}`];

function table(titles, rows) {
  const row = ([advised, ...cells]) =>
    make("tr", { className: advised ? "advised" : "" }, ...cells.map((cell) => make("td", {}, ...[cell].flat())));
  return make("table", {}, make("tr", {}, ...titles.map((title) => make("th", {}, title))), ...rows.map(row));
}

// One chart for each of the strongest cells, all on one scale, with its beams in order along it.
function charts(beams) {
  const cells = new Map();
  for (const beam of beams) cells.set(beam.cell, [...(cells.get(beam.cell) ?? []), beam]);
  const peak = (own) => range(own.map((beam) => beam.rsrp_dbm))[1];
  const shown = [...cells].sort((a, b) => peak(b[1]) - peak(a[1])).slice(0, MOST_CHARTS).sort();
  const ends = shown.flatMap(([, own]) => own.flatMap((beam) => [beam.rsrp_dbm - beam.spread_db, beam.rsrp_dbm + beam.spread_db]));
  const [low, high] = range(ends);
  const figures = shown.map(([cell, own]) => {
    const bars = own.map((beam) => {
      const bar = (kind, reach) =>
        draw("rect", { class: kind, x: beam.beam + 0.12, width: 0.76, y: high - beam.rsrp_dbm - reach, height: 2 * reach });
      const hint = draw("title", {}, `Beam ${beam.beam}: ${level(beam)[2]} dBm`);
      return draw("g", { class: beam.rsrp_dbm === peak(own) ? "best" : "" }, hint, bar("spread", beam.spread_db), bar("mean", (high - low) / 50));
    });
    const chart = draw("svg", { viewBox: `0 0 ${Math.max(own.length, 8)} ${high - low}`, preserveAspectRatio: "none" }, ...bars);
    return make("figure", {}, make("figcaption", {}, cell), chart);
  });
  const which = cells.size > shown.length ? `The ${shown.length} strongest of ${cells.size} cells. ` : "";
  return [...figures, make("p", {}, `${which}Beams run left to right; each row spans ${number(low)} to ${number(high)} dBm.`)];
}
