"use strict";

// The part of the town that every panel shows, and how the mouse, fingers and keys move it.

const MARGIN = 30; // pixels round the whole town, where the gates' discs go
const CLOSEST = 24; // pixels per metre
const SCROLLING = 400; // milliseconds after the page has scrolled, in which the wheel scrolls on

class View {
  // `home` is the box that it starts with, and `all` the one that it never leaves.
  constructor(home, all, onchange) {
    Object.assign(this, { home, all, onchange, width: 0, height: 0, zoom: 1, version: 0 });
    this.centre = middleOf(home);
    addEventListener("scroll", () => (this.scrolled = performance.now()), { passive: true });
  }

  x(metres) {
    return this.width / 2 + (metres - this.centre[0]) * this.scale;
  }

  y(metres) {
    return this.height / 2 - (metres - this.centre[1]) * this.scale;
  }

  metresAt(x, y) {
    const { centre, width, height, scale } = this;
    return [centre[0] + (x - width / 2) / scale, centre[1] - (y - height / 2) / scale];
  }

  sees(other) {
    const { box } = this;
    return other[2] >= box[0] && other[3] >= box[1] && other[0] <= box[2] && other[1] <= box[3];
  }

  fitting([west, south, east, north]) {
    const room = (pixels, metres) => Math.max(pixels - 2 * MARGIN, 1) / Math.max(metres, 50);
    return Math.min(room(this.width, east - west), room(this.height, north - south));
  }

  set(changes) {
    Object.assign(this, changes);
    const { all, centre } = this;
    this.zoom = this.allowed(this.zoom);
    this.scale = this.zoom * this.fitting(this.home);
    this.centre = [clamp(centre[0], all[0], all[2]), clamp(centre[1], all[1], all[3])];
    const spare = MARGIN + 30 * this.scale;
    const [left, right] = [-spare, this.width + spare];
    this.box = [...this.metresAt(left, this.height + spare), ...this.metresAt(right, -spare)];
    this.version++;
    this.onchange();
  }

  allowed(zoom) {
    const whole = this.fitting(this.home);
    return clamp(zoom, this.fitting(this.all) / whole, CLOSEST / whole);
  }

  show(box, closest = Infinity) {
    const zoom = Math.min(this.fitting(box), closest) / this.fitting(this.home);
    this.set({ centre: middleOf(box), zoom });
  }

  // The point under that pixel stays where it is.
  zoomBy(factor, x = this.width / 2, y = this.height / 2) {
    const zoom = this.allowed(this.zoom * factor);
    const fixed = this.metresAt(x, y);
    this.set({ zoom, centre: fixed.map((m, i) => m + ((this.centre[i] - m) * this.zoom) / zoom) });
  }

  panBy(x, y) {
    this.set({ centre: [this.centre[0] - x / this.scale, this.centre[1] + y / this.scale] });
  }

  listenTo(canvas) {
    const pointers = new Map();
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    });
    canvas.addEventListener("lostpointercapture", (event) => pointers.delete(event.pointerId));
    canvas.addEventListener("pointermove", ({ pointerId, offsetX: x, offsetY: y }) => {
      const before = pointers.get(pointerId);
      if (!before) return;
      const other = [...pointers.values()].find((point) => point !== before);
      pointers.set(pointerId, [x, y]);
      if (!other) return this.panBy(x - before[0], y - before[1]);
      const apart = (point) => Math.hypot(point[0] - other[0], point[1] - other[1]) || 1;
      this.zoomBy(apart([x, y]) / apart(before), ...other);
    });
    canvas.addEventListener("dblclick", (event) => this.zoomBy(2, event.offsetX, event.offsetY));
    canvas.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
  }

  // A map as large as the window must not trap a reader who is only scrolling past it.
  wheel(event) {
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
    const factor = 2 ** clamp(-pixels / 300, -0.6, 0.6);
    const passing = performance.now() - this.scrolled < SCROLLING;
    if (
      !event.ctrlKey &&
      (passing || (this.allowed(this.zoom * factor) === this.zoom && factor < 1))
    )
      return;
    event.preventDefault();
    this.zoomBy(factor, event.offsetX, event.offsetY);
  }
}

function middleOf([west, south, east, north]) {
  return [(west + east) / 2, (south + north) / 2];
}
