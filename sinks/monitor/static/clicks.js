// A short click, as from the loudspeaker of an EMG machine.

const CLICK_S = 0.004;
const PITCH_HZ = 1500;

export class Clicks {
  #audio;
  #sound;

  /** Call this from a user's gesture: browsers allow no sound before one. */
  prepare() {
    if (!this.#audio) {
      this.#audio = new AudioContext({ latencyHint: "interactive" });
      const rate_hz = this.#audio.sampleRate;
      this.#sound = this.#audio.createBuffer(1, Math.round(CLICK_S * rate_hz), rate_hz);
      const samples = this.#sound.getChannelData(0);
      samples.forEach((_, i) => {
        samples[i] = 0.6 * Math.sin((2 * Math.PI * PITCH_HZ * i) / rate_hz) * (1 - i / samples.length);
      });
    }
    this.#audio.resume();
  }

  play() {
    const source = new AudioBufferSourceNode(this.#audio, { buffer: this.#sound });
    source.connect(this.#audio.destination);
    source.start();
  }
}
