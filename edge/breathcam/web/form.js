// The settings as the form holds them, as the unit takes them, and undoing one change to them.
const NAME = /^[A-Za-z0-9][\w.-]{0,47}$/, BROKER = ["host", "port", "user", "password"], RATES = ["rate_low", "rate_high"];
const TEXTS = [...BROKER, ...RATES, "age", "timezone"];

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
const percents = (box) => box.map((fraction) => String(+(100 * fraction).toFixed(4)));
const fraction = (text) => (text.trim() ? +(text.replace("%", "").replace(",", ".") / 100).toFixed(6) : NaN);
const boxesOf = (form) => form.rows.map(({ name, texts }) => ({ name: name?.trim(), box: texts.map(fraction) }));

const formOf = ({ zones, ignore, age, timezone, broker, ...rest }) => ({
  rows: [
    ...Object.entries(zones).map(([name, box]) => ({ name, was: name, texts: percents(box) })),
    ...ignore.map((box) => ({ texts: percents(box) })),
  ],
  age,
  timezone,
  tls: Boolean(broker.tls),
  ...Object.fromEntries(RATES.map((key) => [key, String(rest[key] ?? "")])),
  ...Object.fromEntries(BROKER.map((key) => [key, String(broker[key] ?? "")])),
});

const readForm = () => ({
  rows: [...$("boxes").children].map((row) => ({
    name: row.querySelector(".name")?.value,
    was: row.dataset.was, // the name that the unit knows it by
    texts: [...row.querySelectorAll(".percent")].map((field) => field.value),
  })),
  tls: $("tls").checked,
  ...Object.fromEntries(TEXTS.map((key) => [key, $(key).value])),
});

// As the unit takes them.
const settingsOf = (form) => ({
  zones: Object.fromEntries(boxesOf(form).filter(({ name }) => name !== undefined).map(({ name, box }) => [name, box])),
  ignore: boxesOf(form).filter(({ name }) => name === undefined).map(({ box }) => box),
  age: form.age,
  timezone: form.timezone.trim(),
  ...Object.fromEntries(RATES.map((key) => [key, form[key].trim() ? +form[key].replace(",", ".") : null])),
  broker: { host: form.host.trim(), port: +form.port || null, user: form.user.trim(), tls: form.tls },
});

function changedKeys({ settings, form }) {
  const [before, now] = [formOf(settings), form].map(settingsOf);
  return Object.keys(now).filter((key) => !same(now[key], before[key]) || (key === "broker" && (form.password || form.earlier_password)));
}

const isEdited = (draft) => changedKeys(draft).length > 0;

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
  if (RATES.some((key) => Number.isNaN(settingsOf(form)[key]))) return "a limit on the rate is a number of breaths a minute";
  return /^\s*\d{0,5}\s*$/.test(form.port) && +form.port < 65536 ? "" : "the port is a number up to 65535";
}

const brokerOf = (form) => Object.fromEntries([...BROKER, "tls"].map((key) => [key, form[key]]));

// Takes back what changed from `before` to `after`, wherever nobody has changed it again since.
function undone(form, { before, after, passwordWasSaved }) {
  const back = { ...form }, isSameRow = (a, b) => same([a.name?.trim(), a.texts.map(fraction)], [b.name?.trim(), b.texts.map(fraction)]);
  for (const key of [...RATES, "age", "timezone"]) {
    if (before[key] !== after[key] && same(settingsOf(form)[key], settingsOf(after)[key])) back[key] = before[key];
  }
  if (!same(brokerOf(before), brokerOf(after)) && same(brokerOf(form), brokerOf(after))) {
    Object.assign(back, brokerOf(before), { earlier_password: passwordWasSaved });
  } else if (passwordWasSaved && same(brokerOf(form), brokerOf(after))) {
    back.earlier_password = true;
  }
  const only = (one, other) => one.rows.filter((row) => !other.rows.some((own) => isSameRow(row, own)));
  const removed = only(before, after), added = only(after, before);
  back.rows = [...form.rows];
  added.forEach((row, i) => {
    const at = back.rows.findIndex((own) => isSameRow(own, row));
    if (at >= 0) back.rows.splice(at, 1, ...(removed[i] ? [{ ...removed[i], was: back.rows[at].was }] : []));
  });
  for (const row of removed.slice(added.length)) back.rows.splice(before.rows.indexOf(row), 0, row);
  return back;
}
