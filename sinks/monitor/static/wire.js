// Reads the frames that wire.py writes.

const OPEN_BRACKET = 0x5b;
const TRACE_HEADER_BYTES = 24;
const text = new TextDecoder();

/** Return the items in a frame. A stretch of signal is one item, of type "trace". */
export function readFrame(buffer) {
  const view = new DataView(buffer);
  if (view.getUint8(0) === OPEN_BRACKET) return JSON.parse(text.decode(buffer));
  return [{
    type: "trace",
    channels: view.getUint32(4, true),
    time_s: view.getFloat64(8, true),
    rate_hz: view.getFloat64(16, true),
    samples: new Float32Array(buffer, TRACE_HEADER_BYTES),
  }];
}

/** Return a unit's template as one array for each channel. */
export function readTemplate(info) {
  const bytes = Uint8Array.from(atob(info.template), (character) => character.charCodeAt(0));
  const values = new Float32Array(bytes.buffer);
  const length = values.length / info.noise.length;
  return info.noise.map((_, channel) => values.subarray(channel * length, (channel + 1) * length));
}
