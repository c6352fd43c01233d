// The settings. Each camera has a draft of its own, so an edit or a late answer never lands on another.
const NAME = /^[A-Za-z0-9][\w.-]{0,47}$/, BROKER = ["host", "port", "user", "password"];
const OWN_TIMEZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;
// By device: the unit's settings, the form as it stands, its earlier states, and what to say of it.
const drafts = new Map();

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
const percents = (box) => box.map((fraction) => String(+(100 * fraction).toFixed(4)));
const fraction = (text) => (text.trim() ? +(text.replace("%", "").replace(",", ".") / 100).toFixed(6) : NaN);
const boxesOf = (form) => form.rows.map(({ name, texts }) => ({ name: name?.trim(), box: texts.map(fraction) }));

const formOf = ({ zones, ignore, age, timezone, broker }) => ({
  rows: [
    ...Object.entries(zones).map(([name, box]) => ({ name, texts: percents(box) })),
    ...ignore.map((box) => ({ texts: percents(box) })),
  ],
  age,
  timezone,
  tls: Boolean(broker.tls),
  ...Object.fromEntries(BROKER.map((key) => [key, String(broker[key] ?? "")])),
});

const readForm = () => ({
  rows: [...$("boxes").children].map((row) => ({
    name: row.querySelector(".name")?.value,
    texts: [...row.querySelectorAll(".percent")].map((field) => field.value),
  })),
  age: $("age").value,
  timezone: $("timezone").value,
  tls: $("tls").checked,
  ...Object.fromEntries(BROKER.map((key) => [key, $(key).value])),
});

// As the unit takes them.
const settingsOf = (form) => ({
  zones: Object.fromEntries(boxesOf(form).filter(({ name }) => name !== undefined).map(({ name, box }) => [name, box])),
  ignore: boxesOf(form).filter(({ name }) => name === undefined).map(({ box }) => box),
  age: form.age,
  timezone: form.timezone.trim(),
  broker: { host: form.host.trim(), port: +form.port || null, user: form.user.trim(), tls: form.tls },
});

function changedKeys({ settings, form }) {
  const [before, now] = [formOf(settings), form].map(settingsOf);
  return Object.keys(now).filter((key) => !same(now[key], before[key]) || (key === "broker" && form.password));
}

const isEdited = (draft) => !same(draft.form, formOf(draft.settings));

function faultOf(form) {
  const boxes = boxesOf(form), names = boxes.map(({ name }) => name).filter((name) => name !== undefined);
  for (const { name, box: [x, y, w, h] } of boxes) {
    if (name !== undefined && !NAME.test(name)) {
      const plain = name.normalize("NFKD").replace(/\s+/g, "-").replace(/[^\w.-]|^[_.-]+/g, "").slice(0, 48);
      return `a zone's name can have letters, digits and hyphens, but no spaces or accents. Try ${NAME.test(plain) ? plain : "cot"}`;
    }
    if (!(x >= 0 && y >= 0 && w > 0 && h > 0 && x + w <= 1.005 && y + h <= 1.005)) {
      return `${name ?? "a part to ignore"} must lie inside the picture: left and width can add up to 100 %, and so can top and height`;
    }
  }
  if (new Set(names).size < names.length) return "two zones have the same name";
  return /^\s*\d{0,5}\s*$/.test(form.port) && +form.port < 65536 ? "" : "the port is a number up to 65535";
}

function addRow({ name, texts }) {
  const row = $("box").content.firstElementChild.cloneNode(true);
  row.querySelector(name === undefined ? ".name" : ".ignored").remove();
  if (name !== undefined) row.querySelector(".name").value = name;
  row.querySelectorAll(".percent").forEach((field, i) => { field.value = texts[i]; });
  row.querySelector("button").onclick = () => {
    row.remove();
    $("add-zone").focus();
    noteEdit();
  };
  $("boxes").append(row);
  return row;
}

function addBox(box, name) {
  const row = addRow({ name, texts: percents(box) });
  noteEdit();
  return row;
}

function freeName() {
  const taken = readForm().rows.map(({ name }) => name);
  for (let number = 1; ; number++) if (!taken.includes(`zone${number}`)) return `zone${number}`;
}

// Typing on in one field is one step to undo.
function noteEdit(event) {
  const draft = drafts.get($("camera").value), field = event?.inputType ? event.target : null;
  if (!field || field !== draft.field) draft.earlier.push(draft.form);
  Object.assign(draft, { form: readForm(), field, note: "" });
  showDraft();
}

