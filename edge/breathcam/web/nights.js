// The last nights at a glance, each with a link to its report.
function nightRow({ night, device, zone, median, measured, pauses }, several) {
  const day = new Date(`${night}T12:00`).toLocaleDateString(undefined, { weekday: "short", day: "numeric", month: "short" });
  const link = made("a", several ? `${day}: ${nameOf({ device, zone }, true)}` : day);
  link.href = `night?${new URLSearchParams({ date: night, device })}`;
  link.target = "_blank"; // so that the alarm stays
  const cells = [link, median?.toFixed(1) ?? "–", `${Math.round(100 * measured)} %`, pauses || "none"];
  return made("tr", ...cells.map((cell) => made("td", cell)));
}

$("past").ontoggle = async () => {
  if (!$("past").open) return;
  say($("no-nights"), "Reading the history…");
  try {
    const nights = await askJson("/glance"), several = new Set(nights.map(keyOf)).size > 1;
    $("nights").replaceChildren(...nights.map((night) => nightRow(night, several)));
    $("glance").hidden = !nights.length;
    say($("no-nights"), nights.length ? "" : "None is kept yet. They need the output history:");
  } catch (error) {
    say($("no-nights"), `⚠ The nights cannot be read: ${error.message}. Close this and open it to try again.`);
  }
};
