// A picture waits for its sound no longer than this many milliseconds, and among no more than this many others.
const longestWait = 3000;
const mostWaiting = 200;
// A picture is decoded this many milliseconds before it is due.
const decodingTime = 100;
// With no such limit, a slow machine would fall ever further behind, until each picture was discarded before it was ready.
const mostDecoding = 4;

// Yields the pictures of a response from /pictures, each of which follows its timestamp and its length.
async function* unpack(body) {
  const reader = body.getReader();
  let chunk = new Uint8Array();
  const take = async (length) => {
    const bytes = new Uint8Array(length);
    for (let filled = 0; filled < length; ) {
      if (!chunk.length) chunk = (await reader.read()).value;
      if (!chunk) throw new Error("the pictures have ended");
      const part = chunk.subarray(0, length - filled);
      bytes.set(part, filled);
      [filled, chunk] = [filled + part.length, chunk.subarray(part.length)];
    }
    return bytes;
  };
  for (;;) {
    const header = new DataView((await take(8)).buffer);
    yield { timestamp: header.getUint32(0), data: await take(header.getUint32(4)), arrived: performance.now() };
  }
}

// JPEGTrack makes a video track of JPEG, which WebRTC cannot carry, and shows each picture as its sound is heard.
export class JPEGTrack {
  #canvas = document.createElement("canvas");
  #pen = this.#canvas.getContext("2d", { alpha: false });
  #track = this.#canvas.captureStream().getVideoTracks()[0];
  #video;
  #clock;
  #waiting = [];
  #decoding = 0;
  #displayDelay = 0; // from the canvas, through the video element, to the screen
  // skipped counts the pictures that came and were not shown.
  skipped = 0;

  // It adds itself to what video plays. With no clock, there is no sound to wait for.
  // It runs until signal aborts, and calls fail if it cannot.
  constructor(video, clock, signal, fail) {
    this.#video = video;
    this.#clock = clock;
    signal.addEventListener("abort", () => this.#track.stop());

    // A browser allows six connections to a host, so a hidden tab gives up its own.
    let shown;
    const follow = () => {
      shown?.abort();
      this.#discard(this.#waiting.length);
      if (document.hidden) return;
      shown = new AbortController();
      const wanted = AbortSignal.any([signal, shown.signal]);
      this.#receive(wanted).catch((error) => wanted.aborted || fail(error));
    };
    document.addEventListener("visibilitychange", follow, { signal });
    follow();

    const tick = () => {
      if (signal.aborted) return;
      requestAnimationFrame(tick);
      this.#draw(performance.now());
    };
    tick();

    const displayed = (_, { presentationTime, expectedDisplayTime }) => {
      if (signal.aborted) return;
      video.requestVideoFrameCallback(displayed);
      const delay = expectedDisplayTime - presentationTime;
      if (delay >= 0 && delay < 200) this.#displayDelay += (delay - this.#displayDelay) / 16;
    };
    video.requestVideoFrameCallback?.(displayed);
  }

  async #receive(signal) {
    const response = await fetch("/pictures", { signal });
    if (!response.ok) throw new Error((await response.text()).trim());
    for await (const picture of unpack(response.body)) {
      if (this.#waiting.push(picture) <= mostWaiting) continue;
      this.#discard(1);
      this.skipped++;
    }
  }

  #discard(count) {
    for (const picture of this.#waiting.splice(0, count)) picture.decoded?.then(() => picture.bitmap?.close());
  }

  async #decode(picture) {
    this.#decoding++;
    picture.bitmap = await createImageBitmap(new Blob([picture.data], { type: "image/jpeg" })).catch(() => null); // a damaged picture is passed over
    this.#decoding--;
  }

  // #dueAt returns when a picture should be drawn.
  #dueAt({ timestamp, arrived }) {
    return Math.min(this.#clock?.heardAt(timestamp) || arrived, arrived + longestWait) - this.#displayDelay;
  }

  // #draw shows the latest picture that is due, and decodes those that soon will be.
  #draw(now) {
    const halfFrame = 8; // of the screen: a picture goes on the nearest
    this.#clock?.read(now);
    let latest = -1;
    for (const [i, picture] of this.#waiting.entries()) {
      const wait = this.#dueAt(picture) - now;
      if (wait > decodingTime) break;
      const next = this.#waiting[i + 1];
      const overtaken = next && this.#dueAt(next) - now < halfFrame;
      if (!overtaken && this.#decoding < mostDecoding) picture.decoded ??= this.#decode(picture);
      if (wait < halfFrame && picture.bitmap) latest = i;
    }
    if (latest < 0) return;
    const { bitmap } = this.#waiting[latest];
    const { width, height } = bitmap;
    if (this.#canvas.width !== width || this.#canvas.height !== height) Object.assign(this.#canvas, { width, height });
    this.#pen.drawImage(bitmap, 0, 0);
    this.#discard(latest + 1);
    this.skipped += latest;
    // A video element plays no sound while it waits for a track's first picture, which a hidden tab never gets.
    const playing = this.#video.srcObject;
    if (!playing.getVideoTracks().length) this.#video.srcObject = new MediaStream([...playing.getTracks(), this.#track]);
  }
}
