// What lies under everything else: a picture of the site, or the tiles of a street map.

import { Backdrop } from "./backdrop.js";
import { make } from "./dom.js";

export function drawScene({ scenery, tiles, origin }) {
  const scene = L.layerGroup();
  if (scenery?.image) {
    const corners = scenery.corners_m.map(([x, y]) => [y, x]);
    const attribution = make("span", {}, scenery.credit).outerHTML; // Leaflet takes markup here.
    L.imageOverlay(scenery.image, corners, { attribution, className: "backdrop", opacity: 0.16, zIndex: 1 }).addTo(scene);
  }
  if (tiles && origin) new Backdrop(tiles, origin).addTo(scene);
  return scene;
}

export function boundsOf({ cells, extent }) {
  const bounds = L.latLngBounds([extent.min_y_m, extent.min_x_m], [extent.max_y_m, extent.max_x_m]);
  // A far mast would shrink the map to a dot.
  const near = bounds.pad(0.5);
  for (const { at } of cells) if (at && near.contains([at[1], at[0]])) bounds.extend([at[1], at[0]]);
  return bounds;
}
