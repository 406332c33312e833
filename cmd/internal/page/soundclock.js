// SoundClock tells when the sound with an RTP timestamp comes out of the speaker.
export class SoundClock {
  #receiver;
  // Readings of the browser's jitter buffer: a timestamp, and when it was played. The newest is last.
  #readings = [];
  #rate = 0; // in ticks per millisecond
  #outputDelay = 0;
  #output = { totalPlayoutDelay: 0, totalSamplesCount: 0 };
  #askedAt = -Infinity;

  constructor(receiver) {
    this.#receiver = receiver;
  }

  // read notes what is playing. Call it at every frame of the screen.
  read(now) {
    const [source] = this.#receiver.getSynchronizationSources();
    if (!source || source.rtpTimestamp === this.#readings.at(-1)?.timestamp) return;
    this.#rate ||= this.#receiver.getParameters().codecs[0].clockRate / 1000;
    this.#readings = [...this.#readings.slice(-8), { timestamp: source.rtpTimestamp, at: source.timestamp - performance.timeOrigin }];
    if (now - this.#askedAt > 1000) {
      this.#askedAt = now;
      this.#measureOutput().catch(() => {}); // the connection has closed
    }
  }

  // The delay of the sound card is a fifth of a second with Bluetooth. Not every browser reports it.
  async #measureOutput() {
    const output = [...(await this.#receiver.getStats()).values()].find((s) => s.type === "media-playout");
    const samples = output?.totalSamplesCount - this.#output.totalSamplesCount;
    if (samples > 0) this.#outputDelay = (1000 * (output.totalPlayoutDelay - this.#output.totalPlayoutDelay)) / samples;
    this.#output = output ?? this.#output;
  }

  // heardAt returns a time on the scale of performance.now(), or NaN if no sound has played yet.
  // A reading is only good to a packet's length, so the median of them is taken.
  heardAt(timestamp) {
    const times = this.#readings.map((r) => r.at + ((timestamp - r.timestamp) | 0) / this.#rate).sort((a, b) => a - b);
    return times[times.length >> 1] + this.#outputDelay;
  }
}
