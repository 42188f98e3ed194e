"""The first pass: call each discharge as soon as the evidence is enough.

Every millisecond it looks for activity that is old enough to judge, and decodes the last few
milliseconds with the samples that have not yet come masked. A pulse is called when no solution
without it comes near, and it leaves little of its own energy unexplained.
"""

import numpy as np

from stages.compiled.bundles import Bundle
from stages.compiled.kernel import NEVER, kernel, long_kernel
from stages.decode.likelihood import leftover, paint
from stages.decode.problem import BEFORE, rival_of
from stages.decode.search import FIRM, NO_BARS, QUICK, Searcher, adopt, new_searcher, search
from stages.decode.shortlist import BEST, COUNT, solution
from stages.decode.sweep import WORK_PER_SECOND
from stages.model.decomposition import room_for_looks
from stages.model.overlaps import UNKNOWN, new_overlaps
from stages.model.rhythm import FAR_AHEAD, LONG_AGO, REFRACTORY
from stages.model.scene import END, ORIGIN, Model, admit, new_scene, peak_power, pulses_between, put
from stages.model.templates import PULSE, Templates, new_templates, tables_of
from stages.model.zones import Zone
from stages.publish.ledger import Call, calls_of
from stages.settings import Settings
from stages.signal.condition import HALF_WIDTH
from stages.signal.noise import SPAN
from stages.signal.recent import Signal
from stages.signal.sampling import MS, RATE_HZ, TOLERANCE
from stages.stream.guide import Guide
from stages.stream.sightings import COUNTED, Sighting, Sightings, new_sightings, sight

TICK = MS  # samples between two looks at the signal
EARLIEST = 1.9 * MS  # after its peak, when most of a high-passed potential has arrived
BACK, AHEAD = 64, 8  # samples around the present that are decoded
MARGIN = 6.0  # nats against every solution without a pulse, unless it can wait no longer
LEAST_SEEN = 0.8  # the share of a pulse that must have arrived, likewise
CAUTIOUS = 4.6 * MS  # the age that a pulse must reach if it is...
EARLY_SDS, COMPANY = 2.5, 2.0 * MS  # ...so early in its rhythm, or so near another...
COMPARABLE = 0.25  # ...that has this share of its energy
MOST_LEFTOVER = 0.2  # of a pulse's energy; more, and an unknown unit may have made the potential
SHARE = 0.25  # of one core; beyond it, only every few ticks are used
SLOW_TICKS = 3


class _Watch(Bundle):
    """What the first pass follows, and how far it has come."""

    zones: np.ndarray
    """As the guide has them, and then a row of zeros."""
    due: np.ndarray
    """For each zone, when a pulse that is not yet called will be old enough."""
    called: np.ndarray
    """For each track, the position of its last call."""
    numbers: np.ndarray
    scale: np.ndarray
    floors: np.ndarray
    bars: np.ndarray
    settled: np.ndarray
    sightings: Sightings
    threshold: float
    limit: int


