// Brings in a draft's quick checks when they are ready. Reloading the page would lose what is being typed.
async function followChecks() {
  const shown = document.getElementById("checks");
  const link = shown?.querySelector("a[data-follow]");
  if (!link) return;
  const reply = await fetch(link.href).catch(() => null);
  if (!reply || reply.status >= 500) return setTimeout(followChecks, 5000);
  const fresh = new DOMParser().parseFromString(await reply.text(), "text/html").getElementById("checks");
  if (fresh?.dataset.version !== shown.dataset.version) return;
  if (fresh.innerHTML !== shown.innerHTML) shown.replaceWith(fresh);
  setTimeout(followChecks, 1500);
}
setTimeout(followChecks, 1000);
