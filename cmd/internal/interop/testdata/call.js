// A caller whose camera flashes and whose microphone beeps, together, once a second. Both are
// made by one clock, and given to the browser when a real device would have them.
const connection = new RTCPeerConnection();

// The devices start once the call is up, as setting it up holds this thread for long.
const started = new Promise((resolve) => {
  connection.onconnectionstatechange = () => connection.connectionState === "connected" && resolve(performance.now() + 200);
});

// every calls step with each multiple of period, in milliseconds from the start, once that is lag in the past.
async function every(period, lag, step) {
  const start = await started;
  for (let at = 0; connection.signalingState !== "closed"; at += period) {
    const wait = start + at + lag - performance.now();
    if (wait > 0) await new Promise((resolve) => setTimeout(resolve, wait));
    step(at, Math.round((start + at) * 1000));
  }
}

const lit = (at) => at % 1000 >= 400 && at % 1000 < 520;

function camera() {
  const track = new MediaStreamTrackGenerator({ kind: "video" });
  const writer = track.writable.getWriter();
  const canvas = new OffscreenCanvas(320, 240);
  const pen = canvas.getContext("2d");
  every(40, 0, (at, timestamp) => {
    pen.fillStyle = lit(at) ? "white" : "black";
    pen.fillRect(0, 0, 320, 240);
    for (let i = 0; i < 150; i++) { // dim speckles, so that a picture takes several packets
      pen.fillStyle = `hsl(0 0% ${Math.random() * 25}%)`;
      pen.fillRect(Math.random() * 320, Math.random() * 240, 6, 6);
    }
    // Chromium learns a camera's clock from when its frames come, so late ones would shift all that follow.
    const frame = new VideoFrame(canvas, { timestamp });
    if (performance.now() - timestamp / 1000 < 10) writer.write(frame);
    else frame.close();
  });
  return track;
}

function microphone() {
  const track = new MediaStreamTrackGenerator({ kind: "audio" });
  const writer = track.writable.getWriter();
  every(10, 10, (at, timestamp) => {
    const data = Float32Array.from({ length: 480 }, (_, i) => (lit(at) ? 0.6 * Math.sin((2 * Math.PI * i) / 48) : 0));
    writer.write(new AudioData({ format: "f32-planar", sampleRate: 48000, numberOfChannels: 1, numberOfFrames: 480, timestamp, data }));
  });
  return track;
}

async function offer(codec) {
  // Only a page that has had a device may use the loopback.
  (await navigator.mediaDevices.getUserMedia({ audio: true })).getTracks().forEach((track) => track.stop());
  const stream = new MediaStream([microphone(), camera()]);
  for (const track of stream.getTracks()) {
    const transceiver = connection.addTransceiver(track, { direction: "sendonly", streams: [stream] });
    if (track.kind === "video") {
      transceiver.setCodecPreferences(RTCRtpReceiver.getCapabilities("video").codecs.filter((c) => [`video/${codec}`, "video/rtx"].includes(c.mimeType)));
    }
  }
  await connection.setLocalDescription();
  return connection.localDescription.sdp;
}

// sent returns a figure of the video that has been sent.
async function sent(name) {
  return [...(await connection.getStats()).values()].find((s) => s.type === "outbound-rtp" && s.kind === "video")?.[name] ?? 0;
}
