// Who gets the alerts. A recipient is added for every camera of the unit, and at once.
const recipients = new Map(); // their rows, by id

async function changeRecipients(form, done) {
  // Home Assistant's own address for the page holds a secret, and no alert should.
  const link = location.pathname === "/" ? `${location.origin}/` : "";
  say($("added"), "Saving…");
  try {
    for (const { value: device } of $("camera").options) {
      const { alerts } = await askJson("/settings", device, { ...form, link }), draft = drafts.get(device);
      if (draft) draft.settings = { ...draft.settings, alerts };
    }
    say($("added"), done);
    return true;
  } catch (error) {
    say($("added"), error.status ? `⚠ Not saved: ${error.message}.` : "⚠ The unit does not answer, so it is not known whether this was saved.");
    return false;
  } finally {
    showDraft();
  }
}

async function testRecipient(row, id, level) {
  const answer = row.querySelector("[role=status]");
  say(answer, "Sending…");
  try {
    await ask("/test-alert", $("camera").value, { id, level });
    say(answer, `✓ The service took it, at the ${level} level. Check that it wakes the phone while that is locked.`);
  } catch (error) {
    say(answer, `⚠ Not sent: ${error.message}.`);
  }
}

function showRecipients(alerts) {
  arrange($("recipients"), alerts.map(({ id, service, removable }, i) => {
    const row = recipients.get(id) ?? $("one-recipient").content.firstElementChild.cloneNode(true);
    recipients.set(id, row);
    say(row.querySelector("b"), `Recipient ${i + 1}: ${service}${removable ? "" : ", from the config"}`);
    for (const button of row.querySelectorAll("[data-level]")) button.onclick = () => testRecipient(row, id, button.dataset.level);
    Object.assign(row.querySelector(".remove"), { hidden: !removable, onclick: () => changeRecipients({ remove_alert: id }, "Removed.") });
    return row;
  }));
}

$("add-recipient").onclick = async () => {
  const url = $("recipient").value.trim();
  if (!url) say($("added"), "Type its URL first, or make a topic.");
  else if (await changeRecipients({ add_alert: url }, "Added. Now test it.")) $("recipient").value = "";
};

$("recipient").onkeydown = (event) => {
  if (event.key !== "Enter") return;
  event.preventDefault();
  $("add-recipient").click();
};

$("new-topic").onclick = async () => {
  try {
    const { topic, url, qr } = await askJson("/ntfy-topic");
    Object.assign($("qr"), { src: qr });
    say($("topic-name"), topic);
    $("recipient").value = url;
    $("topic").hidden = false;
  } catch (error) {
    say($("added"), `⚠ No topic was made: ${error.message}.`);
  }
};
