// The cells: a sector that spans its beams, or a disc if its direction is not known.

import { make } from "./dom.js";
import { cellColour } from "./layers.js";

const SITE_SHARE = 0.055, SPACING_SHARE = 0.22; // A sector is no longer than these, of the site and between masts.
const USUAL_HALF_DEG = 30, DISC_SHARE = 0.25;
const NAMED_CELLS = 60, NAMED_FROM_PX = 30; // Among more cells than this, names appear once sectors are this long.

const turnDeg = (angle) => ((((angle + 180) % 360) + 360) % 360) - 180;
const halfDeg = (cell) => Math.max(...(cell.beam_azimuths_deg ?? []).map((turn) => Math.abs(turnDeg(turn))), USUAL_HALF_DEG);

function lengthOf(placed, extent) {
  const apart = (one, other) => Math.hypot(one.at[0] - other.at[0], one.at[1] - other.at[1]);
  const nearest = placed.map((cell) => Math.min(...placed.map((other) => apart(cell, other)).filter((metres) => metres > 1)));
  const size = Math.max(extent.max_x_m - extent.min_x_m, extent.max_y_m - extent.min_y_m);
  return Math.min(SITE_SHARE * size, SPACING_SHARE * Float64Array.from(nearest).sort()[placed.length >> 1]);
}

export const Sectors = L.LayerGroup.extend({
  initialize({ cells, extent }) {
    L.LayerGroup.prototype.initialize.call(this, []);
    this.placed = cells.filter((cell) => cell.at);
    this.lengthM = lengthOf(this.placed, extent);
    this.shapes = new Map();
    cells.forEach((cell, index) => cell.at && this.draw(cell, cellColour(index)));
  },

  draw(cell, colour) {
    const [[x, y], facing] = [cell.at, cell.azimuth_deg];
    const towards = (turn, share = 1) => {
      const [angle, metres] = [(((facing ?? 180) + turn) * Math.PI) / 180, share * this.lengthM];
      return [y + metres * Math.cos(angle), x + metres * Math.sin(angle)];
    };
    const style = { color: colour, weight: 1.5, fillOpacity: 0.45, interactive: false, className: "sector" };
    const arc = Array.from({ length: 17 }, (_, step) => towards((step / 8 - 1) * halfDeg(cell)));
    const shape = facing === null ? L.circle([y, x], { ...style, radius: DISC_SHARE * this.lengthM }) : L.polygon([[y, x], ...arc], style);
    const rays = (facing === null ? [] : (cell.beam_azimuths_deg ?? [])).map((turn) => [[y, x], towards(turn)]);
    const name = L.tooltip({ permanent: true, direction: "center", className: "cell-name" });
    this.addLayer(shape).addLayer(L.polyline(rays, { color: colour, weight: 0.7, interactive: false }));
    this.addLayer(name.setLatLng(towards(0, facing === null ? 0.6 : 1.2)).setContent(make("span", {}, cell.id)));
    this.shapes.set(cell.id, [shape, colour]);
  },

  getEvents() {
    return { zoomend: this.fitNames };
  },

  fitNames() {
    const crowded = this.placed.length > NAMED_CELLS && this.lengthM * 2 ** this._map.getZoom() < NAMED_FROM_PX;
    this._map.getContainer().classList.toggle("nameless", crowded);
  },

  // The cell under a click. Where several lie on each other, it is the one after `last`, so that clicks go round.
  at({ lng, lat }, last) {
    const hit = this.placed.filter((cell) => {
      const [east, north] = [lng - cell.at[0], lat - cell.at[1]];
      if (cell.azimuth_deg === null) return Math.hypot(east, north) <= DISC_SHARE * this.lengthM;
      const off = turnDeg((Math.atan2(east, north) * 180) / Math.PI - cell.azimuth_deg);
      return Math.hypot(east, north) <= this.lengthM && Math.abs(off) <= halfDeg(cell);
    });
    return hit[(hit.findIndex((cell) => cell.id === last) + 1) % hit.length] ?? null;
  },

  highlight(id) {
    for (const [each, [shape, colour]] of this.shapes) shape.setStyle(each === id ? { color: "#fff", fillColor: colour, weight: 3 } : { color: colour, weight: 1.5 });
  },
});
