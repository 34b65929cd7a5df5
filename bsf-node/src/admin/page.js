// @ts-check
"use strict";

/** @returns {Promise<void>} */
async function refresh() {
  let fresh = null;
  try {
    const response = await fetch(location.pathname, { signal: AbortSignal.timeout(5000) });
    fresh = new DOMParser().parseFromString(await response.text(), "text/html").querySelector("main");
  } catch {
    // The banner says it.
  }
  document.getElementById("lost")?.toggleAttribute("hidden", fresh !== null);
  // Replacing the tables would take away what the reader is about to copy.
  if (fresh && getSelection()?.isCollapsed) {
    fresh.dataset.refreshed = new Date().toISOString();
    const scrolled = [...document.querySelectorAll(".table")].map((table) => table.scrollLeft);
    document.querySelector("main")?.replaceWith(fresh);
    fresh.querySelectorAll(".table").forEach((table, index) => (table.scrollLeft = scrolled[index] ?? 0));
  }
  setTimeout(refresh, 2000);
}

setTimeout(refresh, 2000);
