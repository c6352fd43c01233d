// Requests to the unit, and the token that they carry.
const TIMEOUT_MS = 40_000; // a test alert may take 30 s
const STATE_TIMEOUT_MS = 15_000;
// Times are by the wall clock, which unlike the page's own goes on while a phone sleeps.
const link = { asking: 0, asked: 0, answered: 0, heardAt: Date.now(), askedAt: Date.now(), slowMs: 0, trendAt: -Infinity };
const login = { token: null, refused: false, worked: false, typed: false };

// A token in the address may be escaped, or stand as it was typed, with any + & or # in it.
function tokensInAddress() {
  const typed = location.href.match(/[?&]token=(.*)/)?.[1] ?? "";
  const unescaped = (text) => { try { return decodeURIComponent(text); } catch { return text; } };
  const forms = [unescaped(typed), new URLSearchParams(location.search).get("token") ?? "", typed, typed.replaceAll("%20", " ")];
  return [...new Set(forms.map((form) => form.trim()).filter(Boolean))];
}

async function ask(path, device = "", form = undefined) {
  const { token } = login, stop = new AbortController(), timer = setTimeout(() => stop.abort(), form ? TIMEOUT_MS : STATE_TIMEOUT_MS);
  try {
    // Relative, since Home Assistant serves the page under a path of its own.
    const response = await fetch(`.${path}?${new URLSearchParams({ device })}`, {
      method: form ? "POST" : "GET",
      headers: token ? { Authorization: `Bearer ${encodeURIComponent(token)}` } : {},
      body: JSON.stringify(form),
      signal: stop.signal,
    });
    const whole = new Response(await response.blob());
    if (token === login.token) login.refused = response.status === 401;
    login.worked ||= response.ok;
    if (response.ok) return whole;
    throw Object.assign(new Error((await whole.text()).trim()), { status: response.status });
  } catch (error) {
    throw error.status ? error : new Error("the unit does not answer");
  } finally {
    clearTimeout(timer);
  }
}

const askJson = async (...request) => (await ask(...request)).json();

function noteAnswer(askedAt) {
  const heardAt = Date.now();
  Object.assign(link, { askedAt, heardAt, slowMs: Math.max(heardAt - askedAt, 0.9 * link.slowMs) });
}

// The unit answers with a cookie, so the token need not stay in the address.
async function logIn(tokens) {
  for (login.token of tokens.length ? tokens : [null]) {
    const askedAt = Date.now();
    await ask("/login").then(() => noteAnswer(askedAt), () => {});
    if (!login.refused) break;
  }
  const kept = [...new URLSearchParams(location.search)].filter(([key]) => key === "date" || key === "device");
  history.replaceState(null, "", `${location.pathname}${kept.length ? `?${new URLSearchParams(kept)}` : ""}`);
  if (!login.refused && login.token && location.pathname.endsWith("/night")) location.reload();
}

function showLogin() {
  $("login").hidden = !login.refused;
  document.body.classList.toggle("locked", login.refused && !login.worked);
  say($("denied"), login.worked && !login.typed ? "The unit's token has changed. Type the new one."
    : login.token ? "That token is wrong. Check it, and type it again."
      : "This page needs its token. Whoever set up the unit has it.");
}

$("login").onsubmit = async (event) => {
  event.preventDefault();
  await logIn([$("token").value.trim()]);
  login.typed = login.refused;
  showLogin();
};
