// Wires the map, the panel and the polling together.

import { get, repeat, signIn } from "./api.js";
import { Markers } from "./markers.js";
import { cellDetails, help, tileDetails, ueDetails } from "./details.js";
import { byId, make } from "./dom.js";
import { Layers } from "./layers.js";
import { boundsOf, drawScene } from "./scene.js";
import { Sectors } from "./sectors.js";
import { notify, showStatus } from "./status.js";

// Latitude is y and longitude is x, both in the site's metres.
const map = L.map("map", { crs: L.CRS.Simple, minZoom: -8, maxZoom: 8, zoomSnap: 0, zoomAnimation: false });
map.attributionControl.setPrefix(false);
map.setView([0, 0], 0);
L.control.scale({ imperial: false }).addTo(map);
const [markers, layers] = [new Markers(map), new Layers(map)];
let [model, site, scene, sectors, clickedCell] = [null, null, null, null, null];

const show = (...elements) => byId("details").replaceChildren(...elements);

async function loadSite() {
  const before = site;
  site = await get("ui/site");
  byId("site-name").textContent = site.name;
  scene?.remove();
  markers.truth = site.scenery?.tracks_m ?? {};
  layers.setCells(site.cells);
  if (before?.name !== site.name) {
    map.fitBounds(boundsOf(site), { padding: [16, 16], animate: false });
    select(null, null);
  }
  sectors = new Sectors(site);
  scene = drawScene(site).addLayer(sectors).addTo(map);
  sectors.fitNames();
  await layers.refresh();
}

async function poll() {
  const status = await get("ui/status");
  if (status.model && status.model !== model) {
    await loadSite();
    model = status.model;
  }
  if (status.model && !status.trouble) markers.update(await get("ui/ues"));
  showStatus(status, markers.ues.size);
}

async function showSelected() {
  const { selected, mark } = markers;
  let elements, mast = null;
  try {
    if (selected !== null) {
      const route = `v1/ues/${encodeURIComponent(selected)}`;
      const asked = [get(`${route}/location`), get(`${route}/beams`), get(`${route}/csi`).catch(() => null)];
      const [place, advice, csi] = await Promise.all(asked);
      elements = ueDetails(place, advice, csi);
      mast = site.cells.find((cell) => cell.id === advice.use.cell)?.at;
    } else if (clickedCell) {
      elements = cellDetails(clickedCell);
    } else {
      elements = mark ? tileDetails(await get("v1/map", { x_m: mark[0], y_m: mark[1] })) : help(Object.keys(markers.truth).length);
    }
  } catch (error) {
    elements = [make("h2", {}, selected ?? "Tile"), make("p", { className: "bad" }, error.message)];
  }
  if (selected === markers.selected && mark === markers.mark) {
    show(...elements);
    markers.mast = mast;
    markers.redraw();
  }
}

// A cell is shown with its footprint, until anything else is selected.
function select(selected, mark, cell = null) {
  if (cell || clickedCell) layers.showFootprint(cell?.id);
  clickedCell = cell;
  sectors?.highlight(cell?.id);
  Object.assign(markers, { selected, mark, mast: null }).redraw();
  showSelected();
}

map.on("click", ({ latlng }) => {
  const ue = markers.canvas.hidden ? null : markers.nearest(latlng);
  const cell = ue === null ? sectors?.at(latlng, clickedCell?.id) : null;
  if (site) select(ue, ue === null && !cell ? [latlng.lng, latlng.lat] : null, cell);
});
byId("show-ues").onchange = ({ target }) => (markers.canvas.hidden = !target.checked);
byId("find").onsubmit = (event) => {
  event.preventDefault();
  const id = byId("wanted").value;
  const ue = markers.ues.get(id);
  if (ue) map.panTo([ue.to[1], ue.to[0]], { animate: false });
  select(id || null, null);
};
document.addEventListener("keydown", ({ key }) => key === "Escape" && select(null, null));

const unreachable = (error) => notify("The service does not answer", error.message);
await signIn().catch(unreachable);
repeat(() => (markers.ues.size > 300 ? 1000 : 400), poll, unreachable);
repeat(() => 1000, async () => markers.ues.has(markers.selected) && showSelected());
repeat(() => (layers.isCounted ? 5000 : 20000), async () => site && layers.refresh());
