// A result opens when the address names it, so the address is a link to share.
const page = { map: null, panels: null };

async function openResult() {
  const article = document.getElementById(location.hash.slice(1));
  if (article?.tagName === "DETAILS") article.open = true;
  if (article?.tagName !== "ARTICLE" || article.classList.contains("opened")) return;
  for (const element of document.querySelectorAll(".opened")) element.classList.remove("opened");
  article.classList.add("opened");
  resultRows.find((row) => row.dataset.key === article.id).classList.add("opened");
  await page.panels?.remove();
  const data = await unpacked(article.id);
  page.panels = data && new Panels(article, data);
  await page.panels?.ready;
  article.scrollIntoView();
  if (page.map) Object.assign(page.map, { opened: article.id }).update();
}

async function start() {
  const form = document.getElementById("view");
  if (form) {
    page.map = await SkyMap.drawn(document.getElementById("map"), form);
    form.addEventListener("input", () => page.map.update());
    form.addEventListener("submit", (event) => event.preventDefault());
  }
  await openResult();
}

for (const row of resultRows) {
  row.addEventListener("click", (event) => {
    if (!event.target.closest("a") && !`${getSelection()}`) row.querySelector("a").click();
  });
}
Bokeh.set_log_level("warn");
// One after another, however quickly the reader clicks.
page.ready = start();
addEventListener("hashchange", () => (page.ready = page.ready.then(openResult, openResult)));
