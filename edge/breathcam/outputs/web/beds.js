// A card for each zone, alarms first.
const STATUSES = {
  ok: "● Breathing",
  warming_up: "◌ Starting",
  motion: "≈ Moving",
  no_signal: "? No rate",
  no_breathing: "⚠ No breathing",
  sensor_fault: "⚠ No picture",
  lost: "⚠ No readings",
};
const ALARMS = {
  no_breathing: "no breathing is seen",
  lost: "no readings come",
  sensor_fault: "no picture comes",
  no_rate: "there has long been no rate",
  rate_low: "the breathing is slow",
  rate_high: "the breathing is fast",
};
const MIN_TREND_STEPS = 20;
const cards = new Map();
let trend = { step_s: 30, devices: {} };

const keyOf = (zone) => `${zone.device}/${zone.zone}`;
const nameOf = (zone, named) => (zone.zone === "main" ? zone.device : named ? `${zone.device} ${zone.zone}` : zone.zone);
const urgency = (zone) => (zone.alarm ? Object.keys(ALARMS).indexOf(zone.alarm) : 9);
const sentenceOf = (one, named) => `${nameOf(one, named)}: ${ALARMS[one.alarm]}. Go and look.`;

// A null leaves a gap.
const path = (values, first) => values
  .map((y, i) => (y === null ? "" : `${values[i - 1] == null ? "M" : "L"}${first + i} ${-y}h0`))
  .join("");

function drawTrend(part, steps) {
  const rates = steps.map(([rate]) => rate), known = rates.filter(Boolean);
  const low = Math.floor(Math.min(...known)), high = Math.ceil(Math.max(...known));
  const [bottom, top] = known.length ? [low - 2, high + 2] : [0, 1];
  const count = Math.max(MIN_TREND_STEPS, steps.length), first = count - steps.length;
  part(".trend svg").setAttribute("viewBox", `0 ${-top} ${count - 1} ${top - bottom}`);
  part(".line").setAttribute("d", path(rates, first));
  const pauses = steps.map(([, paused], i) => (paused ? `M${first + i} ${-top}V${-bottom}` : ""));
  part(".pauses").setAttribute("d", pauses.join(""));
  const minutes = Math.round((count * trend.step_s) / 60);
  say(part(".from"), minutes < 120 ? `${minutes} min ago` : `${(minutes / 60).toFixed(1)} h ago`);
  const marks = pauses.some(Boolean) ? " ┊ pause" : "";
  say(part(".range"), (known.length ? `${low} to ${high}` : "no trend yet") + marks);
}

function fill(card, zone, named) {
  const part = (name) => card.querySelector(name), measured = zone.rr != null;
  card.className = zone.alarm === "no_breathing" || zone.status === "no_breathing" ? "alarm" : zone.alarm ? "warning" : zone.status;
  part(".standby").hidden = zone.status === "lost";
  part(".standby").onclick = () => command(zone, zone.standby ? "watch" : "standby");
  say(part(".standby"), zone.standby ? "In standby: watch again" : "The bed is empty: stand by");
  say(part("h2"), nameOf(zone, named));
  say(part(".status"), STATUSES[zone.status] ?? zone.status);
  say(part(".rate"), measured ? zone.rr.toFixed(1) : "–");
  say(part(".detail"), measured ? `breaths a minute\n${zone.rr_low.toFixed(1)} to ${zone.rr_high.toFixed(1)}` : "");
  say(part(".why"), zone.why || (zone.pattern_words ?? ""));
  const wave = zone.wave.map((y) => (y === null ? y : Math.max(-2.5, Math.min(2.5, y))));
  part(".wave path").setAttribute("d", path(wave, 128 - wave.length));
  drawTrend(part, trend.devices[zone.device]?.[zone.zone] ?? []);
}

function showBeds(zones, named) {
  const ordered = [...zones].sort((a, b) => urgency(a) - urgency(b));
  const nodes = ordered.map((zone) => {
    const card = cards.get(keyOf(zone)) ?? $("zone").content.firstElementChild.cloneNode(true);
    cards.set(keyOf(zone), card);
    fill(card, zone, named);
    return card;
  });
  $("zones").classList.toggle("many", nodes.length > 2);
  const shown = $("zones").children;
  if (nodes.length !== shown.length || nodes.some((node, i) => node !== shown[i])) {
    $("zones").replaceChildren(...nodes);
  }
}
