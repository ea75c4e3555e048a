const STRIP_HEIGHTS = { counts: 85, positions: 180, distance: 85 }; // pixels
const SELECTED = "#e4007c";
const DRAG_TOOLS = {
  box: (renderers) => new Bokeh.BoxSelectTool({ renderers }),
  lasso: (renderers) => new Bokeh.LassoSelectTool({ renderers }),
  zoom: () => new Bokeh.BoxZoomTool(),
  pan: () => new Bokeh.PanTool(),
};
const STAR_FACTS = [
  ["source_id", "@source_id"], ["G", "@phot_g_mean_mag{0.00}"], ["BP − RP", "@bp_rp{0.00}"],
  ["μ", "@pmra{0.00}, @pmdec{0.00}"],
];

// A panel of `marks.py`, without its marks.
function emptyPlot(panel, options) {
  const plot = Bokeh.Plotting.figure({
    name: panel.name, sizing_mode: "stretch_width", height: 320, tools: [], toolbar_location: null,
    x_axis_label: [panel.x_label, panel.note].filter(Boolean).join(" · "), y_axis_label: panel.y_label,
    title: panel.title ?? null, outline_line_color: "#b9bec6", match_aspect: !!panel.equal,
    ...(panel.x_range && { x_range: panel.x_range }), ...(panel.y_range && { y_range: panel.y_range }), ...options,
  });
  for (const axis of [...plot.xaxes, ...plot.yaxes]) {
    axis.setv({ axis_label_text_font_style: "normal", axis_label_text_font_size: "12px", minor_tick_line_color: null });
  }
  plot.yaxes[0].ticker.desired_num_ticks = plot.height < 200 ? 3 : 6;
  for (const grid of [...plot.xgrids, ...plot.ygrids]) grid.visible = false;
  if (panel.title) plot.title.setv({ text_font_style: "normal", text_font_size: "13px" });
  if (panel.wraps) {
    const ticks = Array.from({ length: 13 }, (_, i) => 60 * i - 180);
    plot.xaxes[0].major_label_overrides = new Map(ticks.map((tick) => [tick, `${(tick + 360) % 360}`]));
    plot.xaxes[0].ticker = new Bokeh.FixedTicker({ ticks });
  }
  return plot;
}

function addMarks(plot, panel) {
  if (panel.image) addImage(plot, panel);
  const items = [];
  for (const { glyph, data, style, label } of panel.marks) {
    const source = new Bokeh.ColumnDataSource({ data });
    const renderer = plot[glyph]({ ...fields(...Object.keys(data)), ...style, source });
    if (label && panel.legend) items.push(new Bokeh.LegendItem({ label: { value: label }, renderers: [renderer] }));
  }
  if (items.length) {
    const style = { border_line_color: null, label_text_font_size: "11px", padding: 0, margin: 0, spacing: 8 };
    plot.add_layout(new Bokeh.Legend({ items, ncols: 3, location: "left", ...style }), "below");
  }
  return plot;
}

function addImage(plot, { image: { levels, shape, step, unit }, x_range: [left, right], y_range: [low, high] }) {
  const values = levels.map((level) => level * step);
  const image = [Bokeh.require("core/util/ndarray").ndarray(values, { dtype: "float32", shape })];
  const color_mapper = new Bokeh.LinearColorMapper({ palette: Bokeh.Palettes.Magma256, low: 0, nan_color: "#e4e7eb" });
  const source = new Bokeh.ColumnDataSource({ data: { image } });
  plot.image({ ...fields("image"), x: left, y: low, dw: right - left, dh: high - low, color_mapper, source });
  plot.add_layout(new Bokeh.ColorBar({ color_mapper, width: 10, padding: 4, title: unit, title_text_font_style: "normal" }), "right");
}

