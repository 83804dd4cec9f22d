// The fleet page's table: search, filters and sorting. The choice lives in the address, so Back returns to it.
(() => {
  "use strict";
  const table = document.getElementById("loops");
  if (!table) return;
  const form = document.getElementById("filters");
  const more = document.getElementById("more");
  const headers = [...table.tHead.rows[0].cells];
  const rows = [...table.tBodies[0].rows].map((element, rank) => ({
    element,
    rank,
    text: `${[...element.cells].map((cell) => cell.textContent).join(" ")} ${element.dataset.tags}`.toLowerCase(),
  }));
  const collator = new Intl.Collator("en", { numeric: true, sensitivity: "base" });
  let order = { column: 0, descending: false };
  let limit = Number(document.currentScript.dataset.firstRows);

  function filter() {
    const { search, action, area, finding } = form.elements;
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    let count = 0;
    for (const { element, text } of rows) {
      const { dataset } = element;
      element.hidden = !(
        (!action.value || dataset.action === action.value) &&
        (!area.value || dataset.area === area.value) &&
        (!finding.value || dataset.findings.split(" ").includes(finding.value)) &&
        words.every((word) => text.includes(word))
      );
      if (!element.hidden) element.classList.toggle("beyond", ++count > limit);
    }
    form.elements.count.value = count === rows.length ? "" : `${count} of ${rows.length} loops`;
    more.hidden = count <= limit;
    more.textContent = `Show all ${count}`;
  }

  function sort() {
    const { column, descending } = order;
    const numeric = "numeric" in headers[column].dataset;
    for (const row of rows) {
      const cell = row.element.cells[column];
      row.key = cell.dataset.key ?? cell.textContent.trim();
    }
    const compare = numeric ? (a, b) => a - b : collator.compare;
    // Blank cells go last whichever way the column runs.
    rows.sort((a, b) => !a.key - !b.key || (descending ? -1 : 1) * compare(a.key, b.key) || a.rank - b.rank);
    table.tBodies[0].replaceChildren(...rows.map((row) => row.element));
    headers.forEach((header) => header.removeAttribute("aria-sort"));
    headers[column].setAttribute("aria-sort", descending ? "descending" : "ascending");
  }

  function remember() {
    const chosen = new URLSearchParams([...new FormData(form)].filter(([, value]) => value));
    if (order.column || order.descending) chosen.set(order.descending ? "down" : "up", order.column);
    history.replaceState(null, "", `#${chosen}`);
  }

  function recall() {
    const chosen = new URLSearchParams(location.hash.slice(1));
    for (const name of ["search", "action", "area", "finding"]) form.elements[name].value = chosen.get(name) ?? "";
    const column = Number(chosen.get("down") ?? chosen.get("up"));
    if (headers[column] && (column !== order.column || chosen.has("down") !== order.descending)) {
      order = { column, descending: chosen.has("down") };
      sort();
    }
    filter();
  }

  headers.forEach((header, column) =>
    header.addEventListener("click", () => {
      order = { column, descending: order.column === column ? !order.descending : "worstHigh" in header.dataset };
      sort();
      filter();
      remember();
    }),
  );
  form.addEventListener("input", () => {
    filter();
    remember();
  });
  form.addEventListener("submit", (event) => event.preventDefault());
  more.addEventListener("click", () => {
    limit = Infinity;
    filter();
  });
  for (const link of document.querySelectorAll("a[data-filter]")) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      history.replaceState(null, "", link.getAttribute("href"));
      recall();
      table.closest("section").scrollIntoView();
    });
  }
  addEventListener("hashchange", recall);
  addEventListener("beforeprint", () => {
    for (const folded of document.querySelectorAll("aside details")) folded.open = true;
  });
  form.hidden = false;
  recall();
})();
