// The tile layer under the UEs, its controls and its legend.

import { get } from "./api.js";
import { byId, make, number, range } from "./dom.js";

const LARGEST_IMAGE = 4096;
const RAMPS = {
  rsrp: ["#1b1f4b", "#33408c", "#2878a8", "#23a99a", "#7fcf6a", "#e4e35a"],
  evidence: ["#2a2140", "#54377f", "#8a55b5", "#c79be0"],
  drift: ["#23606b", "#7d8a57", "#d9893f", "#e8453c"],
  traffic: ["#16324f", "#1f6aa5", "#4fb0e0", "#d4f2ff"],
  weak: ["#7a5a2b", "#d9893f", "#f0503c", "#ffb3c0"],
};
const NONE_WEAK = "#263242";
const COUNTED = ["server", "traffic", "weak"]; // These come from recent reports, and the others from the memory.

export const cellColour = (index, shade = 0) => `hsl(${(200 + index * 137.5) % 360} 58% ${shade % 2 ? 38 : 54}%)`;

function blend(ramp, share) {
  const place = Math.min(Math.max(share, 0), 0.9999) * (ramp.length - 1);
  const [below, above] = [ramp[Math.floor(place)], ramp[Math.floor(place) + 1]];
  const channel = (colour, n) => parseInt(colour.slice(n, n + 2), 16);
  return `rgb(${[1, 3, 5].map((n) => channel(below, n) + (place % 1) * (channel(above, n) - channel(below, n))).join()})`;
}

const swatchesOf = (entries) =>
  make("div", { className: "swatches" }, ...entries.map(([name, background]) => make("span", {}, make("i", { style: `background: ${background}` }), name)));

export class Layers {
  constructor(map) {
    this.map = map;
    this.overlay = null;
    this.asked = 0;
    byId("layers").onchange = (event) => {
      if (event.target.id === "cell") this.listBeams();
      this.refreshOrExplain();
    };
  }

  get isCounted() {
    return COUNTED.includes(byId("kind").value);
  }

  refreshOrExplain() {
    this.refresh().catch((error) => byId("legend").replaceChildren(error.message));
  }

  // Without a cell, goes back to the layer that was shown before.
  showFootprint(cell) {
    this.before ??= [byId("kind").value, byId("cell").value];
    [byId("kind").value, byId("cell").value] = cell === undefined ? this.before : ["rsrp", cell];
    if (cell === undefined) this.before = null;
    this.listBeams();
    this.refreshOrExplain();
  }

  setCells(cells) {
    this.cells = cells;
    this.beams = cells.flatMap((cell, index) => Array.from({ length: cell.beams }, (_, beam) => ({ index, beam })));
    byId("cell").replaceChildren(new Option("All", ""), ...cells.map((cell) => new Option(cell.id, cell.id)));
    this.listBeams();
  }

  listBeams() {
    const length = this.cells[byId("cell").selectedIndex - 1]?.beams ?? 0;
    byId("beam").replaceChildren(new Option("Best", ""), ...Array.from({ length }, (_, beam) => new Option(beam, beam)));
  }

  async refresh() {
    const [kind, cell] = [byId("kind").value, byId("cell").value];
    byId("beam").disabled = cell === "" || !["rsrp", "evidence"].includes(kind);
    const [asked, counted] = [++this.asked, this.isCounted];
    byId("cell").disabled = counted;
    const beam = byId("beam").disabled ? "" : byId("beam").value;
    const layer = kind && (await (counted ? get("ui/traffic", { kind }) : get("ui/layer", { kind, cell, beam })));
    if (asked !== this.asked) return;
    const before = this.overlay;
    if (layer && layer.value.length) {
      const colour = kind === "best" ? this.byBeam(cell) : kind === "server" ? this.byServer(layer.value) : this.byValue(kind, layer.value);
      this.overlay = this.paint(layer, colour).once("load", () => before?.remove()).addTo(this.map);
    } else {
      before?.remove();
      byId("legend").replaceChildren();
    }
    if (counted) byId("legend").append(make("p", {}, this.about(kind, layer)));
  }

  about(kind, { grid_m: side, weak_dbm: weak, min_ues: least, value }) {
    const what = { server: "The cell that was most often the strongest", traffic: "Reports", weak: `Reports under ${weak} dBm` }[kind];
    const shown = `${number(side, side % 1 ? 2 : 0)} m squares that ${least} or more UEs have reported from`;
    return `${what} in the last hour, on ${shown}.${value.length ? "" : " There is none yet."}`;
  }

  byServer(values) {
    const servers = [...new Set(values)].sort((a, b) => a - b);
    byId("legend").replaceChildren(swatchesOf(servers.map((index) => [this.cells[index].id, cellColour(index)])));
    return (index) => cellColour(index);
  }

  byValue(kind, values) {
    const sorted = Float64Array.from(values).sort();
    const at = (share) => sorted[Math.floor(share * (sorted.length - 1))];
    const spans = { rsrp: [Math.floor(at(0.02)), Math.ceil(at(0.995)) + 1], evidence: [0, 100], drift: [0, 1] };
    const [low, high] = spans[kind] ?? [0, Math.max(at(0.995), 1)];
    const ends = {
      rsrp: [`${number(low)} dBm`, "expected RSRP", `${number(high)} dBm`],
      evidence: ["0", "reports behind each tile", "100"],
      drift: ["matches", "the strongest cell there", "has changed"],
      traffic: ["0", "reports", number(high)],
      weak: ["1", "weak reports", number(high)],
    }[kind];
    const ramp = make("div", { className: "ramp" });
    ramp.style.background = `linear-gradient(to right, ${RAMPS[kind].join()})`;
    byId("legend").replaceChildren(ramp, make("div", { className: "ends" }, ...ends.map((end) => make("span", {}, end))));
    return (value) => (kind === "weak" && !value ? NONE_WEAK : blend(RAMPS[kind], (value - low) / (high - low)));
  }

  byBeam(cell) {
    const beams = this.cells.find((each) => each.id === cell)?.beams;
    const colour = ({ index, beam }) => (beams ? `hsl(${(300 * beam) / beams} 58% ${beam % 2 ? 40 : 54}%)` : cellColour(index, beam));
    const entries = beams
      ? Array.from({ length: beams }, (_, beam) => [beam, colour({ beam })])
      : this.cells.map((each, index) => [each.id, cellColour(index)]);
    byId("legend").replaceChildren(swatchesOf(entries), beams ? "" : "Shades alternate from beam to beam.");
    return (value) => colour(this.beams[value]);
  }

  // One pixel a tile, or a few tiles a pixel on a very wide site.
  paint({ grid_m: grid, i, j, value }, colour) {
    const [[west, east], [south, north]] = [range(i), range(j)];
    const step = Math.ceil((Math.max(east - west, north - south) + 1) / LARGEST_IMAGE);
    const canvas = make("canvas", { width: Math.floor((east - west) / step) + 1, height: Math.floor((north - south) / step) + 1 });
    const context = canvas.getContext("2d");
    value.forEach((each, n) => {
      context.fillStyle = colour(each);
      context.fillRect(Math.floor((i[n] - west) / step), Math.floor((north - j[n]) / step), 1, 1);
    });
    const [left, top] = [(west - 0.5) * grid, (north + 0.5) * grid];
    const bounds = [[top - canvas.height * step * grid, left], [top, left + canvas.width * step * grid]];
    return L.imageOverlay(canvas.toDataURL(), bounds, { className: "tiles", opacity: 0.66, zIndex: 2 });
  }
}
