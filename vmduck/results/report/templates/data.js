// What `packing.py` stored under this key, or null. JSON's null is NaN again.
async function unpacked(key) {
  const element = document.getElementById(`data-${key}`);
  if (!element) return null;
  const text = atob(element.textContent), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return withNaN(await new Response(stream).json());
}

function withNaN(value) {
  if (value === null) return NaN;
  if (typeof value === "object") for (const key of Object.keys(value)) value[key] = withNaN(value[key]);
  return value;
}

// Bokeh's way to name a column of a source, for each of these arguments.
const fields = (...names) => Object.fromEntries(names.map((name) => [name, { field: name }]));

// Names as a glyph of text, which Bokeh never reads as markup or TeX.
const NAME_STYLE = {
  text_font_size: "11px", text_align: "center", text_baseline: "middle",
  background_fill_color: "white", background_fill_alpha: 0.7, padding: 1,
};