function showDraft() {
  const draft = drafts.get($("camera").value), locked = !draft?.settings.can_save || draft.busy;
  if (!same(draft?.form.rows ?? [], readForm().rows)) {
    $("boxes").replaceChildren();
    draft?.form.rows.forEach(addRow);
  }
  for (const key of [...BROKER, "age", "timezone"]) if ($(key).value !== (draft?.form[key] ?? "")) $(key).value = draft?.form[key] ?? "";
  $("tls").checked = draft?.form.tls;
  for (const id of ["fields", "save", "draw-zone", "draw-ignore"]) $(id).disabled = locked;
  $("undo").disabled = locked || !draft.earlier.length;
  paint();
  if (!draft) return;
  const { zones, ignore, age } = settingsOf(draft.form), { people, read_only: readOnly } = draft.settings;
  $("timezone").placeholder = draft.settings.timezone_in_use;
  $("own-timezone").hidden = (draft.form.timezone || draft.settings.timezone_in_use) === OWN_TIMEZONE;
  say($("own-timezone"), `Use ${OWN_TIMEZONE}`);
  const others = [...drafts].filter(([, one]) => one !== draft && isEdited(one)).map(([device]) => device);
  const unsaved = isEdited(draft) ? "Not saved yet." : others.length ? `Changes to ${others.join(", ")} are not saved yet.` : "";
  say($("saved"), readOnly ? `Read only: ${readOnly}.` : draft.note || unsaved);
  say($("no-zone"), Object.keys(zones).length ? "" : `With no zone, ${people ? "people are found unaided" : "the whole picture is watched"}.`);
  const list = (values) => `[${values.join(", ")}]`;
  const lines = Object.entries(zones).map(([name, box]) => `${JSON.stringify(name)} = ${list(box)}`);
  say($("config"), [`age = "${age}"`, `ignore = ${list(ignore.map(list))}`, "[zones]", ...lines].join("\n"));
}

function showConnection(devices) {
  const draft = drafts.get($("camera").value), word = devices.find(({ device }) => device === $("camera").value)?.broker;
  const known = word && draft && !draft.busy && !changedKeys(draft).includes("broker");
  const words = { connected: "✓ The broker is connected.", connecting: "Connecting to the broker…" };
  say($("connection"), known ? words[word] ?? `⚠ Not connected: ${word.replace(/\.$/, "")}.` : "");
}

// Edits that are not saved are never replaced.
async function loadSettings() {
  const device = $("camera").value;
  const isFree = () => !drafts.has(device) || !(isEdited(drafts.get(device)) || drafts.get(device).busy);
  const before = drafts.get(device)?.settings;
  try {
    const settings = await askJson("/settings", device), draft = drafts.get(device);
    if (isFree() && draft?.settings === before) drafts.set(device, { earlier: [], ...draft, settings, form: formOf(settings) });
    showDraft();
  } catch (error) {
    if (device === $("camera").value) say($("saved"), `⚠ The settings cannot be read: ${error.message}.`);
  }
}

async function save(device, draft) {
  const keys = changedKeys(draft), values = settingsOf(draft.form), { password } = draft.form;
  const pick = (all) => Object.fromEntries(keys.map((key) => [key, all[key]]));
  let note = keys.some((key) => !["broker", "timezone"].includes(key)) ? "Saved. A rate takes about 15 seconds." : "Saved.", settings;
  try {
    settings = await askJson("/settings", device, { ...pick(values), password, revisions: pick(draft.settings.revisions) });
  } catch (error) {
    if (error.status !== 409) throw error;
    settings = await askJson("/settings", device);
    note = `⚠ Not saved: ${error.message}. The form now shows theirs; Undo brings back yours.`;
    draft.earlier.push(draft.form);
  }
  return { settings, form: formOf(settings), note, field: null };
}

$("form").onsubmit = async (event) => {
  event.preventDefault();
  const device = $("camera").value, draft = drafts.get(device);
  Object.assign(draft, { busy: true, note: "Saving…" });
  showDraft();
  try {
    if (faultOf(draft.form)) throw new Error(faultOf(draft.form));
    Object.assign(draft, await save(device, draft));
  } catch (error) {
    draft.note = `⚠ Not saved: ${error.message}.`;
  }
  draft.busy = false;
  showDraft();
};

$("undo").onclick = () => {
  const draft = drafts.get($("camera").value);
  Object.assign(draft, { form: draft.earlier.pop(), field: null, note: "" });
  showDraft();
};
$("add-zone").onclick = () => addBox([0.25, 0.25, 0.5, 0.5], freeName()).querySelector("input").focus();
$("add-ignore").onclick = () => addBox([0, 0, 0.2, 0.2]).querySelector("input").focus();
$("own-timezone").onclick = () => {
  $("timezone").value = OWN_TIMEZONE;
  noteEdit();
};
$("fields").oninput = noteEdit;
$("camera").onchange = () => {
  Object.assign(view, { picture: null, breathers: [] });
  say($("saved"), "");
  showDraft();
  loadSettings();
};
$("setup").ontoggle = () => $("setup").open && loadSettings();
window.addEventListener("beforeunload", (event) => [...drafts.values()].some(isEdited) && event.preventDefault());
