// The feeder's state at any time, replayed from the stored changes, and how the map shows it.

class History {
  constructor({ network, frames, damage }) {
    Object.assign(this, { network, frames, damage });
    const supplies = new Set(frames.flatMap((frame) => Object.keys(frame.supply ?? {})));
    const leaders = network.units.map((unit) => unit.name).filter((name) => supplies.has(name));
    this.colours = new Map([["dark", COLOUR.dark], ["faulted_zone", COLOUR.dark], ["grid", COLOUR.grid],
      ...leaders.map((name, number) => [name, PALETTE[number % PALETTE.length]])]);
    this.rewind();
  }

  rewind() {
    Object.assign(this, { time: -1, played: 0, volts: null, disconnected: new Set(), unitsKw: new Map() });
    this.supply = this.network.buses.map(() => "dark");
  }

  seek(time) {
    if (time < this.time) this.rewind();
    this.time = time;
    while (this.frames[this.played]?.time_s <= time) this.apply(this.frames[this.played++]);
    const faults = new Map();
    for (const [at, kind, name] of this.damage) {
      if (at <= time) faults.set(name, (faults.get(name) ?? 0) + (kind === "fault" ? 1 : -1));
    }
    this.faults = new Set([...faults.keys()].filter((name) => faults.get(name) > 0));
  }

  apply(frame) {
    for (const [supply, runs] of Object.entries(frame.supply ?? {})) {
      for (const [first, end] of runs) this.supply.fill(supply, first, end);
    }
    for (const name of frame.disconnected ?? []) this.disconnected.add(name);
    for (const name of frame.connected ?? []) this.disconnected.delete(name);
    for (const [name, kw] of Object.entries(frame.units_kw ?? {})) this.unitsKw.set(name, kw);
    if (frame.volts !== undefined) this.volts = frame.volts;
  }

  isOpen({ name }) {
    return this.disconnected.has(name) && !this.faults.has(name);
  }

  output({ name }) {
    const kw = this.unitsKw.get(name);
    return kw === null ? "no solution" : `${amount(kw ?? 0)} kW`;
  }

  describe({ bus, branch }) {
    const { buses, branches, loads, units, sources } = this.network;
    const condition = (name, otherwise) => (this.faults.has(name) ? "faulted" : this.disconnected.has(name) ? "open" : otherwise);
    if (bus === undefined) return `${branches[branch].name}: ${condition(branches[branch].name, branches[branch].switch ? "closed" : "intact")}`;
    const here = (elements) => elements.filter((each) => each.bus === bus).slice(0, 6);
    return [
      `Bus ${buses[bus].name} · ${supplyName(this.supply[bus])}`,
      ...here(sources).map(({ name }) => `${name}: ${condition(name, "in service")}`),
      ...here(units).map((unit) => `${unit.name}: ${this.faults.has(unit.name) ? "faulted" : this.output(unit)} of ${amount(unit.kw)} kW`),
      ...here(loads).map((load) => `load.${load.name}: ${amount(load.kw)} kW nominal${load.priority === 1 ? "" : `, priority ${load.priority}`}`),
    ].join("\n");
  }
}

function supplyName(supply) {
  return { dark: "Dark", faulted_zone: "Faulted zone", grid: "Fed by the grid" }[supply] ?? `Island: ${bare(supply)}`;
}

