// Asks the unit, and notices when it no longer answers.
const POLL_MS = 500, TREND_MS = 10_000;
const OLD_MS = 4000; // with the unit's own 5 s, a rate is gone from here within 10
const LOST = { id: "", alarm: "lost", priority: "high", sentence: "The unit is lost, so nobody is watched from here. Go and look." };
const token = new URLSearchParams(location.search).get("token");
let state = { zones: [], devices: [], alarms: [] }, heardAt = Date.now(), trendAt = -Infinity;

async function ask(path, form, device = path === "/state" ? "" : $("camera").value) {
  const stop = new AbortController(), timer = setTimeout(() => stop.abort(), form ? 20_000 : 3000);
  const response = await fetch(`${path}?${new URLSearchParams({ device })}`, {
    method: form ? "POST" : "GET",
    headers: token ? { Authorization: `Bearer ${encodeURIComponent(token)}` } : {},
    body: JSON.stringify(form),
    signal: stop.signal,
  });
  const whole = new Response(await response.blob());
  clearTimeout(timer);
  if (!response.ok) throw new Error((await whole.text()).trim());
  return whole;
}

function item(...children) {
  const node = document.createElement("li");
  node.append(...children);
  return node;
}

function show() {
  // By the wall clock, which unlike the page's own goes on while a phone sleeps.
  const answers = Math.abs(Date.now() - heardAt) < OLD_MS, named = state.devices.length > 1;
  const lost = !answers || (state.devices.length > 0 && state.devices.every(({ live }) => !live));
  const silent = state.devices.filter(({ live }) => !live).map(({ device }) => (
    { device, zone: "main", status: "lost", alarm: "lost", id: device, priority: "high", wave: [], why: "This camera gives no readings." }));
  showBeds(lost ? [] : [...state.zones, ...silent], named);
  const open = [...state.alarms, ...silent].map((one) => ({ ...one, sentence: sentenceOf(one, named) }));
  showAlarms(lost ? [LOST] : open.sort((a, b) => (b.priority === "high") - (a.priority === "high")));
  const problems = lost ? [] : [...new Set(state.devices.flatMap((one) => one.problems))].map((text) => `⚠ ${text}`);
  $("problems").hidden = !problems.length;
  if ($("problems").textContent !== problems.join("")) $("problems").replaceChildren(...problems.map((text) => item(text)));
  say($("device"), named ? `${state.devices.length} beds` : state.zones.some(({ zone }) => zone !== "main") ? state.device : "");
  $("which").hidden = !named;
}

async function poll() {
  try {
    const askedAt = Date.now();
    state = await (await ask("/state")).json();
    heardAt = askedAt;
    const names = state.devices.map(({ device }) => device);
    if (names.join() !== [...$("camera").options].map(({ value }) => value).join()) {
      $("camera").replaceChildren(...names.map((name) => new Option(name, name)));
    }
    show();
    if (performance.now() - trendAt > TREND_MS) {
      trendAt = performance.now();
      ask("/trend").then((r) => r.json()).then((found) => { trend = found; }, () => {});
    }
  } catch {
    // show() notices the silence.
  }
  setTimeout(poll, POLL_MS);
}

async function pollPicture() {
  await showPicture(state.zones);
  setTimeout(pollPicture, POLL_MS);
}

$("past").ontoggle = async () => {
  const dates = await ask("/nights").then((r) => r.json()).catch(() => []);
  const links = dates.flatMap((date) => state.devices.map(({ device }) => {
    const day = new Date(`${date}T12:00`).toLocaleDateString(undefined, { dateStyle: "full" });
    const link = document.createElement("a");
    link.href = `/night?${new URLSearchParams({ date, device, ...(token && { token }) })}`;
    link.target = "_blank"; // so that the alarm stays
    link.textContent = state.devices.length > 1 ? `${day}: ${device}` : day;
    return item(link);
  }));
  $("nights").replaceChildren(...(links.length ? links : [item("None is kept yet. They need the output history:")]));
};

document.addEventListener("visibilitychange", show);
setInterval(show, POLL_MS);
poll();
pollPicture();
