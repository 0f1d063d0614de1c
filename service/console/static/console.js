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

// The next page shows its times in this zone, unless the reader has chosen another.
const root = new URL("..", document.currentScript.src).pathname.replace(/(.)\/$/, "$1");
document.cookie = `trialhelm_browser_zone=${Intl.DateTimeFormat().resolvedOptions().timeZone}; path=${root}; max-age=31536000; samesite=lax`;
