// Keeps a WebSocket to the run open, and says when it is not.

import { readFrame } from "./wire.js";

const RETRY_MS = 700;
const SILENCE_MS = 4000; // the server beats twice a second; a pulled cable closes nothing

export class Connection {
  /** "connecting" until the first attempt has ended, then "open" or "lost". */
  state = "connecting";
  /** How many tabs, this one included, have the page on the screen. */
  watchers = 1;
  #socket;
  #watchdog;
  #reply = { beat: 0, audible: null };

  constructor(onItem, onChange) {
    this.onItem = onItem;
    this.onChange = onChange;
    this.#open();
  }

  /** Ask for this unit's discharges without the usual batching; null for none. */
  listenTo(unit) {
    if (unit === this.#reply.audible) return;
    this.#reply.audible = unit;
    this.#answer();
  }

  #open() {
    const url = new URL(`socket${location.search}`, location.href);
    url.protocol = url.protocol.replace("http", "ws");
    this.#reply.beat = 0;
    this.#socket = new WebSocket(url);
    this.#socket.binaryType = "arraybuffer";
    this.#socket.onopen = () => this.#answer();
    this.#socket.onmessage = ({ data }) => this.#receive(data);
    this.#socket.onclose = () => this.#retry();
    this.#watch();
  }

  #receive(frame) {
    this.state = "open";
    this.#watch();
    for (const item of readFrame(frame)) {
      if (item.type === "beat") {
        this.#reply.beat = item.beat;
        this.watchers = item.watchers;
        this.#answer();
      } else {
        this.onItem(item);
      }
    }
    this.onChange();
  }

  #answer() {
    if (this.#socket.readyState !== WebSocket.OPEN) return;
    this.#socket.send(JSON.stringify({ ...this.#reply, visible: !document.hidden }));
  }

  #watch() {
    clearTimeout(this.#watchdog);
    this.#watchdog = setTimeout(() => this.#retry(), SILENCE_MS);
  }

  #retry() {
    clearTimeout(this.#watchdog);
    this.#socket.onclose = this.#socket.onmessage = null;
    this.#socket.close();
    this.state = "lost";
    this.onChange();
    setTimeout(() => this.#open(), RETRY_MS);
  }
}
