// The UEs, on one canvas: each glides to its newest position, with a trail and its 95% circle.

import { make } from "./dom.js";

const TRAIL_POINTS = 30;
// Among more UEs in view than this, each is a plain dot: their circles and trails would hide the map, and slow it.
const MOST_IN_FULL = 120;
const FADING_PX = 20; // Wider circles are drawn fainter, so that many of them do not hide the map.
const STALE_S = 10;
const REACH_PX = 14;
const OUTDOOR_RGB = "255,255,255", INDOOR_RGB = "255,150,245";
const JUMP_M = 100; // A track that was found again elsewhere gets no trail across the map.

export class Markers {
  constructor(map) {
    Object.assign(this, { map, ues: new Map(), truth: {}, selected: null, mast: null, mark: null, updated: 0, glideMs: 500 });
    this.canvas = map.getContainer().appendChild(make("canvas", { id: "markers" }));
    map.on("move zoom resize", () => this.redraw());
  }

  update(columns) {
    const [now, before] = [performance.now(), this.ues];
    this.ues = new Map(columns.id.map((id, n) => {
      const [to, old] = [[columns.x[n], columns.y[n]], before.get(id)];
      const follows = old?.known && Math.hypot(to[0] - old.to[0], to[1] - old.to[1]) < JUMP_M;
      const from = follows ? this.place(old, now) : to;
      const trail = follows ? [...old.trail.slice(1 - TRAIL_POINTS), from] : [];
      return [id, { from, to, trail, radius: columns.radius[n], known: columns.known[n], indoor: columns.indoor[n], stale: columns.age[n] > STALE_S }];
    }));
    [this.glideMs, this.updated] = [Math.min(now - this.updated, 2000), now];
    this.redraw();
  }

  place({ from, to }, now = performance.now()) {
    const share = Math.min((now - this.updated) / this.glideMs, 1);
    return [from[0] + share * (to[0] - from[0]), from[1] + share * (to[1] - from[1])];
  }

  nearest({ lng, lat }) {
    let [found, least] = [null, REACH_PX / this.map.options.crs.scale(this.map.getZoom())];
    for (const [id, ue] of this.ues) {
      const [x, y] = this.place(ue);
      if (Math.hypot(x - lng, y - lat) < least) [found, least] = [id, Math.hypot(x - lng, y - lat)];
    }
    return found;
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.paint();
      if (performance.now() - this.updated < this.glideMs) this.redraw();
    });
  }

  paint() {
    const { map, canvas } = this;
    const [size, density, now] = [map.getSize(), window.devicePixelRatio, performance.now()];
    const [width, height] = [Math.round(size.x * density), Math.round(size.y * density)];
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    const context = canvas.getContext("2d");
    context.setTransform(density, 0, 0, density, 0, 0);
    context.clearRect(0, 0, size.x, size.y);
    const [origin, scale] = [map.latLngToContainerPoint([0, 0]), map.options.crs.scale(map.getZoom())];
    const pixel = ([x, y]) => [origin.x + x * scale, origin.y - y * scale];
    const line = (points, colour, width, dash = []) => {
      Object.assign(context, { strokeStyle: colour, lineWidth: width });
      context.setLineDash(dash);
      context.beginPath();
      for (const point of points) context.lineTo(...pixel(point));
      context.stroke();
      context.setLineDash([]);
    };
    const disc = (at, radiusPx, fill, edge) => {
      Object.assign(context, { fillStyle: fill, strokeStyle: edge, lineWidth: 1 });
      context.beginPath();
      context.arc(...pixel(at), radiusPx, 0, 2 * Math.PI);
      if (fill) context.fill();
      if (edge) context.stroke();
    };
    const inView = [...this.ues.values()].filter((ue) => pixel(ue.to).every((at, axis) => at > -50 && at < [size.x, size.y][axis] + 50));
    const crowded = inView.length > MOST_IN_FULL;
    const paintUe = (ue, rgb, bold) => {
      const at = this.place(ue, now);
      context.globalAlpha = ue.stale && !bold ? 0.4 : 1;
      if (crowded && !bold && ue.known) {
        const [x, y] = pixel(at);
        context.fillStyle = `rgb(${rgb})`;
        context.fillRect(x - 2.5, y - 2.5, 5, 5);
        return;
      }
      if (ue.known) {
        if (!ue.indoor) line([...ue.trail, at], `rgba(${rgb},0.7)`, 2);
        const faded = bold ? 1 : Math.min(1, FADING_PX / (ue.radius * scale));
        disc(at, ue.radius * scale, `rgba(${rgb},${0.18 * faded ** 2})`, `rgba(${rgb},${0.6 * faded})`);
      }
      if (ue.indoor) {
        const [[x, y], half] = [pixel(at), bold ? 5.5 : 4];
        Object.assign(context, { fillStyle: `rgb(${rgb})`, strokeStyle: "#0d131c" });
        context.fillRect(x - half, y - half, 2 * half, 2 * half);
        context.strokeRect(x - half, y - half, 2 * half, 2 * half);
        return;
      }
      disc(at, bold ? 5.5 : 4, ue.known && `rgb(${rgb})`, ue.known ? "#0d131c" : "#ff8f7a");
    };

    for (const [id, track] of Object.entries(this.truth)) {
      if (this.ues.has(id)) line(track, id === this.selected ? "#ff7ab8" : "rgba(255,122,184,0.8)", id === this.selected ? 2 : 1.2, [3, 3]);
    }
    const chosen = this.ues.get(this.selected);
    for (const ue of inView) if (ue !== chosen) paintUe(ue, ue.indoor ? INDOOR_RGB : OUTDOOR_RGB, false);
    context.globalAlpha = 1;
    if (chosen && this.mast) line([this.mast, this.place(chosen, now)], "#ffc94d", 1.5, [7, 5]);
    if (chosen) paintUe(chosen, "255,201,77", true);
    if (this.mark) disc(this.mark, 7, "rgba(255,201,77,0.3)", "#ffc94d");
  }
}
