// Keeps the operator's first page up to date. Loading it again would send the keyboard and a screen reader to its top.

import { redraw } from "/driver/redraw.js";

const SECONDS = 15;
const element = (id) => document.getElementById(id);
let shown = element("now").innerHTML;

async function refresh() {
  const answer = await fetch(location.pathname, { signal: AbortSignal.timeout(1000 * SECONDS) });
  if (answer.redirected) return location.reload(); // to sign in again
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  const html = page.getElementById("now").innerHTML; // which a page about an error lacks
  if (html !== shown) redraw(element("now"), (shown = html));
  document.title = page.title;
}

element("updating").parentElement.hidden = false;
setInterval(async () => {
  if (!element("updating").checked) return;
  try {
    await refresh();
    element("stale").hidden = true;
  } catch {
    element("stale").hidden = false;
    document.title = "Out of date · plugbid";
  }
}, 1000 * SECONDS);
