// Unlocking the console, and keeping it up to date.

import * as api from "./api.js";
import { refreshCharts } from "./charts.js";
import { showDesk } from "./desk.js";
import { byId } from "./dom.js";
import { refreshLedger } from "./ledger.js";
import { showFaults, showLinks } from "./links.js";
import { showNetwork } from "./network.js";
import { showFailure, showRights, showSummary } from "./summary.js";
import { escaped } from "./text.js";
import { showVitals } from "./vitals.js";

const REFRESH_MS = 1000;
const main = document.querySelector("main");
let timer;
let refreshing = false;
let again = false;
/** What the token may do. That does not change while it lasts. */
let rights;

function askForToken(problem = "") {
  main.hidden = byId("lock").hidden = true;
  byId("gate").hidden = false;
  byId("health").replaceChildren();
  byId("rights").replaceChildren();
  byId("gate-problem").textContent = problem;
  byId("token").focus();
}

async function draw() {
  rights ??= await api.rights();
  const status = await api.status();
  byId("gate").hidden = true;
  main.hidden = byId("lock").hidden = false;
  main.classList.remove("stale");
  for (const part of [showSummary, showNetwork, showLinks, showVitals, showFaults]) part(status);
  showRights(rights);
  showDesk(status, rights);
  await Promise.all([refreshCharts(status), refreshLedger(status)]);
}

/** Draws the page now and then every second, one round at a time, while the tab can be seen. */
async function refresh() {
  clearTimeout(timer);
  again = refreshing;
  if (refreshing || document.hidden || !api.hasToken()) return;
  refreshing = true;
  try {
    await draw();
  } catch (failure) {
    if (!failure.code) throw failure;
    if (failure.code === "unauthorized" || (failure.code === "forbidden" && rights)) {
      api.setToken(null);
      rights = undefined;
      askForToken(`The node refused this token: ${escaped(failure.message)}.`);
    } else if (main.hidden) {
      askForToken("The node does not answer.");
    } else {
      main.classList.add("stale");
      showFailure(failure);
    }
  } finally {
    refreshing = false;
    timer = setTimeout(refresh, again ? 0 : REFRESH_MS);
  }
}

byId("gate").addEventListener("submit", (event) => {
  event.preventDefault();
  api.setToken(byId("token").value.trim());
  event.target.reset();
  rights = undefined;
  refresh();
});
byId("lock").addEventListener("click", () => {
  api.setToken(null);
  location.reload();
});
addEventListener("hashchange", () => api.takeTokenFromAddress() && location.reload());
addEventListener("resize", refresh);
document.addEventListener("visibilitychange", refresh);
main.addEventListener("input", refresh);
byId("pages").addEventListener("click", refresh);

api.takeTokenFromAddress();
if (api.hasToken()) refresh();
else askForToken();
