// What stands still: the backdrop, and the cells with their beams.

import { make } from "./dom.js";
import { cellColour } from "./layers.js";

const BEAM_SHARE = 0.055; // Of the site's size.

export function drawScene({ cells, extent, scenery }) {
  const scene = L.layerGroup();
  if (scenery?.image) {
    const corners = scenery.corners_m.map(([x, y]) => [y, x]);
    const attribution = make("span", {}, scenery.credit).outerHTML; // Leaflet takes markup here.
    L.imageOverlay(scenery.image, corners, { attribution, className: "backdrop", opacity: 0.16, zIndex: 1 }).addTo(scene);
  }
  const length = BEAM_SHARE * Math.max(extent.max_x_m - extent.min_x_m, extent.max_y_m - extent.min_y_m);
  cells.forEach((cell, index) => {
    if (!cell.at) return;
    const [x, y] = cell.at;
    const style = { color: cellColour(index), interactive: false };
    const rays = (cell.azimuth_deg === null ? [] : (cell.beam_azimuths_deg ?? [0])).map((turn) => {
      const angle = ((cell.azimuth_deg + turn) * Math.PI) / 180;
      return [[y, x], [y + length * Math.cos(angle), x + length * Math.sin(angle)]];
    });
    L.polyline(rays, { ...style, weight: 1.5 }).addTo(scene);
    L.circleMarker([y, x], { ...style, radius: 6, weight: 2, color: "#fff", fillColor: style.color, fillOpacity: 1 })
      .bindTooltip(make("span", {}, cell.id), { permanent: true, direction: "bottom", className: "cell-name" })
      .addTo(scene);
  });
  return scene;
}

export function boundsOf({ cells, extent }) {
  const bounds = L.latLngBounds([extent.min_y_m, extent.min_x_m], [extent.max_y_m, extent.max_x_m]);
  // A far mast would shrink the map to a dot.
  const near = bounds.pad(0.5);
  for (const { at } of cells) if (at && near.contains([at[1], at[0]])) bounds.extend([at[1], at[0]]);
  return bounds;
}
