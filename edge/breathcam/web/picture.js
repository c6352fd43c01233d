// The sensor's picture, and drawing on it. Boxes are X, Y, width and height, in fractions.
const MIN_SIDE = 0.03;
const AROUND = 0.08; // of the picture, that a picked sleeper may shift in their zone
const view = { picture: null, breathers: [], pen: null, corner: null, dragged: null };
const canvas = $("picture");

const markOf = ({ rr, status }) => (rr ? rr.toFixed(0) : status === "no_breathing" ? "pause" : "no rate");

function paint() {
  const { picture } = view;
  if (picture) [canvas.width, canvas.height] = [picture.width, picture.height];
  const pen = canvas.getContext("2d"), { width, height } = canvas;
  pen.fillStyle = "#000";
  pen.fillRect(0, 0, width, height);
  if (picture) pen.drawImage(picture, 0, 0);
  pen.font = "20px system-ui";
  pen.lineWidth = 3;
  pen.shadowColor = "#000";
  for (const { place: [x, y], rr, status } of view.breathers) {
    pen.strokeStyle = pen.fillStyle = status === "no_breathing" ? "#ff8078" : rr ? "#5fc9a4" : "#d5d9e0";
    pen.shadowBlur = 4;
    pen.beginPath();
    pen.arc(x * width, y * height, 14, 0, 2 * Math.PI);
    pen.stroke();
    pen.fillText(markOf({ rr, status }), Math.min(x * width + 20, width - 70), y * height + 7);
    pen.shadowBlur = 0;
  }
  for (const { name, box: [x, y, w, h] } of [...boxesOf(readForm()), ...(view.dragged ? [{ name: "", box: view.dragged }] : [])]) {
    pen.setLineDash(name === undefined ? [8, 8] : []);
    pen.strokeStyle = pen.fillStyle = name === undefined ? "#ff8078" : "#ffd166";
    pen.shadowBlur = 4;
    pen.strokeRect(x * width, y * height, w * width, h * height);
    pen.fillText(name ?? "ignored", x * width + 8, y * height + 24);
    pen.shadowBlur = 0;
  }
}

async function showPicture(zones) {
  const device = $("camera").value;
  if (!$("setup").open || login.refused) return;
  const next = await ask("/picture", device).then((r) => r.blob()).then(createImageBitmap).catch(() => null);
  if (device !== $("camera").value) return;
  view.picture?.close();
  view.picture = next;
  view.breathers = zones.filter((zone) => zone.device === device).flatMap((zone) => zone.tracks);
  canvas.ariaLabel = `The sensor's picture. Breathing: ${view.breathers.map(markOf).join(", ") || "nobody"}`;
  paint();
}

function showAim(zones) {
  const own = zones.filter(({ device }) => device === $("camera").value);
  const word = ({ aim }) => aim[0].toUpperCase() + aim.slice(1);
  const line = (zone) => (zone.aim && zone.breathers === 1 ? `${word(zone)}. ${zone.advice}` : zone.why || "Nobody is seen to breathe yet.");
  sayEach($("aim"), "p", own.map((zone) => (own.length > 1 ? `${zone.zone}: ` : "") + line(zone)));
  own.forEach((zone, i) => { $("aim").children[i].dataset.aim = (zone.breathers === 1 && zone.aim) || ""; });
}

// Around a breather, and ending halfway to each of the others.
function zoneAround(picked) {
  const [x, y, w, h] = picked.box, low = [x - AROUND, y - AROUND], high = [x + w + AROUND, y + h + AROUND];
  for (const { place } of view.breathers.filter((one) => one !== picked)) {
    const apart = place.map((at, axis) => at - picked.place[axis]);
    const axis = +(Math.abs(apart[1]) > Math.abs(apart[0])), halfway = picked.place[axis] + apart[axis] / 2;
    if (apart[axis] > 0) high[axis] = Math.min(high[axis], halfway);
    else low[axis] = Math.max(low[axis], halfway);
  }
  const [left, top, right, bottom] = [...low, ...high].map(inPicture);
  return [left, top, right - left, bottom - top];
}

// The new zone takes the place of one that holds the others too.
function pick([x, y]) {
  const away = ({ place }) => Math.hypot(place[0] - x, place[1] - y);
  const holds = ([left, top, w, h], [across, down]) => across >= left && across <= left + w && down >= top && down <= top + h;
  const [picked] = view.breathers.filter((one) => away(one) < AROUND || holds(one.box, [x, y])).sort((a, b) => away(a) - away(b));
  if (!picked) return;
  const rows = boxesOf(readForm()), at = rows.findIndex(({ name, box }) => name !== undefined && holds(box, picked.place));
  const was = $("boxes").children[at]?.dataset.was;
  $("boxes").children[at]?.remove();
  addBox(zoneAround(picked), rows[at]?.name ?? (rows.some(({ name }) => name) ? freeName() : "main"), was);
}

// A finger scrolls, unless a pen was taken first. A mouse always draws.
function takePen(pen) {
  view.pen = pen;
  view.corner = view.dragged = null;
  canvas.classList.toggle("drawing", Boolean(pen));
  for (const kind of ["zone", "ignore"]) $(`draw-${kind}`).setAttribute("aria-pressed", pen === kind);
  say($("hint"), pen ? "Now drag over the picture." : "A ring marks each breather, with their rate. Touch the sleeper to draw a zone around them.");
}

const inPicture = (fraction) => Math.round(100 * Math.min(1, Math.max(0, fraction))) / 100;

function pointer(event) {
  const box = canvas.getBoundingClientRect();
  return [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height].map(inPicture);
}

canvas.onpointerdown = (event) => {
  if ($("fields").disabled || !(view.pen || event.pointerType === "mouse")) return;
  view.corner = pointer(event);
  canvas.setPointerCapture(event.pointerId);
};
canvas.onpointermove = (event) => {
  if (!view.corner) return;
  const [x, y] = pointer(event), [x0, y0] = view.corner;
  view.dragged = [Math.min(x, x0), Math.min(y, y0), Math.abs(x - x0), Math.abs(y - y0)];
  paint();
};
canvas.onpointerup = (event) => {
  const { dragged, pen } = view;
  takePen(null);
  if (dragged && Math.min(dragged[2], dragged[3]) > MIN_SIDE) addBox(dragged, pen === "ignore" ? undefined : freeName());
  else if (!pen && !$("fields").disabled) pick(pointer(event));
  paint();
};
canvas.onpointercancel = () => takePen(view.pen);
for (const kind of ["zone", "ignore"]) $(`draw-${kind}`).onclick = () => takePen(view.pen === kind ? null : kind);
takePen(null);
