"""Proposals for new templates: births from the misfits, splits and fusions."""

import numpy as np

from stages.decode.model import build_model
from stages.grid import LEAD, LENGTH, PHASES, STEP_HZ
from stages.learn.averaging import denoise
from stages.learn.birth import CORE, CORE_LEAD, WIDE, WIDE_LEAD, likeness, read_misfits
from stages.learn.snippets import cut_all, median_of
from stages.learn.trains import LOCK_JITTER, locked_share, nearest_lags, steadiness
from stages.learn.trials import FAINTEST, distances, seniority
from stages.window import Window

FEWEST = 5  # like potentials that make a birth...
WITHIN = 2 * STEP_HZ  # ...within this many steps
LEAST_GAIN = 30.0  # of the residual's energy, for each of them
LEAST_PEAK = 4.5  # noise levels
VARIANT_DISTANCE = 0.07  # of the energy
MOST_BIRTHS = 6  # at one time

CLASH = STEP_HZ // 40  # one unit rarely fires twice within 25 ms
FEWEST_CLASHES = 4
STEADY = 0.7  # a train that has lately been steadier is one unit's, however fast
FUSION_RANGE = STEP_HZ // 250  # potentials within 4 ms fit in one template
_CORE = slice(LEAD - CORE_LEAD, LEAD - CORE_LEAD + CORE)
_WIDE = slice(LEAD - WIDE_LEAD, LEAD - WIDE_LEAD + WIDE)


def propose_births(window: Window, start: int) -> list[np.ndarray]:
    """Return templates, in noise levels, of potentials that recur unexplained."""
    pieces, places, costs = read_misfits(
        window.residual, window.model.shifted, *window.found, window.misfit(start, window.decoded),
        start, window.decoded,
    )  # fmt: skip
    if len(places) < FEWEST:
        return []
    cores = np.ascontiguousarray(pieces[:, :, _CORE]).reshape(len(pieces), -1)
    alike = likeness(cores, places, float(CORE * np.count_nonzero(window.noise)))
    # Of two readings of the same misfits, the one that replaces most is the better.
    worth = np.log1p(np.maximum(np.square(cores).sum(axis=1), 0))
    births: list[np.ndarray] = []
    unread = np.ones(len(places), bool)
    counts = alike.sum(axis=1)
    for _ in range(3 * MOST_BIRTHS):
        seed = int(np.argmax(np.where(unread & (counts >= FEWEST), counts * worth**2, 0)))
        if counts[seed] < FEWEST or not unread[seed] or len(births) == MOST_BIRTHS:
            break
        members = np.flatnonzero(alike[seed] & unread)
        template = median_of(pieces[members])
        left = np.square((pieces[members] - template)[:, :, _WIDE]).sum(axis=(1, 2))
        gain = median_of(costs[members] - left * (1 + 2 / len(members)))
        times = np.sort(places[members])
        dense = (times[FEWEST - 1 :] - times[: 1 - FEWEST]).min() < WITHIN
        spent = np.zeros_like(unread)
        spent[members] = True
        if dense and gain > LEAST_GAIN and np.abs(template).max() > LEAST_PEAK:
            denoise(template, len(members) / 1.5)
            births.append(template)
            spent = np.abs(places[:, None] - times).min(axis=1) < LENGTH * PHASES // 2
        counts -= alike[:, spent & unread].sum(axis=1)
        unread &= ~spent
    return _unlike_the_tracks(births, window) if births else []


def _unlike_the_tracks(births: list[np.ndarray], window: Window) -> list[np.ndarray]:
    """Drop what is only a variant of a known shape. If it is another unit, a split will show it."""
    known = len(window.templates)
    templates = np.concatenate([window.templates, births])
    squared = distances(build_model(templates, np.zeros(len(templates))))[0]
    return [
        birth
        for row, birth in enumerate(births, known)
        if squared[row, :row].min(initial=np.inf) > VARIANT_DISTANCE
    ]


