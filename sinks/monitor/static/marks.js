// The discharges that stand at present, in time order. A mark is replaced, never changed.

export class Marks {
  #ordered = [];
  #byId = new Map();

  constructor(marks = []) {
    for (const mark of marks) this.put(mark);
  }

  get(id) { return this.#byId.get(id); }

  put(mark) {
    this.remove(mark.id);
    this.#ordered.splice(this.#firstAt(mark.time_s), 0, mark);
    this.#byId.set(mark.id, mark);
  }

  remove(id) {
    const mark = this.#byId.get(id);
    if (!mark) return;
    this.#ordered.splice(this.#ordered.indexOf(mark, this.#firstAt(mark.time_s)), 1);
    this.#byId.delete(id);
  }

  forgetBefore(time_s) {
    for (const mark of this.#ordered.splice(0, this.#firstAt(time_s))) this.#byId.delete(mark.id);
  }

  between(from_s = -Infinity, to_s = Infinity) {
    return this.#ordered.slice(this.#firstAt(from_s), this.#firstAt(to_s));
  }

  /** Return the marks of a span, as a map from unit number to marks. */
  trains(from_s, to_s) {
    const trains = new Map();
    for (const mark of this.between(from_s, to_s)) {
      if (!trains.has(mark.unit)) trains.set(mark.unit, []);
      trains.get(mark.unit).push(mark);
    }
    return trains;
  }

  #firstAt(time_s) {
    let low = 0;
    let high = this.#ordered.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#ordered[middle].time_s < time_s) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
