// A card for each zone, or in a ward a row that opens. Alarms come first.
const STATUSES = {
  ok: "● Breathing",
  warming_up: "◌ Starting",
  motion: "≈ Moving",
  no_signal: "? No rate",
  no_breathing: "⚠ No breathing",
  sensor_fault: "✕ No picture",
  lost: "✕ No readings",
};
const ALARMS = {
  no_breathing: "no breathing is seen",
  lost: "no readings come",
  sensor_fault: "no picture comes",
  no_rate: "there has long been no rate",
  rate_low: "the breathing is slow",
  rate_high: "the breathing is fast",
};
const LIMITS = { rate_high: "▲ Fast breathing", rate_low: "▼ Slow breathing" };
const STANDBY = "In standby, so the alarm for no rate is off. Watching resumes by itself when someone breathes here.";
const REFUSAL_MS = 10_000;
const ADVICE = { high: "Go and look now.", medium: "Please check." };
const MIN_TREND_STEPS = 20, MAX_CARDS = 2, LISTED_PAUSES = 3;
const cards = new Map();
let trend = { step_s: 30, devices: {}, pauses: {} };

const keyOf = (zone) => `${zone.device}/${zone.zone}`;
const nameOf = (zone, named) => (zone.zone === "main" ? zone.device : named ? `${zone.device} ${zone.zone}` : zone.zone);
const lasting = (s) => (s < 120 ? `${Math.round(s)} s` : s < 7200 ? `${Math.round(s / 60)} min` : `${(s / 3600).toFixed(1)} h`);

function sentenceOf(one, named, zones) {
  const zone = zones.find((other) => keyOf(other) === keyOf(one)), paused = one.alarm === "no_breathing";
  // The alarm outlasts its status, until breaths are sure.
  const words = paused && zone && zone.status !== "no_breathing" ? "breathing is not yet seen again" : ALARMS[one.alarm];
  return `${nameOf(one, named)}: ${words}. ${ADVICE[one.priority]}`;
}

// A null leaves a gap.
const path = (values, first) => values
  .map((y, i) => (y === null ? "" : `${values[i - 1] == null ? "M" : "L"}${first + i} ${-y}h0`))
  .join("");

function drawTrend(part, steps, pauses) {
  const rates = steps.map(([rate]) => rate), known = rates.filter(Boolean);
  const low = Math.floor(Math.min(...known)), high = Math.ceil(Math.max(...known));
  const [bottom, top] = known.length ? [low - 2, high + 2] : [0, 1];
  const count = Math.max(MIN_TREND_STEPS, steps.length), across = (s) => Math.max(0, count - 1 - s / trend.step_s);
  part(".trend svg").setAttribute("viewBox", `0 ${-top} ${count - 1} ${top - bottom}`);
  part(".line").setAttribute("d", path(rates, count - steps.length));
  const marks = pauses.map((one) => `M${across(one.ago_s)} ${-top}H${across(one.ago_s - one.length_s)}V${-bottom}H${across(one.ago_s)}z`);
  part(".pauses").setAttribute("d", marks.join(""));
  say(part(".from"), `${lasting(count * trend.step_s)} ago`);
  say(part(".range"), known.length ? `${low} to ${high}` : "no trend yet");
  const lengths = pauses.slice(-LISTED_PAUSES).reverse()
    .map((one) => `A pause of ${one.end_seen ? "" : "at least "}${lasting(one.length_s)}, ${lasting(one.ago_s)} ago.`);
  const more = pauses.length > LISTED_PAUSES ? [`And ${pauses.length - LISTED_PAUSES} before.`] : [];
  say(part(".lengths"), [...lengths, ...more].join("\n"));
}

function fill(card, zone, named) {
  const part = (name) => card.querySelector(name), measured = zone.rr != null;
  const paused = zone.status === "no_breathing" || zone.open?.alarm === "no_breathing";
  const resting = zone.standby && !measured && !paused && zone.status !== "sensor_fault";
  const wrong = zone.limit || zone.status === "sensor_fault";
  card.dataset.tone = zone.open?.priority ?? (paused ? "high" : wrong ? "medium" : resting ? "standby" : zone.status);
  part(".standby").hidden = zone.status === "lost";
  part(".standby").onclick = async () => {
    say(part(".refusal"), await command(zone, zone.standby ? "watch" : "standby"));
    clearTimeout(card.timer);
    card.timer = setTimeout(() => say(part(".refusal"), ""), REFUSAL_MS);
  };
  say(part(".standby"), zone.standby ? "In standby: watch again" : "The bed is empty: stand by");
  say(part("h2"), nameOf(zone, named));
  const length = zone.status === "no_breathing" && zone.since_breath ? ` for ${lasting(zone.since_breath)}` : "";
  say(part(".status"), resting ? "‖ Standby" : (LIMITS[zone.limit] ?? STATUSES[zone.status] ?? zone.status) + length);
  say(part(".rate"), measured ? zone.rr.toFixed(1) : "–");
  say(part(".detail"), measured ? `breaths a minute\n${zone.rr_low.toFixed(1)} to ${zone.rr_high.toFixed(1)}` : "");
  // After a pause, "nobody there" would send a person the wrong way.
  const why = paused && zone.reason === "not_found" ? "No breaths can be made out: go and look." : zone.why;
  say(part(".why"), (resting ? STANDBY : why) || (zone.pattern_words ?? ""));
  const wave = zone.wave.map((y) => (y === null ? y : Math.max(-2.5, Math.min(2.5, y))));
  part(".wave path").setAttribute("d", path(wave, 128 - wave.length));
  drawTrend(part, ...[trend.devices, trend.pauses].map((all) => all[zone.device]?.[zone.zone] ?? []));
}

function showBeds(zones, open, named) {
  const rank = (zone) => (zone.open ? open.indexOf(zone.open) : open.length), ward = zones.length > MAX_CARDS;
  const ordered = zones
    .map((zone) => ({ ...zone, open: open.find((one) => keyOf(one) === keyOf(zone)) }))
    .sort((a, b) => rank(a) - rank(b));
  const nodes = ordered.map((zone) => {
    const card = cards.get(keyOf(zone)) ?? $("zone").content.firstElementChild.cloneNode(true);
    cards.set(keyOf(zone), card);
    card.open = !ward || Boolean(card.wanted); // a card stays open, and a row opens when asked
    card.querySelector("summary").onclick = () => {
      if (ward) card.open = card.wanted = !card.open;
      return false;
    };
    fill(card, zone, named);
    return card;
  });
  $("zones").className = ward ? "rows" : "cards";
  arrange($("zones"), nodes);
}
