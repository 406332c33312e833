// All text goes in by textContent, as names come from the network.
import { bind } from "./controls.js";
import { Player } from "./player.js";
import { plot, span } from "./plot.js";

const $ = (id) => document.getElementById(id);
const player = new Player($("video"));
const settings = bind($("settings"), "/settings");
const network = bind($("network"), "/network");
const panels = new Map(); // by SSRC
let samples = [];
let run = "";

const verdicts = { met: "Contract met", "delay-limited": "Contract unmet: max delay too low", unsteady: "Contract unmet: delay is unsteady", lossy: "Contract unmet: losses are not repaired" };
const causes = { lost: "lost", repaired: "repaired", repaired_late: "repaired too late", late_frames: "late", incomplete: "incomplete", duplicates: "duplicate", overflow: "overflow", stray: "stray", reordered: "reordered" };
const harmless = ["packets", "repaired", "reordered"];

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

// A screen reader speaks a live region whenever it is set, changed or not.
function say(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function badge(node, text, tone = "") {
  say(node, text);
  node.className = `badge ${tone}`;
}

function curtain(text) {
  say($("curtain"), text);
  $("curtain").hidden = !text;
}

function showStream(stream, state, now) {
  if (!panels.has(stream.ssrc)) panels.set(stream.ssrc, $("streams").appendChild($("stream").content.firstElementChild.cloneNode(true)));
  const panel = panels.get(stream.ssrc);
  const kind = stream.kind === "video" ? "video" : "audio";
  panel.className = `panel stream ${kind}`;
  say(panel.querySelector("h2"), `${stream.kind} ${stream.codec}`);
  const means = Object.keys(stream.repaired_by).filter((name) => stream.repaired_by[name] > 0).join(" and ");
  say(panel.querySelector(".about"), [stream.ssrc.toString(16).padStart(8, "0"), stream.source, stream.cname, `aligned by ${stream.aligned_by}`, means && `repaired by ${means}`].filter(Boolean).join(" · "));
  if (stream.sending) badge(panel.querySelector(".badge"), verdicts[stream.contract], stream.contract === "met" ? "ok" : "bad");
  else badge(panel.querySelector(".badge"), "Stopped");
  const { cause, score, lost_percent: lost, finding, advice } = stream.verdict;
  say(panel.querySelector(".diagnosis b"), `${cause}.`);
  say(panel.querySelector(".diagnosis span"), `Call score ${score.toFixed(1)} of 5, ${lost.toFixed(1)}% lost. ${finding} ${advice}`);

  const own = samples.flatMap((s) => s.streams.filter((o) => o.ssrc === stream.ssrc));
  const arrivals = own.flatMap((s) => s.arrivals ?? []);
  const error = state.settings.max_error_ms;
  const late = ([, delay, boundary]) => delay >= boundary + error;
  plot(panel.querySelector("canvas"), now, [
    { points: arrivals.filter((a) => !late(a)), colour: kind, dots: 1.6 },
    { points: arrivals.map(([t, , boundary]) => [t, boundary + error]), colour: "bad", dashed: true },
    { points: arrivals.map(([t, , boundary]) => [t, boundary]), colour: "ok" },
    { points: arrivals.filter(late), colour: "bad", dots: 4 },
  ], { least: 5, label: `Delay of ${kind} arrivals, in milliseconds` });

  const { counters, thresholds } = own.at(-1);
  panel.querySelectorAll(".counters label").forEach((label, i) => {
    Object.assign(label.querySelector("meter"), { max: thresholds[i], value: counters[i] });
    say(label.querySelector("span"), `${counters[i]} / ${thresholds[i]}`);
  });
  panel.querySelector(".losses").replaceChildren(...Object.entries({ packets: "packets", ...causes }).map(([field, name]) => {
    const cell = element("div", "");
    cell.append(element("dt", name), element("dd", stream[field].toLocaleString()));
    cell.lastChild.classList.toggle("bad", !harmless.includes(field) && stream[field] > 0);
    if (field === "repaired") cell.lastChild.classList.toggle("ok", stream.repaired > 0);
    return cell;
  }));
}

function showTrends(streams, now) {
  const trend = (field) => streams.map(({ ssrc, kind }) => ({
    colour: kind === "video" ? "video" : "audio",
    points: samples.flatMap((s) => s.streams.filter((o) => o.ssrc === ssrc).map((o) => [s.time_s, o[field]])),
  }));
  const skew = (field) => samples.filter((s) => s.sync.length).map((s) => [s.time_s, s.sync[0][field].recent]);
  plot($("delay-plot"), now, trend("buffer_delay_ms"), { least: 10, label: "Playout delay" });
  plot($("jitter-plot"), now, trend("jitter_ms"), { label: "Jitter" });
  plot($("skew-plot"), now, [{ points: skew("arrival_skew_ms"), colour: "faint" }, { points: skew("playout_skew_ms"), colour: "ok" }], { least: 10, label: "Picture after sound" });

  const pair = samples.at(-1)?.sync[0];
  const reading = (v) => `${Math.round(v) > 0 ? "+" : ""}${Math.round(v) + 0} ms`.replace("-", "−");
  say($("skew-in"), pair ? reading(pair.arrival_skew_ms.recent) : "–");
  say($("skew-out"), pair ? reading(pair.playout_skew_ms.recent) : "–");
  const heard = pair?.playout_skew_ms.recent;
  $("skew-out").className = !pair ? "" : heard >= -60 && heard <= 40 ? "ok" : "bad"; // EBU R37
}

function showRooms(rooms) {
  $("rooms").hidden = !rooms.length;
  $("rooms").querySelector("tbody").replaceChildren(...rooms.map((room) => {
    const row = element("tr", "");
    row.append(...[
      (room.name || room.ssrc.toString(16).padStart(8, "0")) + (room.self ? " (this one)" : ""),
      [room.state, room.leads && "keeps the clock", room.sets_delay && "sets the delay"].filter(Boolean).join(", "),
      `${room.offset_ms.toFixed(2)} ± ${room.offset_error_ms.toFixed(2)}`,
      room.wait_ms.toFixed(0),
    ].map((text) => element("td", text)));
    row.classList.toggle("bad", room.state === "alone");
    return row;
  }));
}

function showPlayer({ broadcast, source }, sending) {
  const { lineup, jpeg, notes } = broadcast;
  const kinds = (jpeg ? ["audio"] : ["audio", "video"]).filter((kind) => lineup && broadcast[kind]);
  player.follow(lineup || jpeg ? `${run} ${lineup} ${jpeg}` : "", kinds, jpeg);
  if ($("notes").textContent !== notes.join("")) $("notes").replaceChildren(...notes.map((note) => element("li", note)));
  say($("viewers"), `${broadcast.viewers} watching`);
  const unsent = broadcast.skipped.jpeg + broadcast.skipped.webrtc;
  say($("skipped"), [player.skipped && `${player.skipped} pictures skipped by this page`, unsent && `${unsent} frames not sent to slow viewers`].filter(Boolean).join(", "));
  if (!sending.length) curtain(`Nothing is arriving on ${source}. Check that the sender is running, and try --iface.`);
  else if (!lineup && !jpeg) curtain(notes.join(" ") || "Waiting for a format that a browser can play…");
  else curtain(player.problem);
  $("unmute").hidden = !broadcast.audio || !$("video").muted || !$("curtain").hidden; // the curtain would take its click
}

function show(state) {
  const now = state.report.duration_s;
  if (state.run !== run) [run, samples] = [state.run, []];
  samples = [...samples, ...state.samples].filter((s) => s.time_s > now - span);
  say($("title"), state.title || "avsync");
  say($("source"), state.source);
  settings.show(state.settings);
  $("network").hidden = !state.network;
  if (state.network) network.show(state.network);

  const sampled = new Set(samples.flatMap((s) => s.streams.map((o) => o.ssrc)));
  const streams = [...new Map((state.report.streams ?? []).filter((s) => sampled.has(s.ssrc)).map((s) => [s.ssrc, s])).values()];
  const sending = streams.filter((s) => s.sending);
  const shown = (sending.length ? sending : streams).slice(0, 8);
  for (const [ssrc, panel] of panels) {
    if (!shown.some((s) => s.ssrc === ssrc) && panels.delete(ssrc)) panel.remove();
  }
  shown.forEach((stream) => showStream(stream, state, now));
  showTrends(streams, now);
  showRooms(state.report.rooms ?? []);
  showPlayer(state, sending);

  const unmet = sending.find((s) => s.contract !== "met");
  if (!sending.length) badge($("verdict"), "Nothing arriving", "bad");
  else badge($("verdict"), unmet ? "Contract unmet" : verdicts.met, unmet ? "bad" : "ok");
}

async function poll() {
  let state = null;
  try {
    const response = await fetch(`/state?after=${samples.at(-1)?.n ?? 0}`, { signal: AbortSignal.timeout(5000) });
    if (response.ok) state = await response.json();
    else curtain(await response.text());
  } catch {
    curtain("The receiver has stopped, or cannot be reached.");
  }
  setTimeout(poll, state ? 250 : 1000);
  if (state) show(state);
  else badge($("verdict"), "No receiver", "bad");
}

const root = document.documentElement;
root.dataset.theme = localStorage.theme ?? "";
$("theme").onclick = () => {
  const dark = root.dataset.theme ? root.dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  localStorage.theme = root.dataset.theme = dark ? "light" : "dark";
};
// A browser plays sound only after a click.
$("unmute").onclick = () => {
  $("video").muted = false;
  $("video").play().catch(() => {}); // a new connection has cut in, and plays by itself
};
$("stall").onclick = () => network.send({ stall_ms: 400 });
poll();
