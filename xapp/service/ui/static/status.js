// The status strip, and what to check when nothing is shown.

import { byId, duration, make, number } from "./dom.js";

const RATE_OVER_S = 4;
const QUIET_S = 30;
const ENOUGH_JUDGED = 1000;
let history = [];

export function notify(title, ...lines) {
  byId("notice").hidden = !title;
  const items = lines.map((line) => make("li", {}, ...[line].flat()));
  if (title) byId("notice").replaceChildren(make("h2", {}, title), make("ul", {}, ...items));
}

export function showStatus(status, shown) {
  // The count falls when the service restarts.
  history = [...history.filter((each) => status.now_s - each.now_s <= RATE_OVER_S && each.accepted <= status.accepted), status];
  const span = status.now_s - history[0].now_s;
  const refused = Object.entries(status.refused).sort((a, b) => b[1] - a[1]);
  const age = status.last_report_age_s;
  const silent = status.silent_nodes ? `, ${number(status.silent_nodes)} E2 node${status.silent_nodes > 1 ? "s" : ""} silent` : "";
  const [advised, held] = ["advice", "holding"].map((method) => (100 * status.advice_capacity[method]) / status.advice_judged);
  const texts = {
    score: status.advice_judged ? `${number(advised, 1)}%, holding ${number(held, 1)}%` : "–",
    rate: span ? number((status.accepted - history[0].accepted) / span, 0) : "–",
    last: (age === null ? "never" : `${duration(age)} ago`) + silent,
    count: shown && status.active_ues > 1.1 * shown + 100 ? `${number(shown)} shown of ${number(status.active_ues)}` : number(shown),
    refused: refused.map(([reason, count]) => `${number(count)} ${reason}`).join(", ") || "none",
    model: status.model ?? "none",
    device: status.device ?? "–",
  };
  for (const [id, text] of Object.entries(texts)) byId(id).textContent = text;
  byId("last").className = age === null || age > QUIET_S || silent ? "bad" : "";
  byId("last").title = status.ric_warnings.join("\n");
  byId("score").parentElement.hidden = !status.advice_judged;
  byId("score").className = status.advice_judged > ENOUGH_JUDGED && held > advised ? "bad" : "";
  byId("refused").className = refused.length ? "bad" : "";

  const hints = [...status.ric_warnings, ...refused.flatMap(([reason]) => status.hints[reason] ?? [])];
  if (status.trouble) {
    notify("The service is not ready", status.trouble);
  } else if (!status.model) {
    const next = ["Once the site is covered, run ", make("code", {}, "beammap train"), " on the recording and serve that model."];
    notify("Recording, with no model", `${number(status.accepted)} reports so far.`, ...hints, next);
  } else if (shown || status.active_ues) {
    notify();
  } else if (age !== null) {
    notify("No UE is active", `A UE is forgotten ${duration(status.expiry_s)} after its last report.`, ...hints);
  } else if (refused.length) {
    notify("Reports arrive, but all are refused", `Reasons: ${texts.refused}.`, ...hints);
  } else if (hints.length) {
    notify("Nothing has come from the RIC", ...hints);
  } else {
    notify(
      "No report has arrived yet",
      ["To try it out: ", make("code", {}, "beammap replay models/sample/reports.parquet --to localhost:50051")],
      ["From a gNB's log or trace: is ", make("code", {}, "beammap follow"), " running?"],
      "Does the sender have the gRPC port, and an ingest token if tokens are set?",
      [make("code", {}, "beammap doctor"), " finds the stage at which reports stop."],
    );
  }
}