// The panels of one result. They share two sources of stars, so a selection shows in all of them.
class Panels {
  constructor(article, data) {
    const home = article.querySelector(".panels");
    home.replaceChildren(document.getElementById("panels").content.cloneNode(true));
    Object.assign(this, { article, data, form: home.querySelector("form"), plots: [], tools: [], boxes: [] });
    const { members, field } = data;
    members.alpha = members.probability.map((p) => 0.1 + 0.8 * p);
    this.members = new Bokeh.ColumnDataSource({ name: "members", data: members });
    this.field = new Bokeh.ColumnDataSource({ name: "field", data: field });
    this.likely = new Bokeh.BooleanFilter();

    const x_range = new Bokeh.Range1d({ start: data.strips[0].x_range[0], end: data.strips[0].x_range[1] });
    for (const panel of data.strips) {
      const last = panel === data.strips.at(-1), height = (STRIP_HEIGHTS[panel.name] ?? 115) + 40 * last;
      const borders = { min_border_left: 80, min_border_top: 4, min_border_bottom: 4 };
      const plot = this.show(panel, ".strips", { x_range, height, ...borders });
      plot.xaxes[0].visible = last;
    }
    for (const panel of data.squares) this.show(panel, ".panels .squares");
    for (const panel of data.orbit) this.show(panel, ".orbit", { height: 350 });

    const { form } = this;
    // On a touch screen a drag must scroll the page, until the reader chooses otherwise.
    if (matchMedia("(pointer: coarse)").matches) form.drag.value = "none";
    form.querySelector(".cut").hidden = members.probability.every((p) => p === 1);
    form.addEventListener("input", () => this.update());
    form.clear.addEventListener("click", () => this.reset());
    for (const source of [this.members, this.field]) source.selected.change.connect(() => this.count());
    this.update();
    // Plots can share a source only within one document.
    this.document = new Bokeh.Document({ roots: this.plots });
    this.ready = Bokeh.embed.add_document_standalone(this.document, home, this.boxes);
  }

  show(panel, where, options) {
    const box = this.article.querySelector(where).appendChild(document.createElement("div"));
    if (panel.blank) return Object.assign(box, { className: "blank note", textContent: `${panel.title}: ${panel.blank.toLowerCase()}` });
    const plot = emptyPlot(panel, options), stars = panel.stars ? this.addStars(plot, ...panel.stars) : [];
    const tools = Object.entries(DRAG_TOOLS).map(([name, tool]) => [name, tool(stars)]);
    plot.add_tools(...tools.map(([, tool]) => tool));
    this.tools.push([plot.toolbar, Object.fromEntries(tools)]);
    this.plots.push(addMarks(plot, panel));
    this.addNames(plot, panel.marks.filter((mark) => mark.name));
    this.boxes.push(box);
    return plot;
  }

  addNames(plot, marks) {
    if (!marks.length) return;
    const source = new Bokeh.ColumnDataSource({ name: "names", data: new Names().data });
    plot.text({ ...NAME_GLYPH, source });
    whenSettled(plot, async () => {
      const view = (await this.ready).find_one(plot);
      if (!view) return; // another result has been opened
      const names = new Names(view.frame);
      for (const { data, name } of marks) names.along(data, name, KNOWN_NAME_COLOUR);
      source.data = names.data;
    });
  }

  addStars(plot, x, y) {
    const place = { x: { field: x }, y: { field: y } }, size = this.data.members.alpha.length > 1500 ? 3 : 4.5;
    const looks = [
      [this.field, { size: 2.5, fill_color: "#b9bec6" }, []],
      [this.members, { size, fill_color: this.data.colour, fill_alpha: { field: "alpha" } }, [["probability", "@probability{0.000}"]]],
    ];
    return looks.map(([source, look, facts]) => {
      const style = { ...place, ...look, line_color: null };
      const renderer = plot.scatter({ ...style, source });
      renderer.nonselection_glyph = null;
      renderer.selection_glyph = new Bokeh.Scatter({ ...style, fill_color: SELECTED, fill_alpha: 1 });
      if (source === this.members) renderer.view.filter = this.likely;
      plot.add_tools(new Bokeh.HoverTool({ renderers: [renderer], tooltips: [...STAR_FACTS, ...facts], limit: 2 }));
      return renderer;
    });
  }

  // Follow the form.
  update() {
    const { form } = this, least = form.cut.valueAsNumber;
    this.likely.booleans = this.data.members.probability.map((p) => p >= least);
    form.least.value = least.toFixed(2);
    for (const [toolbar, tools] of this.tools) {
      toolbar.active_drag = tools[form.drag.value] ?? null;
      for (const [name, tool] of Object.entries(tools)) tool.active = name === form.drag.value;
    }
    this.count();
  }

  count() {
    const { members, field } = this.data, kept = this.likely.booleans;
    const own = [...this.members.selected.indices].filter((i) => kept[i]).map((i) => members.source_id[i]);
    const others = [...this.field.selected.indices].map((i) => field.source_id[i]);
    const chosen = own.length + others.length ? ` Selected: ${own.length} members and ${others.length} field stars.` : "";
    this.form.counted.value = `${kept.filter(Boolean).length} members shown.${chosen}`;
    this.article.querySelector(".ids").hidden = !chosen;
    this.article.querySelector("textarea").value = [...own, ...others].join(", ");
  }

  async reset() {
    const views = await this.ready;
    for (const plot of this.plots) views.get_one(plot).reset();
  }

  async remove() {
    await this.ready;
    this.document.clear();
    Bokeh.documents.splice(Bokeh.documents.indexOf(this.document), 1);
    for (const box of this.article.querySelectorAll(".panels, .orbit")) box.replaceChildren();
  }
}