class FirstPass:
    """Decodes the stream as it comes, with the looks that hindsight last handed over."""

    def __init__(self, channels: int, step: int, settings: Settings, guide: Guide) -> None:
        self.signal = Signal(channels, step, guide.corner_hz, hindsight=False)
        room = room_for_looks(channels)
        self._model = Model(
            new_scene(self.signal, room),
            new_templates(room, channels),
            new_overlaps(room, channels),
        )
        self._searcher = new_searcher(settings.decoder, self._model)
        self._calls = np.empty(int(step / REFRACTORY + 2) * room, PULSE)
        self._guide, self._sightings = guide, new_sightings(channels)
        self._watch = _Watch(
            np.zeros((room + 1, guide.zones.shape[1]), np.int32), np.zeros(room), np.zeros(room),
            np.zeros_like(guide.numbers), self.signal.scale,
            np.ones((channels, self.signal.filtered.shape[1] // SPAN), np.float32), NO_BARS,
            np.zeros_like(guide.settled), self._sightings, float(settings.threshold),
            int(SHARE * WORK_PER_SECOND * step / RATE_HZ),
        )  # fmt: skip
        self.turn(guide)

    def push(self, wide: np.ndarray, faults: np.ndarray) -> list[Call | Sighting]:
        """Take resampled samples, no further than the end of a step.

        Return in order the new calls, and the clear potentials that could not be called.
        """
        signal, sightings = self.signal, self._sightings
        signal.append(wide, faults)
        planes, seen = (signal.filtered, signal.usable), int(sightings.state[COUNTED])
        count = _advance(self._searcher, self._model, self._watch, planes, signal.end, self._calls)
        news: list[Call | Sighting] = []
        if count:
            news += calls_of(self._calls[:count], self._watch.numbers)
        for k in reversed(range(seen, sightings.state[COUNTED])):
            end, calls = sightings.ends[k].tolist()
            news.insert(calls, Sighting(sightings.pieces[k], end))
        return news

    def turn(self, guide: Guide) -> None:
        """Begin a step with a new guide, and carry over the pulses that it does not know of."""
        signal, scene, watch, known = self.signal, self._model.scene, self._watch, self._guide.looks
        own = pulses_between(scene, guide.decoded, FAR_AHEAD)
        same = [known[slot] is guide.looks.get(slot) for slot in own["look"].tolist()]
        own = own if all(same) else own[same]
        signal.forget(signal.size - SPAN)
        signal.set_noise(guide.noise)
        signal.highpass.corner_hz, self._guide = guide.corner_hz, guide
        watch.zones[: len(guide.zones)], watch.zones[len(guide.zones), 0] = guide.zones, 0
        watch.numbers[:], watch.settled[:], watch.floors[:] = (
            guide.numbers,
            guide.settled,
            guide.floors,
        )
        _restart(self._searcher, self._model, watch, signal.origin, guide.temperature)
        for table, new in zip(tables_of(self._model.templates), guide.tables, strict=True):
            table[tuple(map(slice, new.shape))] = new
        last_tick = signal.end - (signal.end + HALF_WIDTH) % TICK
        admit(scene, (signal.filtered, signal.usable), signal.scale, watch.floors, last_tick)
        for pulses in (guide.pulses, own):
            put(scene, self._model.templates, pulses)


@kernel
def _restart(
    searcher: Searcher, model: Model, watch: _Watch, origin: int, temperature: float
) -> None:
    """Forget all looks, pulses and samples."""
    scene, head, used = model.scene, searcher.problem.head[0], 0
    for slot, look in enumerate(model.templates.looks):
        used, look.width = slot + 1 if look.width else used, 0
    for places in model.overlaps.places[:used]:
        places[:used].fill(UNKNOWN)
    scene.residual.fill(0)
    scene.variance.fill(0)
    scene.counts.fill(0)
    scene.edges.fill(origin)
    watch.due.fill(0)
    watch.called.fill(LONG_AGO)
    head.temperature, head.work = temperature, 0
    model.overlaps.used[0], watch.sightings.state[COUNTED] = 1, 0


@long_kernel
def _advance(
    searcher: Searcher,
    model: Model,
    watch: _Watch,
    signal: tuple[np.ndarray, np.ndarray],
    stop: int,
    calls: np.ndarray,
) -> int:
    scene, count = model.scene, 0
    while scene.edges[END] + TICK <= stop:
        now = scene.edges[END] + TICK
        admit(scene, signal, watch.scale, watch.floors, now)
        hurried = searcher.problem.head[0].work > watch.limit
        ticks = SLOW_TICKS if hurried else 1
        for z in range(len(watch.zones) if now // TICK % ticks == 0 else 0):
            own = np.int64(watch.zones[z, 0])  # as wide as in hindsight's zones
            if not own:
                break
            zone = Zone(watch.zones[z, 2 : 2 + watch.zones[z, 1]], own)  # type: ignore[arg-type]
            if now >= watch.due[z] or _is_ripe(model, zone, now, ticks * TICK, watch.threshold):
                search(
                    searcher,
                    model,
                    zone,
                    (now - BACK, now + AHEAD),
                    QUICK if hurried else FIRM,
                    watch.bars,
                )
                adopt(searcher, model)
                count, watch.due[z] = _call(
                    searcher, model.templates, watch, (now, ticks * TICK), calls, count
                )
        sight(watch.sightings, model, (watch.called, watch.settled), (TICK, now, count))
    return count


@kernel
def _is_ripe(model: Model, zone: Zone, now: int, samples: int, threshold: float) -> bool:
    """Tell whether anything unexplained has crossed the threshold in the latest samples to ripen.

    It has not if a higher peak follows on its channel: that one's turn will come.
    """
    scene, done = model.scene, -1
    end = now - scene.edges[ORIGIN]
    ripe = end - int(EARLIEST)
    for look in zone.looks[: zone.own]:
        c = model.templates.channels[look, 0]
        if c != done:
            peak = peak_power(scene, c, ripe - samples, ripe)
            if peak > threshold**2 and peak >= peak_power(scene, c, ripe, end):
                return True
        done = c
    return False


@kernel
def _call(
    searcher: Searcher,
    templates: Templates,
    watch: _Watch,
    clock: tuple[int, int],
    calls: np.ndarray,
    count: int,
) -> tuple[int, float]:
    """Call the ripe pulses of the last search. Return the count of calls, and when to return."""
    problem, shortlist, (now, tick), due = searcher.problem, searcher.shortlist, clock, FAR_AHEAD
    best, origin = shortlist.state[BEST], problem.head[0].first - BEFORE
    paint(problem, templates, shortlist.canvas, solution(shortlist, best))
    for pulse in solution(shortlist, best):
        track, age = templates.looks[pulse.look].track, now - pulse.position
        if age < EARLIEST:
            due = min(due, pulse.position + EARLIEST)
        elif watch.numbers[pulse.look] and pulse.position > watch.called[track] + REFRACTORY:
            planes = (shortlist.canvas.residual, shortlist.canvas.variance)
            share, _, seen = leftover(planes, origin, templates, pulse)
            last_chance = age + tick > BACK - TOLERANCE
            ready = seen > LEAST_SEEN and _margin(searcher, templates, pulse) > MARGIN
            ready &= age > CAUTIOUS or not _is_suspect(searcher, templates, pulse)
            if share < MOST_LEFTOVER * (1 + last_chance) and (last_chance or ready):
                calls[count], watch.called[track] = pulse, pulse.position
                count += 1
            elif not last_chance:
                due = now
    return count, due


@kernel
def _margin(searcher: Searcher, templates: Templates, pulse: np.record) -> float:
    """Return by how many nats the best solution leads all those without a pulse."""
    shortlist, track, margin = searcher.shortlist, templates.looks[pulse.look].track, NEVER
    for entry in range(shortlist.state[COUNT]):
        agrees = False
        for other in solution(shortlist, entry):
            near = abs(other.position - pulse.position) < TOLERANCE
            agrees |= near and templates.looks[other.look].track == track
        margin = margin if agrees else min(margin, shortlist.entries[entry].cost)
    return float(margin - shortlist.entries[shortlist.state[BEST]].cost)


@kernel
def _is_suspect(searcher: Searcher, templates: Templates, pulse: np.record) -> bool:
    """Tell whether a pulse is too early or in company, as on a long potential's first lobe."""
    problem, shortlist = searcher.problem, searcher.shortlist
    rival = problem.rivals[rival_of(problem, pulse.look)]
    suspect = pulse.position - rival.last < rival.pace - EARLY_SDS * rival.sd
    for other in solution(shortlist, shortlist.state[BEST]):
        beside = templates.channels[other.look, 0] == templates.channels[pulse.look, 0]
        beside &= templates.looks[other.look].energy > COMPARABLE * rival.energy
        suspect |= beside and 0 < abs(other.position - pulse.position) < COMPANY
    return bool(suspect)
