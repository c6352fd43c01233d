// The sound, and keeping the screen on. A browser allows either only after a touch.
const SILENCE_MS = 120_000, BEAT_MS = 1500;
const SOUNDS = { high: { beeps: 4, beats: 1, hz: 880 }, medium: { beeps: 2, beats: 4, hz: 520 } };
const alarm = { audio: null, wanted: false, open: [], lostUntil: new Map(), lock: null, beat: 0 };

const canSound = () => alarm.wanted && alarm.audio?.state === "running";
// The unit silences its own alarms. Only for a unit that is lost does the page keep the time.
const isSilenced = (one) => one.silenced || performance.now() < (alarm.lostUntil.get(one.id) ?? 0);
const sounding = () => alarm.open.filter((one) => !isSilenced(one));
const say = (node, text) => { if (node.textContent !== text) node.textContent = text; };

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

// Takes the open alarms, the most urgent first.
function showAlarms(open) {
  alarm.open = open;
  for (const id of alarm.lostUntil.keys()) {
    if (!open.some((one) => one.id === id)) alarm.lostUntil.delete(id);
  }
  $("siren").hidden = !open.length;
  $("siren").dataset.priority = (sounding()[0] ?? open[0])?.priority ?? "";
  say($("alarms"), open.map((one) => `⚠ ${one.sentence}${isSilenced(one) ? " (Silenced for 2 minutes.)" : ""}`).join("\n"));
  document.title = open.length ? `⚠ ${open[0].sentence}` : "breathcam";
  $("sound").setAttribute("aria-pressed", canSound());
  say($("sound"), canSound() ? "Sound is on" : "Sound is off: turn it on");
}

async function keepAwake() {
  if (!alarm.lock || alarm.lock.released) {
    alarm.lock = await navigator.wakeLock?.request("screen").catch(() => null);
    alarm.lock?.addEventListener("release", sayAwake);
  }
  sayAwake();
}

function sayAwake() {
  say($("awake"), alarm.lock && !alarm.lock.released
    ? "This screen is kept awake while the page is in front."
    : "⚠ This browser does not keep the screen awake here. When it locks, this page and its alarm stop.");
}

$("sound").onclick = async () => {
  alarm.wanted = !canSound();
  if (navigator.audioSession) navigator.audioSession.type = "playback"; // past an iPhone's mute switch
  alarm.audio ??= new AudioContext();
  await alarm.audio.resume();
  if (canSound()) beep(1); // so that the volume can be set
  showAlarms(alarm.open);
  keepAwake();
};

async function command({ device, zone }, name, ids) {
  try {
    await ask("/command", { zone, name, ids }, device);
    say($("refused"), "");
  } catch (error) {
    say($("refused"), `⚠ The unit did not take that: ${error.message}`);
  }
}

// While some alarms sound, it leaves alone those that were silenced for another bed.
$("silence").onclick = () => {
  for (const one of sounding().length ? sounding() : alarm.open) {
    if (one.alarm === "lost") alarm.lostUntil.set(one.id, performance.now() + SILENCE_MS);
    else command(one, "acknowledge", [one.id]);
  }
  showAlarms(alarm.open);
};

setInterval(() => {
  const sound = SOUNDS[sounding()[0]?.priority];
  if (!sound || !canSound()) {
    alarm.beat = 0;
  } else if (alarm.beat++ % sound.beats === 0) {
    beep(sound.beeps, sound.hz);
    navigator.vibrate?.(150 * sound.beeps);
  }
}, BEAT_MS);
document.addEventListener("visibilitychange", keepAwake);
keepAwake();
