// Firing rates, from the discharges as they stand: a revision changes the rate with it.

const SMOOTHING_S = 1;
const PAUSE_S = 0.5; // motor units do not sustain less than 2 Hz
const STEP_S = 0.05;
const BLIND_S = 0.02; // a shorter gap, such as a clipped peak, seldom hides a discharge

/** Return the gaps that are long enough to falsify a rate. */
export const blindSpots = (run) => run.gaps.filter((gap) => gap.end_s - gap.time_s >= BLIND_S);

/**
 * Return the rate at each of `times`, which ascend, from the marks up to that time. It is the
 * inverse of the mean interval, with weights that fall to nothing over SMOOTHING_S. Intervals
 * across a gap are left out, and a gap is not silence.
 */
export function firingRates(run, train, times) {
  const gaps = blindSpots(run);
  const unseen_s = (from_s, to_s) =>
    gaps.reduce((sum, gap) => sum + Math.max(0, Math.min(to_s, gap.end_s) - Math.max(from_s, gap.time_s)), 0);
  const broken = train.map((mark, i) => i > 0 && unseen_s(train[i - 1].time_s, mark.time_s) > 0);
  let last = -1;
  return times.map((now_s) => {
    while (last + 1 < train.length && train[last + 1].time_s <= now_s) last++;
    if (last < 0) return 0;
    const silence_s = Math.max(0, now_s - train[last].time_s - unseen_s(train[last].time_s, now_s));
    if (silence_s > PAUSE_S) return 0;
    let weights = 0;
    let total_s = 0;
    for (let i = last; i > 0; i--) {
      if (broken[i]) continue;
      const weight = 1 - (now_s - train[i].time_s) / SMOOTHING_S;
      const interval_s = train[i].time_s - train[i - 1].time_s;
      if (weight <= 0 || interval_s > PAUSE_S) break;
      weights += weight;
      total_s += weight * interval_s;
    }
    // Once two intervals have gone by in silence, the rate falls without waiting for a discharge.
    return total_s > 0 ? Math.min(weights / total_s, 2 / silence_s) : 0;
  });
}

/** Return times from `from_s` to `to_s` on a fixed grid, so that a scrolling line keeps its shape. */
export function rateTimes(from_s, to_s) {
  const step_s = STEP_S * Math.ceil((to_s - from_s) / 15);
  const first = Math.floor(from_s / step_s);
  const count = Math.max(0, Math.floor(to_s / step_s) - first + 1);
  return { step_s, times: Array.from({ length: count }, (_, i) => (first + i) * step_s) };
}

/** Return each unit's marks, as far as they bear on the rates from `from_s` on. */
export const trainsFrom = (run, from_s) => run.marks.trains(from_s - SMOOTHING_S - PAUSE_S);
