import { JPEGTrack } from "./jpeg.js";
import { negotiate } from "./session.js";
import { SoundClock } from "./soundclock.js";

// Left alone, a browser sizes each track's jitter buffer by itself, so that one hiccup parts sound from
// picture, and it takes many seconds to bring them together. They are given these milliseconds instead.
// The picture has more, as sound goes on to wait in the sound card.
const bufferTargets = { audio: 200, video: 230 };
// A browser with no address to offer, or no answer to its offer, would wait for ever. It gets these milliseconds.
const connectingTime = 20000;
const unreachable = "WebRTC cannot reach the receiver. It needs UDP to the port of --web and, behind a NAT, --public-address.";

// Player keeps a video element connected to what the receiver plays.
export class Player {
  #video;
  #lineup = "";
  #playing = null;
  #pictures = null;
  #retryAt = 0;
  // problem says why nothing plays, or is empty.
  problem = "";

  constructor(video) {
    this.#video = video;
    addEventListener("pagehide", () => this.follow(""));
  }

  // skipped is how many JPEG pictures came on this connection and were not shown.
  get skipped() {
    return this.#pictures?.skipped ?? 0;
  }

  // follow connects afresh when the lineup of codecs has changed, or the last try has failed. An empty one stops.
  // The kinds of track come by WebRTC, and JPEG comes beside it.
  follow(lineup, kinds = [], jpeg = false) {
    if (lineup === this.#lineup || (lineup && performance.now() < this.#retryAt)) return;
    this.#playing?.abort();
    this.#lineup = lineup;
    this.#pictures = null;
    if (!lineup) return;
    const { signal } = (this.#playing = new AbortController());
    const fail = (problem) => {
      if (signal.aborted) return;
      this.problem = problem;
      this.#retryAt = performance.now() + 2000;
      this.follow("");
    };
    const receivers = kinds.length ? this.#connect(kinds, signal, fail) : [];
    this.#video.srcObject = new MediaStream(receivers.map((receiver) => receiver.track));
    if (jpeg) {
      const clock = receivers.length ? new SoundClock(receivers[0]) : null;
      this.#pictures = new JPEGTrack(this.#video, clock, signal, (error) => fail(`The player gets no pictures: ${error.message}.`));
    }
    if (!kinds.length) this.#video.addEventListener("playing", () => (this.problem = ""), { signal });
  }

  // #connect returns a receiver for each kind.
  #connect(kinds, signal, fail) {
    const connection = new RTCPeerConnection();
    const receivers = kinds.map((kind) => connection.addTransceiver(kind, { direction: "recvonly" }).receiver);
    for (const receiver of receivers) receiver.jitterBufferTarget = bufferTargets[receiver.track.kind];
    const deadline = setTimeout(fail, connectingTime, unreachable);
    connection.onconnectionstatechange = () => {
      if (connection.connectionState === "failed") fail(unreachable);
      if (connection.connectionState !== "connected") return;
      clearTimeout(deadline);
      this.problem = "";
    };
    signal.addEventListener("abort", () => connection.close());
    negotiate(connection, "/whep").then(
      (end) => (signal.aborted ? end() : signal.addEventListener("abort", end)),
      (error) => fail(`The player cannot connect: ${error.message}.`),
    );
    return receivers;
  }
}
