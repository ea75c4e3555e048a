// Sort a table by the heading that was clicked. Empty cells go last either way.
const words = new Intl.Collator("en", { numeric: true });
for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const table = heading.closest("table");
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of table.querySelectorAll("th")) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const compare = heading.classList.contains("n") ? (a, b) => a - b : words.compare;
    const value = (row) => {
      const cell = row.cells[heading.cellIndex];
      return cell.dataset.value ?? cell.textContent.trim();
    };
    const rows = [...table.tBodies[0].rows].map((row) => [value(row), row]);
    rows.sort(([a], [b]) => (a === "") - (b === "") || sign * compare(a, b));
    table.tBodies[0].append(...rows.map(([, row]) => row));
  });
}

const resultRows = [...document.querySelectorAll("#result-table tbody tr")];

// Hide the results that the form's layers and filters leave out, and return the others.
function filtered(form) {
  const wanted = form.words.value.trim().toLowerCase();
  for (const row of resultRows) {
    const own = row.dataset;
    row.hidden = !(
      form[own.layer].checked &&
      !(+own.significance < form.significance.valueAsNumber) &&
      ["label", "found_by", "verdict"].every((key) => !form[key]?.value || form[key].value === own[key]) &&
      `${own.name} ${own.about}`.toLowerCase().includes(wanted)
    );
  }
  const shown = resultRows.filter((row) => !row.hidden);
  form.shown.value = `Showing ${shown.length} of ${resultRows.length}`;
  return shown.map((row) => row.dataset);
}
