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

  // A table is one Tab stop. Up and down go through the rows, left and right through the headings.
  let current = table.tBodies[0].rows[0] || headings[0], column = 0;
  for (const each of [...headings, ...table.tBodies[0].rows]) each.tabIndex = each === current ? 0 : -1;
  table.addEventListener("focusin", (event) => {
    current.tabIndex = -1;
    current = event.target;
    current.tabIndex = 0;
    if (headings.includes(current)) column = current.cellIndex;
    if (current.matches(":focus-visible")) reveal(current);
  });
  table.addEventListener("keydown", (event) => {
    const stops = [headings[column], ...table.tBodies[0].rows], at = stops.indexOf(current);
    const sideways = (step) => (at ? null : headings[column + step] || current);
    const next = {
      ArrowDown: stops[at + 1] || current, ArrowUp: stops[at - 1] || current, Home: stops[1], End: stops.at(-1),
      ArrowLeft: sideways(-1), ArrowRight: sideways(1),
    }[event.key];
    if (next) next.focus({ preventScroll: true });
    else if (event.key === "Enter" || event.key === " ") current.click();
    else return;
    event.preventDefault();
  });
}

// Scrolls a row into sight, clear of the 3D view and the headings that stay on top.
function reveal(row) {
  row.scrollIntoView({ block: "nearest", inline: "nearest" });
  const cover = (document.getElementById("viewer") || document.querySelector("nav")).getBoundingClientRect();
  scrollBy(0, Math.min(row.getBoundingClientRect().top - cover.bottom - 8, 0));
}

// A table goes to the clipboard as it is shown and sorted, with tabs between its cells.
for (const button of document.querySelectorAll("button[data-copy]")) {
  button.addEventListener("click", () => {
    const source = document.getElementById(button.dataset.copy);
    const words = (node) => node.textContent.replace(/\s+/g, " ").trim();
    const lines = source.rows ? [...source.rows].map((row) => [...row.cells].map(words).join("\t")) : [words(source)];
    // Unlike navigator.clipboard, this needs no permission in a page that is opened as a file.
    const fill = (event) => {
      event.clipboardData.setData("text/plain", lines.join("\n"));
      event.preventDefault();
    };
    document.addEventListener("copy", fill);
    button.textContent = document.execCommand("copy") ? "Copied" : "Not copied";
    document.removeEventListener("copy", fill);
    setTimeout(() => { button.textContent = "Copy"; }, 1500);
  });
}
