// The pages work without this. It keeps a double click from sending a form twice.
addEventListener("submit", (event) => {
  if (event.target.dataset.sent) event.preventDefault();
  event.target.dataset.sent = "yes";
});
addEventListener("pageshow", () => {
  for (const form of document.forms) delete form.dataset.sent;
});

// A draft's plots and rules are of what was saved, so say so as soon as its form is edited.
addEventListener("input", (event) => {
  if (event.target.name.startsWith("design.")) document.getElementById("unsaved")?.removeAttribute("hidden");
});

// A table that is typed to its last row gets another. Without this, it has spare rows each time that it is sent.
addEventListener("input", (event) => {
  const row = event.target.closest("table[data-grows] tr");
  if (!row || row.nextElementSibling) return;
  const spare = row.cloneNode(true), count = row.parentNode.children.length;
  for (const heading of spare.querySelectorAll("th")) heading.textContent = count + 1;
  for (const cell of spare.querySelectorAll("input, select")) {
    cell.name = cell.name.replace(/\.\d+/, `.${count}`);
    cell.ariaLabel = cell.ariaLabel.replace(/row \d+/, `row ${count + 1}`);
    cell.value = "";
  }
  row.after(spare);
});

// The next page shows its times in this zone, unless the reader has chosen another.
const root = new URL("..", document.currentScript.src).pathname.replace(/(.)\/$/, "$1");
document.cookie = `trialhelm_browser_zone=${Intl.DateTimeFormat().resolvedOptions().timeZone}; path=${root}; max-age=31536000; samesite=lax`;
