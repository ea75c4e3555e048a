// Names as a glyph of text, which Bokeh never reads as markup or TeX.
const NAME_GLYPH = {
  ...fields("x", "y", "text", "text_color"),
  text_font_size: "11px", text_align: "center", text_baseline: "middle",
  background_fill_color: "white", background_fill_alpha: 0.7, padding: 1,
};
const KNOWN_NAME_COLOUR = "#006b4e";

// The names on one plot as it is now zoomed. One that would cover another is left out.
class Names {
  constructor(frame) {
    Object.assign(this, { frame, taken: [], data: { x: [], y: [], text: [], text_color: [] } });
  }

  // The points of a line that are in view, each with its place in pixels.
  inView({ x, y }) {
    const { x_scale, y_scale, bbox } = this.frame;
    return x
      .map((_, i) => ({ x: x[i], sx: x_scale.compute(x[i]), sy: y_scale.compute(y[i]) }))
      .filter(({ sx, sy }) => sx > bbox.left + 22 && sx < bbox.right - 50 && sy > bbox.top + 10 && sy < bbox.bottom - 10);
  }

  // At the first of these places that is free.
  write(text, text_color, places, above = 0) {
    const half = 3.3 * text.length + 3;
    const place = places.find(({ sx, sy }) =>
      this.taken.every(([x, y, other]) => Math.abs(sx - x) > half + other || Math.abs(sy - above - y) > 15));
    if (!place) return;
    this.taken.push([place.sx, place.sy - above, half]);
    const entry = { x: place.x, y: this.frame.y_scale.invert(place.sy - above), text, text_color };
    for (const key in this.data) this.data[key].push(entry[key]);
  }

  along(line, text, colour) {
    const points = this.inView(line);
    const places = [0.5, 0.25, 0.75, 0].map((share) => points[Math.floor(share * points.length)]);
    if (points.length) this.write(text.slice(0, 28), colour, places, 11);
  }
}

// Call `act` once a plot has come to rest after a zoom or a change of size.
function whenSettled(plot, act) {
  let timer;
  const later = () => {
    clearTimeout(timer);
    timer = setTimeout(act, 60);
  };
  for (const part of [plot.x_range, plot.y_range, plot.properties.inner_width]) part.change.connect(later);
}
