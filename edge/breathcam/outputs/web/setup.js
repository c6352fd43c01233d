// The picture, and the settings. Boxes are X, Y, width and height, in fractions.
const setup = { picture: null, zones: [], corner: null, dragged: null };
const canvas = $("picture");

const boxes = () => [...$("boxes").children].map((row) => ({
  name: row.querySelector(".name")?.value.trim(),
  box: [...row.querySelectorAll("[type=number]")].map((field) => +(field.value / 100).toFixed(6)),
}));

function addBox(box, name) {
  const row = $("box").content.firstElementChild.cloneNode(true);
  row.querySelector(name === undefined ? ".name" : ".ignored").remove();
  if (name !== undefined) row.querySelector(".name").value = name;
  row.querySelectorAll("[type=number]").forEach((field, i) => { field.value = +(100 * box[i]).toFixed(4); });
  row.querySelector("button").onclick = () => {
    row.remove();
    $("add-zone").focus();
    paint();
  };
  $("boxes").append(row);
  paint();
  return row;
}

function freeName() {
  const taken = boxes().map(({ name }) => name);
  for (let number = 1; ; number++) if (!taken.includes(`zone${number}`)) return `zone${number}`;
}

function paint() {
  const { picture } = setup, drawn = boxes();
  if (picture) [canvas.width, canvas.height] = [picture.width, picture.height];
  const pen = canvas.getContext("2d"), { width, height } = canvas;
  pen.fillStyle = "#000";
  pen.fillRect(0, 0, width, height);
  if (picture) pen.drawImage(picture, 0, 0);
  pen.fillStyle = "#5fc9a4b0";
  for (const [x, y] of setup.zones.flatMap((zone) => zone.places)) {
    pen.beginPath();
    pen.arc(x * width, y * height, 4, 0, 2 * Math.PI);
    pen.fill();
  }
  pen.font = "20px system-ui";
  pen.lineWidth = 3;
  pen.shadowColor = "#000";
  for (const { name, box: [x, y, w, h] } of [...drawn, ...(setup.dragged ? [{ name: "", box: setup.dragged }] : [])]) {
    pen.setLineDash(name === undefined ? [8, 8] : []);
    pen.strokeStyle = pen.fillStyle = name === undefined ? "#ff8078" : "#ffd166";
    pen.shadowBlur = 4;
    pen.strokeRect(x * width, y * height, w * width, h * height);
    pen.fillText(name ?? "ignored", x * width + 8, y * height + 24);
    pen.shadowBlur = 0;
  }
  const list = (box) => `[${box.join(", ")}]`;
  const ignored = drawn.filter(({ name }) => name === undefined).map(({ box }) => list(box));
  const zones = drawn.filter(({ name }) => name).map(({ name, box }) => `${JSON.stringify(name)} = ${list(box)}`);
  say($("config"), [`age = "${$("age").value}"`, `ignore = ${list(ignored)}`, "[zones]", ...zones].join("\n"));
}

function pointer(event) {
  const box = canvas.getBoundingClientRect();
  const fraction = (v) => Math.round(100 * Math.min(1, Math.max(0, v))) / 100;
  return [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height].map(fraction);
}

function showSettings({ zones, ignore, age, broker, can_save: canSave }) {
  $("boxes").replaceChildren();
  for (const [name, box] of Object.entries(zones)) addBox(box, name);
  for (const box of ignore) addBox(box);
  $("age").value = age;
  for (const key of ["host", "port", "user"]) $(key).value = broker[key] ?? "";
  $("tls").checked = broker.tls;
  $("password").value = "";
  $("save").disabled = !canSave;
  say($("saved"), canSave ? "" : "Saving needs a token: add ?token_file=FILE to the page's output.");
  paint();
}

async function loadSettings() {
  setup.picture = null;
  $("save").disabled = true;
  try {
    showSettings(await (await ask("/settings")).json());
  } catch (error) {
    say($("saved"), `⚠ The settings cannot be read: ${error.message}`);
  }
}

async function showPicture(zones) {
  if (!$("setup").open) return;
  const next = await ask("/picture").then((r) => r.blob()).then(createImageBitmap).catch(() => null);
  setup.picture?.close();
  setup.picture = next;
  setup.zones = zones.filter((zone) => zone.device === $("camera").value);
  paint();
}

$("form").onsubmit = async (event) => {
  event.preventDefault();
  const zones = boxes().filter(({ name }) => name !== undefined);
  const form = {
    zones: Object.fromEntries(zones.map(({ name, box }) => [name, box])),
    ignore: boxes().filter(({ name }) => name === undefined).map(({ box }) => box),
    age: $("age").value,
    broker: { host: $("host").value.trim(), port: +$("port").value || null, user: $("user").value, tls: $("tls").checked },
    password: $("password").value,
  };
  say($("saved"), "Saving…");
  try {
    if (Object.keys(form.zones).length < zones.length) throw new Error("two zones have the same name");
    showSettings(await (await ask("/settings", form)).json());
    say($("saved"), "Saved. After a change of zones or age, a rate takes about 15 seconds.");
  } catch (error) {
    say($("saved"), `⚠ Not saved: ${error.message}`);
  }
};

canvas.onpointerdown = (event) => {
  setup.corner = pointer(event);
  canvas.setPointerCapture(event.pointerId);
};
canvas.onpointermove = (event) => {
  if (!setup.corner) return;
  const [x, y] = pointer(event), [x0, y0] = setup.corner;
  setup.dragged = [Math.min(x, x0), Math.min(y, y0), Math.abs(x - x0), Math.abs(y - y0)];
  paint();
};
canvas.onpointerup = () => {
  const box = setup.dragged, zone = document.querySelector("[name=pen]:checked").value === "zone";
  setup.corner = setup.dragged = null;
  if (box && Math.min(box[2], box[3]) > 0.03) addBox(box, zone ? freeName() : undefined);
};
$("add-zone").onclick = () => addBox([0.25, 0.25, 0.5, 0.5], freeName()).querySelector("input").focus();
$("add-ignore").onclick = () => addBox([0, 0, 0.2, 0.2]).querySelector("input").focus();
$("form").oninput = paint;
$("camera").onchange = loadSettings;
$("setup").ontoggle = () => $("setup").open && loadSettings();
