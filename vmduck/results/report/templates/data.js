// What `packing.py` stored under this key, or null.
async function unpacked(key) {
  const element = document.getElementById(`data-${key}`);
  if (!element) return null;
  const text = atob(element.textContent), deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  let at = bytes.indexOf(10) + 1;
  return JSON.parse(new TextDecoder().decode(bytes.subarray(0, at)), (_, value) => {
    if (!value?.column) return value;
    const [count, width] = value.column;
    return columnFrom(bytes.subarray(at, (at += count * width)), ...value.column);
  });
}

function columnFrom(bytes, count, width, decimals, gaps) {
  const values = [], missing = new Set(gaps);
  for (let i = 0, whole = 0n; values.length < count + gaps.length; ) {
    if (missing.has(values.length)) {
      values.push(NaN);
      continue;
    }
    let folded = 0n;
    for (let k = width - 1; k >= 0; k--) folded = (folded << 8n) | BigInt(bytes[k * count + i]);
    whole = BigInt.asIntN(64, whole + ((folded >> 1n) ^ -(folded & 1n)));
    values.push(decimals === null ? `${whole}` : Number(whole) / 10 ** decimals);
    i++;
  }
  return values;
}

// Bokeh's way to name a column of a source, for each of these arguments.
const fields = (...names) => Object.fromEntries(names.map((name) => [name, { field: name }]));
