"use strict";

const collator = new Intl.Collator("en", { numeric: true });

function compareCells(a, b) {
  if (a.classList.contains("n") || b.classList.contains("n")) {
    const number = (cell) => Number(cell.textContent.replaceAll(",", ""));
    const [x, y] = [a, b].map(number).map((value) => (Number.isNaN(value) ? -Infinity : value));
    return (x > y) - (x < y);
  }
  return collator.compare(a.dataset.order ?? a.textContent.trim(), b.dataset.order ?? b.textContent.trim());
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const column = heading.cellIndex;
  body.append(...[...body.rows].sort((a, b) => sign * compareCells(a.cells[column], b.cells[column])));
}

for (const heading of document.querySelectorAll(".sortable th")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  button.title = "Sort";
  button.addEventListener("click", () => sortBy(heading));
  heading.append(button);
}

const wordsOf = (search) => search.value.toLowerCase().split(/\s+/).filter(Boolean);
const textOf = (elements) => [...elements].map((element) => element.textContent).join(" ").toLowerCase();

// The forms are hidden where there is no JavaScript.
function activate(form, apply) {
  form.hidden = false;
  form.addEventListener("input", apply);
  form.addEventListener("submit", (event) => event.preventDefault());
  // Going back to a page brings back what was typed, but gives no event for it.
  window.addEventListener("pageshow", apply);
}

const reporterFilters = document.getElementById("reporter-filters");

function filterReporters() {
  const { search, verdict, count } = reporterFilters.elements;
  const words = wordsOf(search);
  const rows = [...document.querySelector("#reporters tbody").rows];
  for (const row of rows) {
    const text = words.length ? textOf([row.cells[0], row.lastElementChild]) : "";
    row.hidden = !((!verdict.value || verdict.value === row.dataset.verdict) && words.every((word) => text.includes(word)));
  }
  count.value = `${rows.filter((row) => !row.hidden).length} of ${rows.length}`;
}

if (reporterFilters) activate(reporterFilters, filterReporters);

const filters = document.getElementById("filters");

// A point stays if each word of the search is in its row, or in what its rule says of all rows.
function applyFilters() {
  const { search, level, status, count } = filters.elements;
  const words = wordsOf(search);
  let [shown, listed] = [0, 0];
  for (const article of document.querySelectorAll("article")) {
    const shared = textOf(article.querySelectorAll("h3, .message, p.common"));
    const wanted = words.filter((word) => !shared.includes(word));
    const rows = [...article.querySelector("tbody").rows];
    for (const row of rows) {
      const text = wanted.length ? textOf(row.cells) : "";
      const fits = (filter, values) => !filter.value || values.includes(filter.value);
      row.hidden = !(fits(level, [row.dataset.level]) && fits(status, row.dataset.status.split(" ")) && wanted.every((word) => text.includes(word)));
    }
    const visible = rows.filter((row) => !row.hidden).length;
    article.hidden = visible === 0;
    shown += visible;
    listed += rows.length;
  }
  count.value = `${shown} of ${listed} listed points`;
}

if (filters) {
  activate(filters, applyFilters);
  // A link must not lead to a rule that the filters hide.
  document.addEventListener("click", (event) => {
    const link = event.target.closest("a[href^='#']");
    if (link && document.querySelector(link.hash).hidden) {
      filters.reset();
      applyFilters();
    }
  });
}
