// Okabe and Ito's (2008) colours, as in `style.py`.
const LABEL_COLOURS = { known: "#0072b2", extension: "#56b4e9", "position-only": "#e69f00", new: "#c2307f" };
const NO_VALUE = "#7b8490", STREAM_COLOUR = "#d55e00";
const GRID_STEPS = [1, 2, 5, 10, 15, 30, 60]; // deg
const MOST_NAMES = 40;
const ROOMY = 60; // results: more are drawn thinner

// A colour for each candidate, and the entries of a key to them: [words, CSS of the sample].
function colouring(by) {
  if (by === "label") {
    const key = Object.entries(LABEL_COLOURS).map(([words, colour]) => [words, { color: colour }]);
    return [(row) => LABEL_COLOURS[row.label] ?? NO_VALUE, key];
  }
  const candidates = resultRows.map((row) => row.dataset).filter((row) => row.layer === "candidate");
  const values = candidates.map((row) => +row[by]).filter((value) => value > 0);
  if (!values.length) return [() => NO_VALUE, []];
  const low = Math.min(...values), high = Math.max(...values);
  // The palest of viridis would be lost on the searched sky.
  const palette = Bokeh.Palettes.Viridis256.slice(0, 215).map((c) => `#${(c >>> 8).toString(16).padStart(6, "0")}`);
  const share = (value) => Math.log(value / low) / (Math.log(high / low) || 1);
  const scale = { background: `linear-gradient(to right, ${palette.filter((_, i) => i % 20 === 0)})` };
  const key = [[low.toFixed(1)], [high.toFixed(1) + (by === "distance" ? " kpc" : ""), scale]];
  if (values.length < candidates.length) key.push(["unknown", { color: NO_VALUE }]);
  return [(row) => palette[Math.round(share(+row[by]) * (palette.length - 1))] ?? NO_VALUE, key];
}

function showKey(entries) {
  document.getElementById("colours").replaceChildren(...entries.map(([words, style]) => {
    const entry = document.createElement("span"), sample = document.createElement("i");
    sample.className = style?.background ? "key scale" : "key";
    Object.assign(sample.style, style);
    entry.append(...(style ? [sample] : []), words);
    return entry;
  }));
}

// Lines, each with an x and a y, as the columns of one source.
function columnsOf(lines, ...others) {
  const column = (name) => lines.map((line) => line[name]);
  return { xs: column("x"), ys: column("y"), ...Object.fromEntries(others.map((name) => [name, column(name)])) };
}

class SkyMap {
  static async drawn(element, form) {
    const map = new SkyMap(await unpacked("sky"), form);
    map.view = await Bokeh.Plotting.show(map.plot, element);
    await map.view.ready;
    map.fit();
    return map;
  }

  constructor(frames, form) {
    Object.assign(this, { frames, form, layers: {}, opened: null });
    const wheel = new Bokeh.WheelZoomTool({ zoom_on_axis: false });
    this.plot = Bokeh.Plotting.figure({
      name: "map", sizing_mode: "stretch_both", x_range: [0, 1], y_range: [0, 1], min_border: 0,
      x_axis_type: null, y_axis_type: null, outline_line_color: null, toolbar_inner: true,
      tools: ["pan", wheel, "zoom_in", "zoom_out", "reset", "save"], toolbar_location: "right",
    });
    Object.assign(this.plot.toolbar, { logo: null, active_scroll: wheel });
    const lines = fields("xs", "ys"), points = fields("x", "y");
    const styled = { ...lines, ...fields("line_color", "line_width", "line_alpha") };
    this.add("searched", "multi_polygons", { ...lines, fill_color: "#fbf3d9", line_color: "#c9b574" });
    this.add("stars", "scatter", { ...points, size: 1.5, fill_color: "#b9bec6", line_color: null });
    this.add("rims", "multi_line", { ...lines, line_color: "#b9bec6", line_dash: "dotted" });
    this.add("grid", "multi_line", { ...lines, line_color: "#d3d8de", line_width: 0.7 });
    this.add("known", "multi_line", { ...lines, line_color: "#009e73", line_dash: "dashed", line_alpha: 0.7 });
    this.add("objects", "scatter", { ...points, marker: "diamond", size: 9, fill_alpha: 0, line_color: "#1f2933" });
    this.add("results", "multi_line", styled);
    this.add("names", "text", NAME_GLYPH);
    for (const [layers, tooltips] of [
      [["results"], [["Result", "@about"], ["Significance", "@significance"]]],
      [["known", "objects"], [["Known", "@name"]]],
    ]) {
      const renderers = layers.map((name) => this.layers[name]);
      this.plot.add_tools(new Bokeh.HoverTool({ renderers, tooltips, line_policy: "interp", visible: false }));
    }
    this.plot.on_event("tap", ({ sx, sy }) => this.open(sx, sy));
    this.plot.on_event("reset", () => this.fit());
    whenSettled(this.plot, () => this.view && this.annotate());
    for (const side of ["inner_width", "inner_height"]) {
      this.plot.properties[side].change.connect(() => setTimeout(() => this.view && this.fit(this.limits)));
    }
    this.update();
  }

  add(name, glyph, style) {
    const columns = Object.values(style).flatMap((value) => (value?.field ? [[value.field, []]] : []));
    const source = new Bokeh.ColumnDataSource({ data: Object.fromEntries(columns) });
    this.layers[name] = this.plot[glyph]({ ...style, source });
    this.layers[name].name = name;
  }

