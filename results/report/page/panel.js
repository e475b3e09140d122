"use strict";

// One strategy's run, and the panel that shows it.

const NEAR = 8; // pixels from the pointer to what it describes

function clock(time) {
  const seconds = Math.floor(time);
  return `${Math.floor(seconds / 60)} min ${String(seconds % 60).padStart(2, "0")} s`;
}

// The direction in which a gate's disc hides least: back along its road, and to the kerb.
function outwardsFrom({ x, y }, { roads, side }) {
  const far = ({ points }) => Math.hypot(points.at(-1)[0] - x, points.at(-1)[1] - y);
  const road = roads.reduce((best, other) => (far(other) < far(best) ? other : best));
  const [, , east, north] = road.at(road.length);
  return [0.6 * side * north - 0.8 * east, -0.6 * side * east - 0.8 * north];
}

// What results/report/netmap.py and replay.py give of a run, by time.
class Run {
  constructor(data, reels, town, onready) {
    Object.assign(this, data);
    this.lights = data.lights && new Map(Object.entries(data.lights));
    this.film = reels.length ? new Film(reels, town.streets, this.lights, onready) : null;
    for (const gate of this.gates) gate.outwards = outwardsFrom(gate, town);
  }

  // The series' latest value, if it has one yet.
  valueOf({ times, values }, time) {
    return values[latest(times, time)];
  }

  totalsAt(time) {
    const counts = this.valueOf(this.totals, time) ?? [0, 0, 0];
    const parts = this.totals.names.map((name, i) => `${counts[i].toLocaleString("en")} ${name}`);
    if (this.lock && time >= this.lock.time) parts.push(`locked since ${clock(this.lock.time)}`);
    if (time > this.end) parts.push(`ended at ${clock(this.end)}`);
    return parts.join(", ");
  }
}

class Panel {
  constructor(root, replay) {
    Object.assign(this, { root, replay, choice: root.querySelector("select"), moves: [] });
    const canvas = root.querySelector("canvas");
    this.sheet = new Sheet(replay.view, false, canvas);
    this.backdrop = new Sheet(replay.view, false);
    replay.view.listenTo(canvas);
    const point = (pointer) => {
      this.pointer = pointer;
      replay.redraw();
    };
    canvas.onpointermove = canvas.onpointerdown = (event) => point([event.offsetX, event.offsetY]);
    canvas.onpointerleave = (event) => event.pointerType === "touch" || point(null);
  }

  get run() {
    return this.replay.runs[this.choice.value];
  }

  // Returns false, and leaves the map as it was, while the vehicles are being unpacked.
  draw(now) {
    const { run, sheet } = this;
    const { lights, layers, view } = this.replay;
    const time = Math.min(now, run.end);
    const filmed = layers.vehicles && run.film?.covers(time);
    const moves = filmed ? run.film.at(time) : [];
    if (!moves) return false;
    this.moves = moves;
    const cycle = run.valueOf(run.cycles, time) ?? { limited: [], closing: [] };
    const percent = run.valueOf(run.occupancy, time) ?? [];
    const coloured = layers.occupancy || (layers.vehicles && !filmed);
    const behind = run.valueOf(run.behind, time) ?? run.gates.map(() => 0);
    this.drawBackdrop(cycle, coloured && percent, behind);
    sheet.begin();
    sheet.lay(this.backdrop);
    if (run.lights) {
      const states = [...run.lights].map(([signal, changes]) => [
        signal,
        run.valueOf(changes, time),
      ]);
      paintLights(sheet, lights, new Map(states));
    }
    paintVehicles(sheet, moves);
    if (run.lock && time >= run.lock.time) paintLock(sheet, run.lock.ring);

    this.coloured = coloured;
    this.say(".totals", run.totalsAt(now));
    this.say(".pointed", this.pointer ? this.describe(time, behind, cycle) : "");
    this.root.querySelector("canvas").style.touchAction = view.zoom > 1.01 ? "none" : "pan-y";
    return true;
  }

  say(selector, text) {
    const line = this.root.querySelector(selector);
    if (line.textContent !== text) line.textContent = text;
  }

  // It changes far less often than the vehicles move.
  drawBackdrop({ limited, closing }, percent, behind) {
    const { backdrop, run } = this;
    const { town, roads, names, view, mostBehind } = this.replay;
    const places = limited.map(([place]) => place);
    if (!backdrop.begin([names.key, this.choice.value, places, closing, percent, behind].join(" ")))
      return;
    backdrop.context.fillStyle = COLOURS.ground;
    backdrop.context.fillRect(0, 0, view.width, view.height);
    const links = new Set(
      places.flatMap((place) => run.places[place].links.map((k) => town.links[k])),
    );
    backdrop.stroke(links, COLOURS.protected, Math.max(18, 45 * view.scale), { lineCap: "round" });
    backdrop.lay(roads);
    if (!run.lights) for (const { x, y } of town.junctions) backdrop.disc([x, y], 2.5, "#aab4bf");
    if (percent) paintOccupancy(backdrop, town, percent);
    backdrop.lay(names);
    paintGates(backdrop, run.gates, behind, closing, mostBehind);
  }

  describe(time, behind, { limited }) {
    const { run } = this;
    const { town, view, shown } = this.replay;
    const [x, y] = view.metresAt(...this.pointer);
    const nearest = (things, distance, metres = 0) => {
      let [best, least] = [undefined, Math.max(NEAR / view.scale, metres)];
      for (const thing of things) {
        const far = distance(thing);
        if (far < least) [best, least] = [thing, far];
      }
      return best;
    };
    const toPoint = (point) => (point ? Math.hypot(point[0] - x, point[1] - y) : Infinity);
    const toPlace = (place) => toPoint([place.x, place.y]);
    const toBody = (move) => {
      const [front, { length }] = [move.point(0), move.kind];
      return toPoint(front) > length + NEAR
        ? Infinity
        : new Line([front, move.point(length)]).distanceTo(x, y);
    };
    const move = view.scale >= DETAIL && nearest(this.moves, toBody, 1.5);
    if (move) return `Vehicle ${move.name}: about ${Math.round(3.6 * move.speed)} km/h`;
    const gate = nearest(run.gates, ({ disc }) => toPoint(disc));
    if (gate) return `Gate ${gate.id}: ${behind[run.gates.indexOf(gate)]} behind it, moving or not`;
    const junction = nearest(town.junctions, toPlace, 6);
    if (junction)
      return [`Signal ${junction.id}`, junction.streets.join(" / ")].filter(Boolean).join(": ");

    const toLine = (line) => (view.sees(line.box) ? line.distanceTo(x, y) : Infinity);
    const edge = nearest(town.streets?.lanes ?? [], toLine, 2)?.edge;
    const lines =
      edge && !edge.inside
        ? [`${edge.name || "Edge"} ${edge.name ? `(${edge.id})` : edge.id}`]
        : [];
    const link = town.links.indexOf(nearest(town.links, toLine, 5));
    if (link >= 0) {
      const share = (other) => (other.valueOf(other.occupancy, time)?.[link] ?? 0) / 100;
      const shares = shown.map((panel) => `${panel.run.label} ${share(panel.run).toFixed(2)}`);
      lines.push(`Link ${town.links[link].id}, occupancy: ${shares.join("; ")}`);
      for (const [place, vehicles, limit] of limited) {
        const { name, links } = run.places[place];
        if (links.includes(link)) lines.push(`In ${name}: ${vehicles} vehicles, limit ${limit}`);
      }
    }
    return lines.join("\n");
  }
}
