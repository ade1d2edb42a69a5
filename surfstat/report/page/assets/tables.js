// Sorting. A numeric cell carries its exact value in data-key; missing values always come last.
for (const table of document.querySelectorAll("table.sortable")) {
  const headings = [...table.tHead.rows[0].cells];
  const collator = new Intl.Collator("en", { numeric: true });
  headings.forEach((heading, column) => {
    heading.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const rows = [...table.tBodies[0].rows].sort((first, second) => {
        const a = first.cells[column], b = second.cells[column];
        if (!("key" in a.dataset)) return sign * collator.compare(a.textContent, b.textContent);
        if (!a.dataset.key || !b.dataset.key) return !a.dataset.key - !b.dataset.key;
        return sign * (Number(a.dataset.key) - Number(b.dataset.key)) || 0;
      });
      table.tBodies[0].append(...rows);
    });
  });
}
