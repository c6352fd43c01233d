// Asks the unit for its state, and notices when it no longer answers.
const POLL_MS = 500, TREND_MS = 10_000;
const MAX_ASKING = 3; // requests overlap, so that on a slow network the answers still come often
// With no answer at all: on a quick network, and on the slowest. And since the latest was asked for.
const LOST_MS = 4500, SLOWEST_MS = 12_000, OLD_MS = 20_000;
const STEPS = { aim: "Aim", who: "Who", alerts: "Alerts", broker: "Broker" };
let state = { zones: [], devices: [], alarms: [] };

function problemsOf(devices, named) {
  const isShared = (text) => devices.every(({ problems }) => problems.includes(text));
  const texts = devices.flatMap(({ device, problems }) => problems.map((text) => (named && !isShared(text) ? `${device}: ${text}` : text)));
  return [...new Set(texts)].map((text) => `⚠ ${text}`);
}

function show() {
  showLogin();
  const { devices } = state, named = devices.length > 1, since = (at) => Math.abs(Date.now() - at);
  const patienceMs = link.answered ? Math.min(SLOWEST_MS, Math.max(LOST_MS, 2.5 * link.slowMs)) : SLOWEST_MS;
  const unheard = since(link.heardAt) > patienceMs || since(link.askedAt) > OLD_MS;
  const lost = unheard || (devices.length > 0 && devices.every(({ live }) => !live));
  const silent = lost ? [] : devices.filter(({ live }) => !live).map(({ device }) => (
    { device, zone: "main", status: "lost", alarm: "lost", id: device, priority: "medium", local: true, wave: [], why: "This camera gives no readings." }));
  const zones = lost ? [] : [...state.zones, ...silent];
  // A pause that was under way when the unit was lost is still a pause.
  const open = [...state.alarms.map((one) => ({ ...one, local: lost || one.kept })), ...silent]
    .map((one) => ({ ...one, sentence: sentenceOf(one, named, zones) }))
    .sort((a, b) => (b.priority === "high") - (a.priority === "high"));
  if (lost && (login.worked || !login.refused)) {
    const cause = login.refused ? "The token has changed" : "The unit is lost";
    open.push({ id: "", local: true, priority: "medium", sentence: `${cause}, so nobody is watched from here. ${ADVICE.medium}` });
  }
  showBeds(zones, open.filter((one) => one.device), named);
  showAlarms(open);
  const problems = lost ? [] : problemsOf(devices, named);
  $("problems").hidden = !problems.length;
  sayEach($("problems"), "li", problems);
  say($("device"), named ? `${devices.length} beds` : zones.some(({ zone }) => zone !== "main") ? state.device : "");
  $("which").hidden = !named;
  showConnection(lost ? [] : devices);
  showAim(zones);
  if (devices.length) showSteps(devices);
}

function showSteps(devices) {
  const all = (step) => devices.every(({ done }) => done[step]), own = devices.find(({ device }) => device === $("camera").value);
  sayEach($("steps"), "span", Object.entries(STEPS).map(([step, name], i) => `${all(step) ? "✓" : `${i + 1}.`} ${name}`));
  Object.keys(STEPS).forEach((step, i) => {
    $("steps").children[i].classList.toggle("done", all(step));
    document.querySelector(`[data-step=${step}]`).classList.toggle("done", Boolean(own?.done[step]));
  });
  const isNew = !all("who") && !all("alerts") && !all("broker");
  $("setup").classList.toggle("new", isNew);
  say($("invitation"), isNew ? "Set up this unit, in four steps" : "The picture and the settings");
  const without = devices.filter(({ done }) => !done.alerts).map(({ device }) => device);
  const which = without.length < devices.length ? ` for ${without.join(", ")}` : "";
  $("alerts").classList.toggle("off", without.length > 0);
  say($("alerts"), without.length ? `Alerts are off${which}. Set them up for the night: they reach a phone that is locked.` : "Alerts are on.");
}

async function poll() {
  if (link.asking >= MAX_ASKING) return;
  const number = ++link.asked, askedAt = Date.now();
  link.asking++;
  const answer = await askJson("/state").catch(() => null); // show() notices the silence
  link.asking--;
  if (!answer || number < link.answered) return;
  link.answered = number;
  noteAnswer(askedAt);
  const isLive = (device) => answer.devices.find((one) => one.device === device)?.live ?? true;
  state = { ...answer, alarms: [...answer.alarms, ...state.alarms.filter(({ device }) => !isLive(device)).map((one) => ({ ...one, kept: true }))] };
  const names = state.devices.map(({ device }) => device);
  if (!same(names, [...$("camera").options].map(({ value }) => value))) {
    $("camera").replaceChildren(...names.map((name) => new Option(name, name)));
    if ($("setup").open) loadSettings();
  }
  show();
  if (performance.now() - link.trendAt > TREND_MS) {
    link.trendAt = performance.now();
    trend = await askJson("/trend").catch(() => trend);
  }
}

async function pollPicture() {
  await showPicture(state.zones);
  setTimeout(pollPicture, POLL_MS);
}

document.addEventListener("visibilitychange", () => poll().then(show));
logIn(tokensInAddress()).then(() => {
  poll().then(show);
  setInterval(poll, POLL_MS);
  pollPicture();
});
setInterval(show, POLL_MS);