def propose_split(window: Window, unit: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Look for two shapes that account for a track's too-short intervals.

    Return a mask of the discharges that are less like the template, and their own template.
    """
    train = window.train(unit)
    if len(train) < 3 * FEWEST or window.strength[unit] < FAINTEST:
        return None
    if steadiness(train[-3 * FEWEST :]) > STEADY:
        return None
    clashes = np.flatnonzero(train[1:] - train[:-1] < CLASH)
    if len(clashes) < max(FEWEST_CLASHES, 0.04 * len(train)):
        return None
    pieces = cut_all(window.residual, train)
    spread = window.model.spread[unit][:, _WIDE]
    focus = np.sqrt(spread / (spread + 0.03 * spread.max()))  # where two units are likely to differ
    points = (pieces[:, :, _WIDE] * focus).reshape(len(train), -1).astype(float)
    slope = (np.gradient(window.templates[unit], axis=1)[:, _WIDE] * focus).ravel()
    points -= np.outer(points @ slope, slope / (slope @ slope))  # a shift is no change of shape
    points -= median_of(points)
    sizes = np.linalg.norm(points, axis=1)
    points *= np.minimum(1, 1.3 * median_of(sizes) / np.maximum(sizes, 1e-9))[:, None]
    points -= points.mean(axis=0)
    differences = points[clashes + 1] - points[clashes]
    # Where clashes abound, even a poor split will do: the firing prior sorts out the rest.
    best, labels = (0.0 if len(clashes) > 0.12 * len(train) else 1.5), None  # SDs above chance
    for source in (points, differences):
        for axis in _main_axes(source):
            trial = _two_means(points, points @ axis > 0)
            share = trial.mean()
            if min(share, 1 - share) * len(train) < FEWEST:
                continue
            chance = 2 * share * (1 - share)
            parted = np.count_nonzero(trial[clashes] != trial[clashes + 1])
            score = (parted - chance * len(clashes)) / np.sqrt(chance * (1 - chance) * len(clashes))
            if score > best:
                best, labels = score, trial
    if labels is None:
        return None
    known = window.tracks[unit].known
    if known is None:
        swapped = labels[: len(labels) // 3].mean() > 0.5
    else:
        change = (window.templates[unit] - known * window.scale[:, None]) + pieces
        swapped = (
            np.square(change[labels].mean(axis=0)).sum()
            < np.square(change[~labels].mean(axis=0)).sum()
        )
    if swapped:  # the track stays what it was
        labels = ~labels
    template = window.templates[unit] + median_of(pieces[labels])
    denoise(template, labels.sum() / 1.5)
    return labels, template


def propose_fusion(window: Window, step: int) -> tuple[int, np.ndarray, np.ndarray] | None:
    """Look for a track that has lately fired only on top of another, at a fixed lag.

    Together they are one potential. Return the track that is to have their sum as its template,
    that sum, and a mask of the other's discharges that it then stands for.
    """
    recent = window.found.between(window.size - WITHIN // PHASES, window.size)
    count = len(window.tracks)
    close = np.flatnonzero(recent.positions[1:] - recent.positions[:-1] < FUSION_RANGE)
    if len(close) < FEWEST:
        return None
    together = np.bincount(
        recent.units[close] * count + recent.units[close + 1], minlength=count**2
    )
    together = together.reshape(count, count)
    needed = np.maximum(np.bincount(recent.units, minlength=count) * 0.45, FEWEST)
    for unit, other in np.argwhere(together + together.T >= needed[:, None]).tolist():
        train, host = (recent.positions[recent.units == own] for own in (unit, other))
        share, lag = locked_share(train, host)
        if unit == other or share * len(train) < needed[unit] or abs(lag) > FUSION_RANGE:
            continue
        if share * len(train) > 0.6 * len(host) and seniority(window, other) < seniority(
            window, unit
        ):
            unit, other, train, host, lag = other, unit, host, train, -lag
        if window.tracks[unit].next_fusion > step:
            continue
        locked = train[np.abs(nearest_lags(train - lag, host)) <= LOCK_JITTER]
        near = np.abs(nearest_lags(window.found.positions, locked - lag)) <= LOCK_JITTER
        template = median_of(cut_all(window.scaled, locked))
        denoise(template, len(locked) / 1.5)
        return unit, template, near & (window.found.units == other)
    return None


def _main_axes(points: np.ndarray) -> list[np.ndarray]:
    """Return the two directions of most spread, by power iteration."""
    axes = []
    for _ in range(2):
        axis = points[np.square(points).sum(axis=1).argmax()]
        for _ in range(6):
            axis = (points @ axis) @ points
            axis /= np.sqrt(axis @ axis) + 1e-30
        axes.append(axis)
        points = points - np.outer(points @ axis, axis)
    return axes


def _two_means(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Refine a partition of points whose mean is zero."""
    for _ in range(5):
        count = np.count_nonzero(labels)
        if count in (0, len(labels)):
            break
        total = labels @ points
        one, other = total / count, -total / (len(labels) - count)
        labels = points @ (one - other) > (one @ one - other @ other) / 2
    return labels