/** The layers and labels of the map, for the state that a history is in. */
function stateScene(history, crowded) {
  const { network, supply, colours, faults } = history;
  const [width, size] = crowded ? [1.2, 2.6] : [2.6, 4.2];
  const areas = new Map([...colours.keys()].map((name) => [name, { branches: [], loads: [] }]));
  const [open, closed, broken] = [[], [], []];
  network.branches.forEach((branch, number) => {
    if (faults.has(branch.name)) return broken.push(number);
    if (history.isOpen(branch)) return open.push(number);
    areas.get(supply[branch.buses[0]]).branches.push(number);
    if (branch.switch) closed.push(number);
  });
  if (!crowded) {
    const heaviest = largest(network.loads.map((load) => load.kw), 1e-9);
    for (const { bus, kw } of network.loads) areas.get(supply[bus]).loads.push({ bus, size: +(2.2 + 3.6 * Math.sqrt(Math.max(kw, 0) / heaviest)).toFixed(1) });
  }
  const present = new Set(supply);
  const isIsland = (name) => name.includes(".");
  const islands = [...colours.keys()].filter((name) => isIsland(name) && present.has(name));
  const listed = (name) => !isIsland(name) || islands.slice(0, 6).includes(name);
  const on = (numbers) => numbers.map((branch) => ({ branch }));
  const major = network.units.filter((unit) => unit.black_start);
  const minor = network.units.filter((unit) => !unit.black_start);
  const runs = (unit) => history.unitsKw.get(unit.name) || supply[unit.bus] === unit.name;
  const legendIf = (items, text) => (items.length ? text : undefined);
  const ringed = ({ bus }) => ({ bus, size: major.some((unit) => unit.bus === bus) ? 12.5 : size + 3.5 });
  const critical = network.loads.filter((load) => load.priority > 1).map(ringed);
  const crosses = [...on(broken), ...[...network.units, ...network.sources].filter(({ name }) => faults.has(name))];
  const layers = [
    ...islands.map((name) => ({ style: stroke(colours.get(name), crowded ? 7 : 17, { opacity: 0.2 }), branches: areas.get(name).branches })),
    { style: stroke(COLOUR.soft, 0.9, { "stroke-dasharray": "1 3" }), branches: open },
    ...[...areas].map(([name, { branches }]) => ({
      legend: listed(name) && (name !== "faulted_zone" || present.has(name)) ? supplyName(name) : undefined, branches,
      style: name === "faulted_zone" ? stroke("#8b949e", width, { "stroke-dasharray": `${1.4 * width} ${0.8 * width}`, "stroke-linecap": "butt" }) : stroke(colours.get(name), width),
    })),
    { style: stroke(COLOUR.fault, crowded ? width : 1.2), branches: broken },
    ...[...areas].map(([name, { loads }]) => ({ shape: "dot", style: solid(colours.get(name), "#fff", 0.8), marks: loads })),
    { legend: legendIf(critical, "Critical load"), shape: "dot", size: size + 3.5, style: stroke(COLOUR.ink, 1.2), marks: critical },
    { legend: "Closed switch", shape: "square", size: size - 0.6, style: solid(COLOUR.ink), marks: on(closed) },
    { legend: "Open", shape: "square", size, style: solid("#fff", COLOUR.ink, 1.3), marks: on(open) },
    { legend: legendIf(minor, "Unit running"), shape: "diamond", size: size + 1, style: solid("#f0e442", COLOUR.soft, 0.7), marks: minor.filter(runs) },
    { legend: legendIf(minor, "Unit idle"), shape: "diamond", size: size + 1, style: solid("#fff", COLOUR.soft, 0.7), marks: minor.filter((unit) => !runs(unit)) },
    { shape: "cross", size, style: stroke("#fff", size + 0.5), marks: crosses },
    { legend: "Fault", shape: "cross", size, style: stroke(COLOUR.fault, size / 1.8), marks: crosses },
    sourceLayer(network),
    { legend: legendIf(major, "Black-start unit"), shape: "diamond", size: 10, style: solid("#fff", COLOUR.ink, 1.5), marks: major },
    ...major.filter(runs).map((unit) => ({ shape: "diamond", size: 10, style: solid(colours.get(supply[unit.bus]), COLOUR.ink, 1.5), marks: [unit] })),
  ];
  const labels = major.slice(0, 30).map((unit) => ({ bus: unit.bus, text: bare(unit.name) + (runs(unit) ? ` ${history.output(unit)}` : "") }));
  return { layers, labels, describe: (place) => history.describe(place) };
}
