// The settings. Each camera has a draft of its own, so an edit or a late answer never lands on another.
const OWN_TIMEZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;
// By device: the unit's settings, the form as it stands, its changes, and what to say of it.
const drafts = new Map();

function addRow({ name, was, texts }) {
  const row = $("box").content.firstElementChild.cloneNode(true);
  row.querySelector(name === undefined ? ".name" : ".ignored").remove();
  if (was) row.dataset.was = was;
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

function addBox(box, name, was) {
  const row = addRow({ name, was, texts: percents(box) });
  noteEdit();
  return row;
}

function freeName() {
  const taken = readForm().rows.map(({ name }) => name);
  for (let number = 1; ; number++) if (!taken.includes(`zone${number}`)) return `zone${number}`;
}

// Typing on in one field is one step to undo.
function noteEdit(event) {
  if (event?.target === $("recipient")) return; // it has its own button
  const draft = drafts.get($("camera").value), field = event?.inputType ? event.target : null, form = readForm();
  if (!field || field !== draft.field) draft.changes.push({ before: draft.form });
  draft.changes.at(-1).after = form;
  Object.assign(draft, { form, field, note: "" });
  showDraft();
}

function showDraft() {
  const draft = drafts.get($("camera").value), locked = !draft?.settings.can_save || draft.busy;
  if (!same(draft?.form.rows ?? [], readForm().rows)) {
    $("boxes").replaceChildren();
    draft?.form.rows.forEach(addRow);
  }
  for (const key of TEXTS) if ($(key).value !== (draft?.form[key] ?? "")) $(key).value = draft?.form[key] ?? "";
  $("tls").checked = draft?.form.tls;
  for (const id of ["fields", "save"]) $(id).disabled = locked;
  $("undo").disabled = locked || !draft.changes.length;
  paint();
  showRecipients(draft?.settings.alerts ?? []);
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
  const limits = RATES.map((key) => [key, settingsOf(draft.form)[key]]).filter(([, limit]) => limit).map(([key, limit]) => `${key} = ${limit}`);
  const several = $("camera").length > 1;
  const table = several ? ["# Add these lines to this camera's own table.", "[[camera]]", `device_id = "${$("camera").value}"`] : [];
  say($("config"), [...table, `age = "${age}"`, ...limits, `ignore = ${list(ignore.map(list))}`, several ? "[camera.zones]" : "[zones]", ...lines].join("\n"));
}

function showConnection(devices) {
  const draft = drafts.get($("camera").value), word = devices.find(({ device }) => device === $("camera").value)?.broker;
  const known = word && draft && !draft.busy && !changedKeys(draft).includes("broker");
  const words = { connected: "✓ The broker is connected, and readings get through.", connecting: "Connecting to the broker…" };
  say($("connection"), known ? words[word] ?? `⚠ Not connected: ${word.replace(/\.$/, "")}.` : "");
}

// Edits that are not saved are never replaced.
async function loadSettings() {
  const device = $("camera").value;
  const isFree = () => !drafts.has(device) || !(isEdited(drafts.get(device)) || drafts.get(device).busy);
  const before = drafts.get(device)?.settings;
  try {
    const settings = await askJson("/settings", device), draft = drafts.get(device);
    if (isFree() && draft?.settings === before) drafts.set(device, { changes: [], ...draft, settings, form: formOf(settings) });
    showDraft();
  } catch (error) {
    if (device === $("camera").value) say($("saved"), `⚠ The settings cannot be read: ${error.message}.`);
  }
}

// With no answer, the unit may have saved it all the same.
async function send(device, draft, keys, form) {
  try {
    return await askJson("/settings", device, form);
  } catch (error) {
    if (error.status && error.status < 500) throw error;
    const settings = await askJson("/settings", device).catch(() => null);
    if (!settings) throw Object.assign(error, { unknown: true });
    const isNew = (key) => settings.revisions[key] !== draft.settings.revisions[key];
    if (keys.some(isNew) && changedKeys({ settings, form: draft.form }).every((key) => key === "broker" || !keys.includes(key))) return settings;
    throw error;
  }
}

async function save(device, draft) {
  const keys = changedKeys(draft), { password, earlier_password, rows } = draft.form;
  const sent = draft.settings.age_is_set ? keys : [...keys, "age"]; // saving is how the age is confirmed
  const pick = (all) => Object.fromEntries(sent.map((key) => [key, all[key]]));
  const renamed = Object.fromEntries(rows.filter(({ was }) => was).map(({ was, name }) => [was, name.trim()]));
  let note = keys.some((key) => ["zones", "ignore", "age"].includes(key)) ? "Saved. A rate takes about 15 seconds." : "Saved.", settings;
  try {
    const form = { ...pick(settingsOf(draft.form)), password, earlier_password, renamed, revisions: pick(draft.settings.revisions) };
    settings = await send(device, draft, keys, form);
    if (keys.includes("broker")) joinBrokerChanges(draft, formOf(settings));
  } catch (error) {
    if (error.status !== 409) throw error;
    settings = await askJson("/settings", device);
    note = `⚠ Not saved: ${error.message}. The form now shows theirs; Undo brings back yours.`;
    const theirs = formOf(settings);
    draft.changes.push({ before: undone(theirs, { before: draft.form, after: formOf(draft.settings) }), after: theirs });
  }
  return { settings, form: formOf(settings), note, field: null };
}

// A saved broker is undone in one step, since half of an old one would get no password.
function joinBrokerChanges(draft, saved) {
  const isOfBroker = ({ before, after, joined }) => !joined && !same(brokerOf(before), brokerOf(after));
  const before = { ...saved, ...brokerOf(formOf(draft.settings)) };
  draft.changes = draft.changes.filter((change) => !isOfBroker(change));
  draft.changes.push({ before, after: saved, joined: true, passwordWasSaved: Boolean(draft.form.password) });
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
    draft.note = error.unknown ? "⚠ The unit does not answer, so it is not known whether this was saved." : `⚠ Not saved: ${error.message}.`;
  }
  draft.busy = false;
  showDraft();
};

$("undo").onclick = () => {
  const draft = drafts.get($("camera").value);
  Object.assign(draft, { form: undone(draft.form, draft.changes.pop()), field: null, note: "" });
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
