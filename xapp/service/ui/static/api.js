// Requests to the service, and the token that they may need.

import { byId } from "./dom.js";

const PATIENCE_MS = 10000;
let asking = null;

function askForToken(hint) {
  asking ??= new Promise((resolve) => {
    if (hint) byId("login-hint").textContent = hint;
    byId("login").hidden = false;
    byId("token").focus();
    byId("login").onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem("token", byId("token").value.trim());
      byId("token").value = "";
      byId("login").hidden = true;
      asking = null;
      resolve();
    };
  });
  return asking;
}

export async function get(path, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value !== ""));
  for (;;) {
    const token = sessionStorage.getItem("token");
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    const answer = await fetch(`${path}?${query}`, { headers, signal: AbortSignal.timeout(PATIENCE_MS) });
    const body = await answer.json();
    if (answer.ok) return body;
    if (answer.status !== 401 && answer.status !== 403) throw new Error(body.detail);
    await askForToken("That token does not have the right to read. Try another.");
  }
}

export async function signIn() {
  if (!sessionStorage.getItem("token") && (await get("ui/access")).needs_token) await askForToken();
}

// Runs `work` again and again, never twice at once, and not while the tab is hidden.
export async function repeat(pauseMs, work, onError = () => {}) {
  for (;;) {
    if (!document.hidden) await work().catch(onError);
    await new Promise((resolve) => setTimeout(resolve, pauseMs()));
  }
}
