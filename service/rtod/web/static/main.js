// Keeps the page up to date. One loop asks for the status; views are drawn apart from it, so a slow one hides nothing.

import { here, takeToken } from "./address.js";
import { forget, request } from "./api.js";
import { notify } from "./dialog.js";
import { h, show } from "./dom.js";
import { banners, header, theme } from "./frame.js";
import { flag } from "./parts.js";
import { signIn } from "./state.js";
import { siteView } from "./views/site.js";
import { unitView } from "./views/unit.js";

const EVERY = 2000;
const STALE_AFTER = 8000;
const part = (id) => document.getElementById(id);

let status = null;
let [asked, answered, heardAt, failure] = [0, 0, performance.now(), null];
let [drawing, wanted, shownAt] = [null, false, null];

async function poll() {
  const turn = ++asked;
  const [answer, error] = await request("status").then((answer) => [answer, null], (error) => [status, error]);
  if (turn < answered) return;
  if (failure && !error) forget(); // It may have been restarted, with other units or another store.
  [status, failure, answered] = [answer, error, turn];
  if (!error) {
    heardAt = performance.now();
    await useLink();
  }
  drawFrame();
  drawView();
}

/** Only a demo is signed in to by a link. Elsewhere a link could have someone act under another's name. */
async function useLink() {
  const token = takeToken();
  if (token && status.demo) await signIn(token).catch((error) => notify(error.message));
}

function drawFrame() {
  const age = performance.now() - heardAt;
  const stale = failure !== null || (age > STALE_AFTER && !document.hidden);
  const why = failure?.status === 401 ? "It no longer accepts this browser's login. Reload the page, and give a valid token." : null;
  document.documentElement.dataset.theme = theme();
  document.body.classList.toggle("stale", stale);
  part("view").inert = stale;
  document.title = `${stale ? "Not live · " : status?.alarms.length ? "Alarm · " : ""}${here().unit ?? "Site"} · rtod`;
  show(part("header"), header(status, here(), stale));
  show(part("banners"), banners(status, stale ? { seconds: age / 1000, why } : null));
}

/** One drawing at a time for each address. One for an address that the reader has left is dropped. */
async function drawView() {
  const address = location.hash;
  wanted = drawing === address;
  if (wanted || !status || failure) return;
  drawing = address;
  const context = { status, place: here(), tick: answered };
  const view = await (context.place.unit ? unitView(context) : siteView(context)).catch(broken);
  if (drawing !== address) return;
  drawing = null;
  if (address === location.hash && !failure) {
    const lostFocus = shownAt !== null && shownAt !== address && !document.activeElement?.closest("nav, dialog");
    show(part("view"), view);
    if (shownAt !== address) scrollTo(0, 0);
    if (lostFocus) part("view").focus({ preventScroll: true });
    shownAt = address;
  }
  if (wanted) drawView();
}

function broken(error) {
  console.error(error);
  return h("p.failure", flag("alarm", `This view could not be drawn (${error.message}). Reload the page; if it stays, report it.`));
}

addEventListener("refresh", () => (drawFrame(), poll()));
addEventListener("hashchange", () => (drawFrame(), drawView()));
document.addEventListener("visibilitychange", () => document.hidden || poll());
setInterval(drawFrame, 1000);
drawFrame();
for (;;) {
  await poll();
  await new Promise((resolve) => setTimeout(resolve, EVERY));
}