  fill(name, data) {
    this.layers[name].data_source.data = data;
  }

  get limits() {
    const { x_range: x, y_range: y } = this.plot;
    return [[x.start, y.start], [x.end, y.end]];
  }

  // Show at least these limits, at one scale in both directions.
  fit([[x0, y0], [x1, y1]] = this.frame.limits) {
    const { width, height } = this.view.frame.bbox;
    const scale = Math.max((x1 - x0) / width, (y1 - y0) / height) / 2;
    this.plot.x_range.setv({ start: (x0 + x1) / 2 - scale * width, end: (x0 + x1) / 2 + scale * width });
    this.plot.y_range.setv({ start: (y0 + y1) / 2 - scale * height, end: (y0 + y1) / 2 + scale * height });
  }

  // Follow the form.
  update() {
    const { form } = this, frame = this.frames[form.frame.value];
    if (frame !== this.frame) {
      this.frame = frame;
      const rings = (axis) => [frame.searched.map((part) => part.map((ring) => ring[axis]))];
      this.fill("searched", { xs: rings("x"), ys: rings("y") });
      this.fill("known", columnsOf(frame.known, "name"));
      this.fill("rims", columnsOf(frame.rims));
      for (const name of ["stars", "objects"]) this.fill(name, frame[name]);
      if (this.view) this.fit();
    }
    for (const name of ["searched", "known", "objects"]) this.layers[name].visible = form[name].checked;
    const [colourOf, key] = colouring(form.colour.value);
    const styles = { candidate: [2.5, 1], stream: [6, 0.35], weak: [1.5, 0.4] };
    const rows = filtered(form), weight = Math.max(Math.min(Math.sqrt(ROOMY / rows.length), 1), 0.5);
    this.shown = rows.map((row) => ({
      ...row, ...frame.results[row.key], significance: (+row.significance).toFixed(1),
      line_color: row.layer === "candidate" ? colourOf(row) : STREAM_COLOUR,
      line_width: weight * styles[row.layer][0] + 3 * (row.key === this.opened), line_alpha: styles[row.layer][1],
    }));
    const columns = ["key", "about", "significance", "line_color", "line_width", "line_alpha"];
    this.fill("results", columnsOf(this.shown.toReversed(), ...columns));
    showKey(key);
    if (this.view) this.annotate();
  }

  // Open the result under a click or a finger. A candidate wins over a stream that it covers.
  open(sx, sy) {
    const { x_scale, y_scale } = this.view.frame;
    let best = { distance: 14 };
    for (const { key, layer, x, y } of this.shown) {
      const u = x.map((value) => x_scale.compute(value) - sx), v = y.map((value) => y_scale.compute(value) - sy);
      for (let i = 1; i < u.length; i++) {
        const du = u[i - 1] - u[i], dv = v[i - 1] - v[i];
        const share = Math.min(Math.max(-(u[i] * du + v[i] * dv) / (du * du + dv * dv), 0), 1);
        const distance = Math.hypot(u[i] + share * du, v[i] + share * dv) + 4 * (layer !== "candidate");
        if (distance < best.distance) best = { distance, key };
      }
    }
    if (best.key) location.assign(`#${best.key}`);
  }

  // Choose the lines of the grid for this zoom, and write as many names as have room.
  annotate() {
    const { frame, form } = this, { bbox, y_scale } = this.view.frame;
    const perPixel = (this.plot.y_range.end - this.plot.y_range.start) / bbox.height;
    const finest = frame.graticule.some((line) => line.value % 5) ? 1 : 5;
    const step = GRID_STEPS.find((own) => own >= Math.max(70 * perPixel, finest)) ?? 60;
    const grid = frame.graticule.filter((line) => line.value % step === 0);
    this.fill("grid", columnsOf(grid));

    const names = new Names(this.view.frame);
    const [longitude, latitude] = form.frame.value === "galactic" ? ["l", "b"] : ["RA", "Dec"];
    for (const line of grid) {
      // Where the equator is in view, meridians are named on it. Else, near the lower edge.
      const points = names.inView(line), wanted = frame.whole && y_scale.compute(0) < bbox.height ? y_scale.compute(0) + 10 : bbox.height;
      points.sort(line.meridian ? (a, b) => Math.abs(a.sy - wanted) - Math.abs(b.sy - wanted) : (a, b) => a.sx - b.sx);
      const words = `${line.meridian ? longitude : latitude} ${line.value}°`.replace("-", "−");
      if (line.value || line.meridian || !frame.whole) names.write(words, "#7b8490", points.slice(0, 1));
    }
    const named = [
      ...this.shown.filter((row) => row.layer === "candidate").map((row) => [row, row.known ? `${row.name}: ${row.known}` : row.name, "#1f2933"]),
      ...this.shown.filter((row) => row.layer !== "candidate").map((row) => [row, row.name, "#b84f00"]),
      ...(form.known.checked ? frame.known : []).map((line) => [line, line.name, KNOWN_NAME_COLOUR]),
      ...(form.objects.checked ? frame.objects.name : []).map((name, i) => [{ x: [frame.objects.x[i]], y: [frame.objects.y[i]] }, name, "#5d6773"]),
    ];
    const most = names.taken.length + Math.min(MOST_NAMES, (bbox.width * bbox.height) / 12000);
    for (const entry of form.names.checked ? named : []) if (names.taken.length < most) names.along(...entry);
    this.fill("names", names.data);
  }
}
