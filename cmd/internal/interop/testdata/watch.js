// watch resolves to when, in ms, the player's picture flashed and its sound beeped, once it has seen at least count of each.
function watch(count) {
  const [flashes, beeps] = [[], []];
  return new Promise((resolve, reject) => {
    collect(count, flashes, beeps).then(resolve, reject);
    setTimeout(() => reject(new Error(`only ${flashes.length} flashes and ${beeps.length} beeps, from a player that is ${document.querySelector("video").paused ? "paused" : "playing"}`)), 1000 * (count + 8));
  });
}

async function collect(count, flashes, beeps) {
  const video = document.querySelector("video");
  const done = () => flashes.length >= count && beeps.length >= count;
  const output = async () => [...(await watched.getStats()).values()].find((s) => s.type === "media-playout");
  const before = await output();
  const pixel = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
  let lit = true;
  video.requestVideoFrameCallback(function look(_, { expectedDisplayTime }) {
    pixel.drawImage(video, 0, 0, 8, 8, 0, 0, 1, 1); // a corner, where nothing moves
    const bright = pixel.getImageData(0, 0, 1, 1).data[1] > 128;
    if (bright && !lit) flashes.push(expectedDisplayTime);
    lit = bright;
    if (!done()) video.requestVideoFrameCallback(look);
  });

  // Blocks of sound are stamped as they go to the output, and come here when this thread is free. So a
  // beep is timed by its stamp, and the block that came soonest tells how stamps relate to the page's clock.
  const track = video.srcObject.getAudioTracks()[0].clone();
  let loudAt;
  let origin = Infinity;
  window.processor = new MediaStreamTrackProcessor({ track, maxBufferSize: 200 }); // kept from the garbage collector
  for await (const block of processor.readable) {
    const stamp = block.timestamp / 1000;
    origin = Math.min(origin, performance.now() - stamp);
    loudAt ??= stamp;
    const samples = new Float32Array(block.numberOfFrames);
    block.copyTo(samples, { planeIndex: 0, format: "f32-planar" });
    const first = samples.findIndex((s) => Math.abs(s) > 0.1);
    if (first >= 0 && stamp - loudAt > 300) beeps.push(stamp + (1000 * first) / block.sampleRate);
    if (first >= 0) loudAt = stamp;
    block.close();
    if (done()) break;
  }
  track.stop();
  const after = await output();
  const outputDelay = (1000 * (after.totalPlayoutDelay - before.totalPlayoutDelay)) / (after.totalSamplesCount - before.totalSamplesCount);
  return { flashes, beeps: beeps.map((stamp) => origin + stamp + outputDelay) };
}
