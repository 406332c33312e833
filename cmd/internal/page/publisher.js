import { negotiate } from "./session.js";

const $ = (id) => document.getElementById(id);
let stop = null;

function show(state, tone, message) {
  $("verdict").textContent = state;
  $("verdict").className = `badge ${tone}`;
  $("curtain").textContent = message;
  $("curtain").hidden = !message;
  $("publish").textContent = stop ? "Stop" : "Start";
}

async function start() {
  if (!navigator.mediaDevices) throw new Error("a browser gives its camera only to a page on localhost or HTTPS");
  const devices = (await navigator.mediaDevices.enumerateDevices()).map((d) => d.kind);
  const camera = await navigator.mediaDevices.getUserMedia({ audio: devices.includes("audioinput"), video: devices.includes("videoinput") });
  const connection = new RTCPeerConnection();
  let end = () => connection.close();
  stop = () => {
    end();
    camera.getTracks().forEach((track) => track.stop());
    stop = null;
  };
  $("video").srcObject = camera;
  for (const track of camera.getTracks()) connection.addTransceiver(track, { direction: "sendonly", streams: [camera] });
  connection.onconnectionstatechange = () => {
    if (connection.connectionState === "connected") show("Sending", "ok", "");
    if (connection.connectionState === "failed") fail(new Error("the connection was lost, or another publisher took over"));
  };
  end = await negotiate(connection, "/whip");
}

function fail(error) {
  stop?.();
  show("Not sending", "bad", `Cannot publish: ${error.message}.`);
}

$("publish").onclick = async () => {
  if (stop) {
    stop();
    show("Not sending", "", "Stopped.");
    return;
  }
  show("Connecting", "", "");
  $("publish").disabled = true;
  await start().catch(fail);
  $("publish").disabled = false;
};
addEventListener("pagehide", () => stop?.());
