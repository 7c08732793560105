// An investment study's charts, and its purchases on the map.

const scaled = (value) => (value === null ? null : value / DATA.size);
/** How far an interval reaches above and below its mean. */
const reaches = (figures) => [1, 0].map((side) => figures.map(({ mean, interval }) => scaled(Math.abs((interval?.[side] ?? mean) - mean))));

function frontierChart() {
  const trace = (name, chosen, color, more) => {
    const [below, above] = reaches(chosen.map(({ saving }) => saving));
    return {
      name, x: chosen.map(({ cost }) => cost), y: chosen.map(({ loss }) => scaled(loss.mean)), cliponaxis: false,
      error_y: { array: above, arrayminus: below, symmetric: false, color, thickness: 1.2 }, textfont: { color },
      text: chosen.map(({ label }) => ` ${label} `), hoverinfo: "text",
      hovertext: chosen.map(({ label, options, saving }) => [`${label} saves ${amount(scaled(saving.mean))} ${DATA.unit}`, ...options.map(plain)].join("<br>")), ...more,
    };
  };
  const [frontier, rivals] = [false, true].map((rival) => DATA.portfolios.filter(({ label }) => (label === "Runner-up") === rival));
  return plot("frontier", [
    trace("Runner-up", rivals, PALETTE[1], { mode: "markers", marker: { color: PALETTE[1], size: 9, symbol: "diamond" } }),
    trace("The best found for its cost", frontier, COLOUR.grid, { mode: "lines+markers+text", textposition: "top right", line: { color: COLOUR.grid, width: 1.5 }, marker: { size: 9 } }),
  ], {
    height: 320, showlegend: true, shapes: [rule("x", DATA.budget, COLOUR.fault, "budget")],
    xaxis: axis("Cost", { range: [-0.03 * DATA.budget, 1.1 * DATA.budget] }), yaxis: axis(`Loss (${DATA.unit})`, { rangemode: "tozero", automargin: true }),
  });
}

function addsChart() {
  const ranked = [...DATA.purchases].sort((one, other) => other.saving.mean - one.saving.mean);
  const [array, arrayminus] = reaches(ranked.map(({ saving }) => saving));
  return plot("adds", [{
    type: "bar", orientation: "h", y: [...ranked.keys()], x: ranked.map(({ saving }) => scaled(saving.mean)), hoverinfo: "text",
    marker: { color: ranked.map(({ saving }) => (saving.verdict === "saves" ? COLOUR.grid : COLOUR.dark)) },
    error_x: { array, arrayminus, symmetric: false, color: COLOUR.ink, thickness: 1.2 },
    hovertext: ranked.map(({ option, saving }) => `${plain(option)}: ${amount(scaled(saving.mean))} ${DATA.unit}, ${saving.verdict}`),
  }], {
    height: 80 + 22 * Math.max(ranked.length, 3), margin: { l: 62, r: 12, t: 8, b: 42 }, shapes: [rule("x", 0, COLOUR.ink)],
    xaxis: axis(`Saving (${DATA.unit}); grey where it is not sure`),
    yaxis: axis("", { tickvals: [...ranked.keys()], ticktext: ranked.map(({ option }) => plain(option)), range: [ranked.length - 0.5, -0.5], automargin: true, separatethousands: false }),
  });
}

/** Each option's places as the map numbers them. Its new lines join the network, to be drawn only where it is bought. */
function locateOptions(network) {
  const [buses, branches] = [network.buses, network.branches].map((all) => new Map(all.map(({ name }, number) => [name, number])));
  return new Map(DATA.footprints.map(([name, { lines = [], units = [], ...named }]) => {
    const ends = lines.map((pair) => pair.map((bus) => buses.get(bus))).filter((pair) => !pair.includes(undefined));
    const places = Object.entries(named).flatMap(([kind, names]) => names.filter((each) => branches.has(each)).map((each) => ({ kind, branch: branches.get(each) })));
    return [name, [
      ...units.filter((bus) => buses.has(bus)).map((bus) => ({ kind: "units", bus: buses.get(bus) })),
      ...ends.map((pair) => ({ kind: "lines", branch: network.branches.push({ name, buses: pair, normally_open: true, offered: true }) - 1 })), ...places,
    ]];
  }));
}

function purchasesScene(network, located, { label, options, cost }, crowded) {
  const places = options.flatMap((option) => located.get(option).map((place) => ({ ...place, option })));
  const of = (kind) => places.filter((place) => place.kind === kind);
  const lines = (legend, kind, style) => ({ legend, style, branches: of(kind).map(({ branch }) => branch) });
  const today = (test) => [...network.branches.keys()].filter((branch) => !network.branches[branch].offered && test(network.branches[branch]));
  const wide = crowded ? 0.55 : 1;
  const layers = [
    lines("Trimmed", "trimmed", stroke("#9bdcc3", 12 * wide, { "stroke-linecap": "butt" })),
    { style: stroke(COLOUR.dark, crowded ? 0.8 : 2), branches: today((each) => !each.normally_open) },
    { legend: "Tie today", style: stroke(COLOUR.soft, 0.9, { "stroke-dasharray": "1 3" }), branches: today((each) => each.normally_open) },
    { legend: "Switch today", shape: "square", size: 3 * wide, style: solid("#fff", COLOUR.soft), marks: today((each) => each.switch).map((branch) => ({ branch })) },
    lines("Hardened", "hardened", stroke(COLOUR.grid, 4.5 * wide)),
    lines("Put underground", "underground", stroke(PALETTE[6], 4.5 * wide)),
    lines("New line", "lines", stroke(COLOUR.fault, 3, { "stroke-dasharray": "6 5" })),
    { legend: "New switch", shape: "square", size: 5.5, style: solid(COLOUR.fault), marks: of("switches") },
    { legend: "New unit", shape: "diamond", size: 12, style: solid(PALETTE[1]), marks: of("units") },
    { legend: "Critical load", shape: "dot", size: 4, style: solid(COLOUR.ink), marks: network.loads.filter(({ priority }) => priority > 1) },
    sourceLayer(network),
  ].filter((layer) => (layer.branches ?? layer.marks).length);
  const describe = ({ bus, branch }) => [
    ...(bus === undefined ? (network.branches[branch].offered ? [] : [network.branches[branch].name]) : [`Bus ${network.buses[bus].name}`]),
    ...places.filter((place) => place.bus === bus && place.branch === branch).map(({ option }) => `Bought: ${option}`),
  ].join("\n");
  const labels = options.flatMap((text) => {
    const own = located.get(text);
    return own.length ? [{ ...own[Math.floor(own.length / 2)], text }] : [];
  });
  return { title: `Portfolio: ${label}`, subtitle: `${options.length} bought, for ${amount(cost)}`, layers, labels, describe };
}

if (DATA.network) {
  const located = locateOptions(DATA.network);
  const map = new FeederMap("map", DATA.network);
  const menu = byId("portfolio");
  menu.append(...DATA.portfolios.map(({ label }) => element("option", { selected: label === "Best" }, label)));
  menu.onchange = () => map.show(purchasesScene(DATA.network, located, DATA.portfolios[menu.selectedIndex], map.crowded));
  menu.onchange();
}
Promise.all([frontierChart(), byId("adds") && addsChart()]).then(() => (document.body.dataset.ready = ""));
