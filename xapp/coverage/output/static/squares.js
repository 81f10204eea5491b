// A map of coloured squares and of the cells. Latitude is y and longitude is x, both in the site's metres.

const SEEN = "#e9ecef"; // A square that has traffic, but nothing to show in this layer.
const INK = "#1c2430";

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

class SquareMap {
  constructor(container, side, ground, cells) {
    Object.assign(this, { side, ground, cells, view: { rows: [] } });
    this.canvas = container.appendChild(element("canvas"));
    const options = { minZoom: -12, maxZoom: 10, zoomSnap: 0, zoomAnimation: false, scrollWheelZoom: false };
    this.map = L.map(container, { crs: L.CRS.Simple, attributionControl: false, ...options });
    L.control.scale({ imperial: false }).addTo(this.map);
    this.tip = L.tooltip({ direction: "auto", offset: [12, 0] });
    this.fit(ground);
    this.map.on("move zoom resize", () => this.draw());
    this.map.on("mousemove click", ({ latlng }) => this.describe(latlng));
    this.map.on("mouseout", () => this.tip.remove());
  }

  fit(rows) {
    const bounds = L.latLngBounds(rows.map((row) => [row.y_m, row.x_m]));
    const [corner, across] = [bounds.getSouthWest(), bounds.getNorthEast()];
    bounds.extend([corner.lat - this.side, corner.lng - this.side]).extend([across.lat + this.side, across.lng + this.side]);
    this.map.fitBounds(bounds, { padding: [14, 14], animate: false });
  }

  key = (x, y) => `${Math.floor(x / this.side)},${Math.floor(y / this.side)}`;

  // A view has `rows`, and `colour(row)` and `text(row)`. It may pick out some cells, and have its own `decorate`.
  show(view) {
    this.view = view;
    this.colours = view.rows.map(view.colour);
    this.byKey = new Map(view.rows.map((row) => [this.key(row.x_m, row.y_m), row]));
    this.draw();
  }

  describe(latlng) {
    const row = this.byKey.get(this.key(latlng.lng, latlng.lat));
    if (row) this.tip.setLatLng(latlng).setContent(element("span", {}, this.view.text(row))).addTo(this.map);
    else this.tip.remove();
  }

  pin(x, y, label) {
    const icon = L.divIcon({ html: element("span", { className: "pin" }, label), className: "", iconAnchor: [0, 20] });
    L.marker([y, x], { icon, interactive: false, keyboard: false }).addTo(this.map);
  }

  goTo(x, y) {
    this.map.setView([y, x], Math.max(this.map.getZoom(), Math.log2(28 / this.side)), { animate: false });
    this.describe(L.latLng(y, x));
  }

  draw() {
    const [size, sharpness] = [this.map.getSize(), window.devicePixelRatio];
    const context = Object.assign(this.canvas, { width: size.x * sharpness, height: size.y * sharpness }).getContext("2d");
    context.scale(sharpness, sharpness);
    const [scale, corner] = [2 ** this.map.getZoom(), this.map.containerPointToLatLng([0, 0])];
    const at = (x, y) => [(x - corner.lng) * scale, (corner.lat - y) * scale];
    const square = (row, colour) => {
      const [left, top] = at(row.x_m - this.side / 2, row.y_m + this.side / 2).map(Math.round);
      const [right, bottom] = at(row.x_m + this.side / 2, row.y_m - this.side / 2).map(Math.round);
      context.fillStyle = colour;
      context.fillRect(left, top, Math.max(right - left, 1), Math.max(bottom - top, 1));
    };
    for (const row of this.ground) square(row, SEEN);
    this.view.rows.forEach((row, n) => this.colours[n] && square(row, this.colours[n]));
    this.drawCells(context, at, size);
    this.view.decorate?.(context, at);
  }

  // Sectors shrink, and lose their names, when many are in view.
  drawCells(context, at, size) {
    const placed = this.cells.filter((cell) => cell.x_m !== null).map((cell) => [cell, ...at(cell.x_m, cell.y_m)]);
    const inView = placed.filter(([, x, y]) => x > -20 && y > -20 && x < size.x + 20 && y < size.y + 20);
    const picked = (cell) => this.view.picks?.(cell) ?? false;
    inView.sort(([one], [other]) => picked(one) - picked(other));
    Object.assign(context, { font: "600 10px system-ui, sans-serif", textAlign: "center", textBaseline: "middle", lineJoin: "round" });
    for (const [cell, x, y] of inView) {
      const radius = picked(cell) ? 20 : inView.length > 150 ? 6 : inView.length > 60 ? 9 : 13;
      const angle = (((cell.azimuth_deg ?? 180) - 90) * Math.PI) / 180;
      context.beginPath();
      if (cell.azimuth_deg === null) {
        context.arc(x, y, radius / 3, 0, 2 * Math.PI);
      } else {
        context.moveTo(x, y);
        context.arc(x, y, radius, angle - 0.5, angle + 0.5);
        context.closePath();
      }
      Object.assign(context, { fillStyle: picked(cell) ? "#e5484d" : (this.view.cellColour?.(cell) ?? "#fff"), strokeStyle: INK, lineWidth: 0.8 });
      context.fill();
      context.stroke();
      if (picked(cell) || inView.length <= 60) {
        const place = [cell.cell.slice(0, 14), x + (radius + 8) * Math.cos(angle), y + (radius + 8) * Math.sin(angle)];
        Object.assign(context, { fillStyle: INK, strokeStyle: "#fffd", lineWidth: 3 });
        context.strokeText(...place);
        context.fillText(...place);
      }
    }
  }
}
