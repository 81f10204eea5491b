// The operator's own map tiles, numbered z/x/y in Web Mercator, laid under a map that is in the site's metres.

import { make } from "./dom.js";

const EQUATOR_M = 6378137, ECCENTRICITY2 = 0.00669438; // WGS 84.
const TILE_PX = 256, DEEPEST = 19, MOST_TILES = 200;
const RAD = Math.PI / 180;

// Near the origin, to second order. Twenty kilometres out it errs by under a metre.
function projection({ lat, lon }) {
  const stretch = (at) => 1 - ECCENTRICITY2 * Math.sin(at * RAD) ** 2;
  const eastward = (at) => (RAD * EQUATOR_M * Math.cos(at * RAD)) / Math.sqrt(stretch(at));
  const northward = (at) => (RAD * EQUATOR_M * (1 - ECCENTRICITY2)) / stretch(at) ** 1.5;
  return {
    toMetres({ lat: there, lng }) {
      const east = (lng - lon) * eastward(there);
      return [(there - lat) * northward((lat + there) / 2) + (east * (lng - lon) * RAD * Math.sin(lat * RAD)) / 2, east];
    },
    roughly: ({ lat: y, lng: x }) => L.latLng(lat + y / northward(lat), lon + x / eastward(lat)),
    aroundM: 360 * eastward(lat),
  };
}

export const Backdrop = L.LayerGroup.extend({
  initialize({ url, credit }, origin) {
    L.LayerGroup.prototype.initialize.call(this, [], { attribution: make("span", {}, credit).outerHTML });
    Object.assign(this, { url, site: projection(origin), shown: new Map() });
  },

  getEvents() {
    return { moveend: this.cover };
  },

  onAdd() {
    this.cover();
  },

  cover() {
    const [view, mercator] = [this._map.getBounds().pad(0.05), L.CRS.EPSG3857];
    const z = Math.min(Math.max(Math.round(Math.log2(this.site.aroundM / TILE_PX) + this._map.getZoom()), 0), DEEPEST);
    const tileAt = (corner) => mercator.latLngToPoint(this.site.roughly(corner), z).divideBy(TILE_PX).floor();
    const cornerOf = (x, y) => this.site.toMetres(mercator.pointToLatLng(L.point(x, y).multiplyBy(TILE_PX), z));
    const [first, last, wanted] = [tileAt(view.getNorthWest()), tileAt(view.getSouthEast()), new Map()];
    for (let x = first.x; x <= last.x && wanted.size < MOST_TILES; x++) {
      for (let y = Math.max(first.y, 0); y <= Math.min(last.y, 2 ** z - 1); y++) {
        const url = this.url.replace("{z}", z).replace("{x}", (x + 2 ** z) % 2 ** z).replace("{y}", y);
        const options = { className: "street-tile", opacity: 0.5, zIndex: 0 };
        wanted.set(url, this.shown.get(url) ?? L.imageOverlay(url, [cornerOf(x, y), cornerOf(x + 1, y + 1)], options));
      }
    }
    for (const [url, tile] of this.shown) if (!wanted.has(url)) this.removeLayer(tile);
    for (const tile of wanted.values()) this.addLayer(tile);
    this.shown = wanted;
  },
});
