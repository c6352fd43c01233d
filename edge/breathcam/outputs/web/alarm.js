// The sound, and keeping the screen on. A browser allows either only after a touch.
const SILENCE_MS = 120_000;
const alarm = { audio: null, wanted: false, ringing: [], silenced: new Map(), lock: null };

const canSound = () => alarm.wanted && alarm.audio?.state === "running";
const isSilenced = (key) => performance.now() < (alarm.silenced.get(key) ?? 0);
const say = (node, text) => { if (node.textContent !== text) node.textContent = text; };

function beep(count) {
  const { audio } = alarm;
  for (let number = 0; number < count; number++) {
    const tone = new OscillatorNode(audio, { type: "square", frequency: number % 2 ? 1100 : 880 });
    const at = audio.currentTime + 0.25 * number;
    tone.connect(new GainNode(audio, { gain: 0.4 })).connect(audio.destination);
    tone.start(at);
    tone.stop(at + 0.18);
  }
}

// Takes pairs of a key and a sentence. Silence covers only the alarms that it was asked for.
function showAlarms(ringing) {
  alarm.ringing = ringing;
  for (const key of alarm.silenced.keys()) {
    if (!ringing.some(([own]) => own === key)) alarm.silenced.delete(key);
  }
  const quiet = ringing.every(([key]) => isSilenced(key));
  $("siren").hidden = !ringing.length;
  say($("alarms"), ringing.map(([, sentence]) => `⚠ ${sentence}`).join("\n"));
  say($("silence"), quiet ? "Silenced: let it sound again" : "Silence for 2 minutes");
  document.title = ringing.length ? `⚠ ${ringing[0][1]}` : "breathcam";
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
  showAlarms(alarm.ringing);
  keepAwake();
};

$("silence").onclick = () => {
  const quiet = alarm.ringing.every(([key]) => isSilenced(key));
  alarm.silenced = new Map(quiet ? [] : alarm.ringing.map(([key]) => [key, performance.now() + SILENCE_MS]));
  showAlarms(alarm.ringing);
};

setInterval(() => {
  if (canSound() && !alarm.ringing.every(([key]) => isSilenced(key))) {
    beep(4);
    navigator.vibrate?.(600);
  }
}, 1500);
document.addEventListener("visibilitychange", keepAwake);
keepAwake();
