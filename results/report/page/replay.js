"use strict";

// The replay: one or two panels, on one clock and with one view.

const FOUND_SCALE = 4; // pixels per metre at a junction that was searched for
const LONGEST_FRAME = 0.25; // seconds; after a longer wait the clock does not leap

function element(parent, tag, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

function townOf({ side, roads, links, junctions, streets: lanes }) {
  const streets = lanes && new Streets(lanes);
  const places = new Map(
    [...(streets?.junctions() ?? []), ...junctions].map((place) => [place.id, place]),
  );
  return {
    side,
    streets,
    roads: roads.map((shape) => new Line(shape)),
    links: links.map(({ id, shape }) => Object.assign(new Line(shape), { id })),
    junctions: [...places.values()].map((place) => ({
      ...place,
      streets: streets?.namesAt(place.id) ?? [],
    })),
  };
}

// The box round everything, and the one to start with: long roads up to the gates, or far from
// any signal, would leave the town itself small.
function boxesOf({ roads, links, junctions }, runs) {
  const core = [...junctions, ...runs.flatMap((run) => run.gates)].map(({ x, y }) => [x, y]);
  const all = boxOf([...roads, ...links].flatMap((line) => line.points).concat(core));
  if (core.length < 2) return [all, all];
  const inner = boxOf(core);
  const reach = Math.max(120, (inner[2] - inner[0]) / 6, (inner[3] - inner[1]) / 6);
  const home = inner.map((m, i) =>
    i < 2 ? Math.max(m - reach, all[i]) : Math.min(m + reach, all[i]),
  );
  return [home, all];
}

class Replay {
  constructor(root, data, reels) {
    Object.assign(this, { root, time: data.focus, town: townOf(data) });
    const redraw = () => this.redraw();
    this.runs = data.runs.map((run, i) => new Run(run, reels[i], this.town, redraw));
    this.end = Math.max(...this.runs.map((run) => run.end));
    const behind = this.runs.flatMap((run) => run.behind.values.flat());
    this.mostBehind = behind.reduce((a, b) => Math.max(a, b), 50);
    this.view = new View(...boxesOf(this.town, this.runs), redraw);
    [this.roads, this.names] = [new Sheet(this.view, true), new Sheet(this.view, true)];
    this.panels = [...root.querySelectorAll(".panel")].map((box) => new Panel(box, this));
    this.addChoices();
    this.addControls();
    this.addSearch();
    this.addKey();
    this.arrange();
    new ResizeObserver(() => this.measure()).observe(this.panels[0].sheet.canvas);
    new IntersectionObserver(([seen]) => seen.isIntersecting || this.play(false)).observe(root);
  }

  part(name) {
    return this.root.querySelector(`.${name}`);
  }

  addChoices() {
    this.panels.forEach(({ choice }, i) => {
      this.runs.forEach((run, k) => (element(choice, "option", run.label).value = k));
      choice.value = Math.min(i, this.runs.length - 1);
      choice.disabled = this.runs.length === 1;
      choice.onchange = () => this.arrange();
    });
    this.part("both").checked = this.runs.length > 1;
    this.part("both").parentElement.hidden = this.runs.length === 1;
    this.part("both").onchange = () => this.arrange();
    const filmed = this.runs.some((run) => run.film);
    Object.assign(this.part("vehicles"), { checked: filmed, disabled: !filmed });
    this.part("occupancy").checked = !filmed;
    for (const layer of ["vehicles", "occupancy", "names"])
      this.part(layer).onchange = () => this.redraw();
  }

  addControls() {
    const { root, view } = this;
    const slider = Object.assign(this.part("time"), { max: Math.ceil(this.end) });
    slider.oninput = () => this.seek(Number(slider.value));
    const clicks = {
      play: () => this.play(!this.playing),
      closer: () => view.zoomBy(2),
      further: () => view.zoomBy(0.5),
      whole: () => view.show(view.home),
      screen: () =>
        document.fullscreenElement ? document.exitFullscreen() : root.requestFullscreen(),
    };
    for (const [name, action] of Object.entries(clicks)) this.part(name).onclick = action;
    this.part("screen").hidden = !document.fullscreenEnabled;
    const keys = {
      " ": clicks.play,
      "+": clicks.closer,
      "-": clicks.further,
      0: clicks.whole,
      ArrowLeft: () => this.seek(this.time - 5),
      ArrowRight: () => this.seek(this.time + 5),
    };
    this.part("panels").onkeydown = (event) => {
      const plain =
        event.target.tagName === "CANVAS" && !(event.ctrlKey || event.metaKey || event.altKey);
      if (!plain || !keys[event.key]) return;
      event.preventDefault();
      keys[event.key]();
    };
  }

  addSearch() {
    const { junctions, streets } = this.town;
    const places = new Map();
    const add = (name, points) => places.set(name, (places.get(name) ?? []).concat(points));
    for (const junction of junctions) {
      for (const name of new Set([junctionName(junction), junction.id]))
        add(name, [[junction.x, junction.y]]);
    }
    for (const { name, lanes } of streets?.edges ?? []) if (name) add(name, lanes[0].points);
    for (const { label, lock } of this.runs) if (lock) add(`The lock under ${label}`, lock.ring);
    const [search, list] = [this.part("search"), this.root.querySelector("datalist")];
    const names = [...places.keys()].sort();
    for (const name of names) element(list, "option").value = name;
    search.onchange = () => {
      const typed = search.value.trim().toLowerCase();
      const name =
        names.find((n) => n.toLowerCase() === typed) ??
        names.find((n) => n.toLowerCase().includes(typed));
      const points =
        places.get(name) ??
        streets?.edges.find(({ id }) => id === search.value.trim())?.lanes[0].points;
      search.setAttribute("aria-invalid", !points);
      if (typed && points) this.view.show(boxOf(points), FOUND_SCALE);
    };
  }

  addKey() {
    const some = (test) => this.runs.some(test);
    const group = (kind, title, entries) => {
      const own = element(this.part("key"), "span", title);
      own.className = `of-${kind}`;
      for (const [shape, text, colour] of entries) {
        const entry = element(own, "span");
        Object.assign(element(entry, "i"), { className: shape }).style.background = colour;
        entry.append(text);
      }
    };
    const plain = (classes) => classes.map(([, text, colour]) => ["", text, colour]);
    group("vehicles", "Vehicles", plain(SPEEDS));
    group("occupancy", "Share of a link that is full", plain(OCCUPANCIES));
    if (some((run) => run.lights))
      group(
        "lights",
        "Lights",
        LIGHTS.map(([, ...rest]) => ["bar", ...rest]),
      );
    const marks = [
      ["disc", "vehicles behind a gate", COLOURS.gate, some((run) => run.gates.length)],
      [
        "disc closing",
        "gate that closes in this cycle",
        "none",
        some((run) => run.cycles.values.some((c) => c.closing.length)),
      ],
      ["", "protected place", COLOURS.protected, some((run) => run.places.length)],
      ["disc lock", "where it locked", "none", some((run) => run.lock)],
    ];
    group(
      "marks",
      "",
      marks.filter((mark) => mark[3]),
    );
  }

  // Behind the slider: each shown run's vehicles that are on their way or waiting.
  arrange() {
    this.shown = this.panels.slice(0, this.part("both").checked ? 2 : 1);
    this.panels[1].root.hidden = this.shown.length < 2;
    const loads = this.shown.map(({ run }) =>
      run.totals.values.map(([, on, waiting]) => on + waiting),
    );
    const highest = loads.flat().reduce((a, b) => Math.max(a, b), 1);
    this.panels.forEach(({ root, run }, i) => {
      root.querySelector("i").style.background = run.colour;
      root.querySelector("canvas").setAttribute("aria-label", `The traffic under ${run.label}`);
      const points = loads[i]?.map(
        (n, k) => `${run.totals.times[k] / this.end},${1 - n / highest}`,
      );
      const curve = this.root.querySelectorAll("polyline")[i];
      curve.setAttribute("points", points?.join(" ") ?? "");
      curve.style.stroke = run.colour;
    });
    this.measure();
  }

  measure() {
    const { clientWidth: width, clientHeight: height } = this.panels[0].sheet.canvas;
    if (width && height) this.view.set({ width, height });
  }

  seek(time) {
    this.time = clamp(time, 0, this.end);
    this.redraw();
  }

  play(playing) {
    if (playing && this.time >= this.end) this.time = 0;
    Object.assign(this, { playing, drawn: null });
    this.part("play").textContent = playing ? "Pause" : "Play";
    this.redraw();
  }

  // At most once for each of the screen's frames.
  redraw() {
    this.root.setAttribute("aria-busy", true);
    this.asked ||= requestAnimationFrame((now) => {
      this.asked = 0;
      if (this.playing && this.drawn) {
        const seconds = Math.min((now - this.drawn) / 1000, LONGEST_FRAME);
        this.time = Math.min(this.end, this.time + seconds * this.part("speed").value);
      }
      const whole = this.view.width > 0 && this.draw();
      this.drawn = whole ? now : null;
      if (this.playing && this.time >= this.end) this.play(false);
      else if (this.playing) this.redraw();
      if (!this.asked || this.playing) this.root.setAttribute("aria-busy", !whole);
    });
  }

  draw() {
    const { roads, names, town, view } = this;
    const on = (name) => this.part(name).checked;
    this.layers = { vehicles: on("vehicles"), occupancy: on("occupancy") };
    if (roads.begin(view.version)) {
      paintRoads(roads, town);
      this.lights = town.streets ? lightsIn(view, town.streets) : [];
    }
    if (names.begin(`${view.version} ${on("names")}`)) {
      if (on("names"))
        paintNames(
          names,
          town,
          this.runs.flatMap((run) => run.gates),
        );
      paintScale(names);
    }
    const drawn = this.shown.map((panel) => panel.draw(this.time));
    this.part("time").value = Math.floor(this.time);
    this.root.querySelector("output").value = clock(this.time);
    this.part("of-vehicles").hidden = !this.layers.vehicles;
    this.part("of-occupancy").hidden = !this.shown.some((panel) => panel.coloured);
    return drawn.every(Boolean);
  }
}

for (const root of document.querySelectorAll(".replay")) {
  const { map, reels } = JSON.parse(root.querySelector("script").textContent);
  unpack(map).then((bytes) => (root.replay = new Replay(root, parse(bytes), reels)));
}
