// The alarms and their sound, and keeping the screen on. A browser allows either only after a touch.
const SILENCE_MS = 120_000, BEAT_MS = 1500, DOUBLE_TAP_MS = 700;
const SOUNDS = { high: { beeps: 4, beats: 1, hz: 880 }, medium: { beeps: 2, beats: 4, hz: 520 } };
const alarm = { audio: null, wanted: false, open: [], quietUntil: new Map(), lock: null, beat: 0, tappedAt: -Infinity, wasOn: null };
const lines = new Map(); // by the alarm's id

const canSound = () => alarm.wanted && alarm.audio?.state === "running";
// The unit silences its own alarms. Only while it cannot be reached does the page keep the time.
const isSilenced = (one) => (one.local ? performance.now() < (alarm.quietUntil.get(one.id) ?? 0) : one.silenced);
const sounding = () => alarm.open.filter((one) => !isSilenced(one));
const emptyBeds = () => alarm.open.filter((one) => one.alarm === "no_rate" && !one.local);

function beep(count, hz = 880) {
  const { audio } = alarm;
  for (let number = 0; number < count; number++) {
    const tone = new OscillatorNode(audio, { type: "square", frequency: number % 2 ? 1.25 * hz : hz });
    const at = audio.currentTime + 0.25 * number;
    tone.connect(new GainNode(audio, { gain: 0.4 })).connect(audio.destination);
    tone.start(at);
    tone.stop(at + 0.18);
  }
}

function silenceOf(one) {
  if (!isSilenced(one)) return "";
  const left = Math.ceil(one.local ? (alarm.quietUntil.get(one.id) - performance.now()) / 1000 : one.silent_s);
  return left > 0 ? ` (Silenced for ${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")}.)` : " (Silenced.)";
}

function lineOf(one, withButton) {
  const line = lines.get(one.id) ?? made("p", made("span", made("span"), made("span")), made("button", "Acknowledge"));
  const [sentence, silence] = line.firstChild.children, button = line.lastChild;
  lines.set(one.id, line);
  say(sentence, one.sentence);
  say(silence, silenceOf(one));
  silence.ariaHidden = true; // or a screen reader would say the alarm again each second
  Object.assign(button, { className: "once", hidden: !withButton, ariaLabel: `Acknowledge: ${one.sentence}`, onclick: () => acknowledge([one]) });
  return line;
}

// Takes the open alarms, the most urgent first.
function showAlarms(open = alarm.open) {
  alarm.open = open;
  for (const own of [alarm.quietUntil, lines]) {
    for (const id of own.keys()) if (!open.some((one) => one.id === id)) own.delete(id);
  }
  // One button must not answer for a bed that nobody has looked at.
  const several = new Set(open.filter((one) => one.device).map(keyOf)).size > 1;
  $("siren").hidden = !open.length;
  $("siren").dataset.priority = (sounding()[0] ?? open[0])?.priority ?? "";
  $("silence").hidden = several;
  arrange($("alarms"), open.map((one) => lineOf(one, several)));
  $("empty").hidden = open.length !== 1 || !emptyBeds().length;
  if (!open.length) say($("refused"), "");
  document.title = open.length ? `⚠ ${open[0].sentence}` : "breathcam";
  $("sound").setAttribute("aria-pressed", canSound());
  $("sound").classList.toggle("needed", !canSound() && (alarm.wanted || sounding().length > 0));
  say($("sound"), canSound() ? "Sound is on" : alarm.wanted ? "No sound: tap here" : "Sound is off: turn it on");
}

function want(sound) {
  alarm.wanted = sound;
  try {
    localStorage.setItem("sound", sound ? "on" : "");
  } catch {
    // With no storage, a reload forgets it, and the button says so.
  }
}

// After a reload, or when a phone has taken the sound away.
function resumeSound() {
  if (!alarm.wanted || canSound()) return undefined;
  if (navigator.audioSession) navigator.audioSession.type = "playback"; // past an iPhone's mute switch
  if (!alarm.audio || alarm.audio.state === "closed") alarm.audio = new AudioContext();
  alarm.audio.onstatechange = () => showAlarms();
  return alarm.audio.resume().catch(() => {});
}

async function keepAwake() {
  if (!alarm.lock || alarm.lock.released) {
    alarm.lock = await navigator.wakeLock?.request("screen").catch(() => null);
    alarm.lock?.addEventListener("release", () => { $("asleep").hidden = false; });
  }
  $("asleep").hidden = Boolean(alarm.lock);
}

async function command({ device, zone }, name, ids) {
  try {
    await ask("/command", device, { zone, name, ids });
    return "";
  } catch (error) {
    return `⚠ The unit did not take that: ${error.message}.`;
  }
}

// The second tap of a tired hand must not undo the first, or land on what has moved under it.
document.addEventListener("click", (event) => {
  if (event.detail && event.target.closest(".once")) {
    if (event.timeStamp - alarm.tappedAt < DOUBLE_TAP_MS) event.stopPropagation();
    else alarm.tappedAt = event.timeStamp;
  }
  if (event.target !== $("sound")) resumeSound();
  keepAwake();
}, true);

// The press itself can wake the sound, so what counts is what the button said as it began.
const saysOn = () => $("sound").getAttribute("aria-pressed") === "true";
$("sound").onpointerdown = $("sound").onkeydown = () => { alarm.wasOn = saysOn(); };
$("sound").onclick = async () => {
  want(!(alarm.wasOn ?? saysOn()));
  alarm.wasOn = null;
  await resumeSound();
  if (canSound()) beep(1); // so that the volume can be set
  showAlarms();
};

$("silence").onclick = () => acknowledge(sounding().length ? sounding() : alarm.open);

function acknowledge(alarms) {
  for (const one of alarms) {
    if (one.local) alarm.quietUntil.set(one.id, performance.now() + SILENCE_MS);
    else command(one, "acknowledge", [one.id]).then((refusal) => say($("refused"), refusal));
  }
  showAlarms();
}

$("empty").onclick = async () => say($("refused"), await command(emptyBeds()[0], "standby"));

setInterval(() => {
  const sound = SOUNDS[sounding()[0]?.priority];
  if (!sound || !canSound()) {
    alarm.beat = 0;
    if (sound) resumeSound();
  } else if (alarm.beat++ % sound.beats === 0) {
    beep(sound.beeps, sound.hz);
    navigator.vibrate?.(150 * sound.beeps);
  }
}, BEAT_MS);

try {
  alarm.wanted = Boolean(localStorage.getItem("sound"));
} catch {
  // As in want().
}
for (const name of ["visibilitychange", "pageshow"]) {
  window.addEventListener(name, () => { resumeSound(); keepAwake(); });
}
