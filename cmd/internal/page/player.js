import { negotiate } from "./session.js";

// Player keeps a video element connected to what the receiver plays.
export class Player {
  #video;
  #lineup = "";
  #end = () => {};
  #retryAt = 0;
  // problem says why nothing plays, or is empty.
  problem = "";
  connection = null;

  constructor(video) {
    this.#video = video;
    addEventListener("pagehide", () => this.follow(""));
  }

  // follow connects afresh when the lineup of codecs has changed, or the last try has failed. An empty one stops.
  follow(lineup, kinds = []) {
    if (lineup === this.#lineup || (lineup && performance.now() < this.#retryAt)) return;
    this.#end();
    this.#lineup = lineup;
    this.connection = null;
    if (lineup) this.#connect(kinds);
  }

  async #connect(kinds) {
    const connection = (this.connection = new RTCPeerConnection());
    const fail = (problem) => {
      if (this.connection !== connection) return;
      this.problem = problem;
      this.#retryAt = performance.now() + 2000;
      this.follow("");
    };
    this.#end = () => connection.close();
    for (const kind of kinds) connection.addTransceiver(kind, { direction: "recvonly" });
    connection.ontrack = ({ streams }) => (this.#video.srcObject = streams[0]);
    connection.onconnectionstatechange = () => {
      if (connection.connectionState === "connected") this.problem = "";
      if (connection.connectionState === "failed") fail("WebRTC cannot reach the receiver. It needs UDP to the port of --web and, behind a NAT, --public-address.");
    };
    try {
      const end = await negotiate(connection, "/whep");
      if (this.connection === connection) this.#end = end;
      else end();
    } catch (error) {
      fail(`The player cannot connect: ${error.message}.`);
    }
  }
}
