// SoundClock tells when the sound with an RTP timestamp comes out of the speaker.
export class SoundClock {
  #receiver;
  // Readings of the browser's jitter buffer: a timestamp, and when it was played. The newest is last.
  #readings = [];
  #rate = NaN; // in ticks per millisecond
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
    this.#readings = [...this.#readings.slice(-8), { timestamp: source.rtpTimestamp, at: source.timestamp - performance.timeOrigin }];
    if (now - this.#askedAt > 1000) {
      this.#askedAt = now;
      this.#readStats().catch(() => {}); // the connection has closed
    }
  }

  async #readStats() {
    const stats = [...(await this.#receiver.getStats()).values()];
    // The statistics have only the codec in use, where the receiver's parameters list all that were offered.
    this.#rate ||= stats.find((s) => s.type === "codec")?.clockRate / 1000;
    // The delay of the sound card is a fifth of a second with Bluetooth. Not every browser reports it.
    const output = stats.find((s) => s.type === "media-playout");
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
