// CISPR 16-2-3 8.6: a table can be sorted. Click a heading, or press Enter on it.
for (const heading of document.querySelectorAll(".grid th")) {
  const sort = () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    const body = heading.closest("table").tBodies[0];
    const text = (row) => row.cells[heading.cellIndex].textContent;
    const compare = heading.classList.contains("number")
      ? (a, b) => a - b
      : (a, b) => a.localeCompare(b, undefined, { numeric: true });
    for (const other of heading.parentElement.cells) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const order = (a, b) => !text(a) - !text(b) || sign * compare(text(a), text(b));
    body.append(...[...body.rows].sort(order));
  };
  heading.tabIndex = 0;
  heading.addEventListener("click", sort);
  heading.addEventListener("keydown", (event) => event.key === "Enter" && sort());
}
