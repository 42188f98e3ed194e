"""Calling every kernel once, on a made-up signal, so that none is compiled while a real one runs.

The acts do not depend on each other, nor on what the learner decides, so that two processes can
begin at opposite ends. A new kernel that Python calls needs a line here.
"""

from functools import cached_property

import numpy as np

from stages.decode.likelihood import temperature_of
from stages.decode.search import FIRM, new_options
from stages.decode.segments import pair_up
from stages.decode.shortlist import are_same
from stages.decode.sweep import Decoder, Plan
from stages.learn import judge
from stages.learn.averaging import propose_shape, shape_of
from stages.learn.birth import Strays, propose_births
from stages.learn.clarity import instability
from stages.learn.kinship import propose_unions, union_of
from stages.learn.locks import find_lock
from stages.learn.readings import find_neighbours, new_reader
from stages.learn.recall import propose_recall
from stages.learn.register import Register
from stages.learn.sorting import sort_in_two
from stages.learn.split import is_crowded
from stages.learn.thinning import propose_thinning
from stages.model.decomposition import Decomposition
from stages.model.rhythm import regularity
from stages.model.scene import forget_pulses, new_pulses
from stages.model.templates import LEAD, LENGTH, locate
from stages.model.zones import Zone
from stages.revise import a_posteriori, confidence, swarm
from stages.revise.superpositions import overlaps_of
from stages.revise.suprasegmental import rejected_pulses
from stages.settings import Settings
from stages.signal.band import CORNERS_HZ
from stages.signal.condition import Conditioner
from stages.signal.recent import Signal
from stages.signal.sampling import PHASES, RATE_HZ
from stages.stream.first_pass import FirstPass
from stages.stream.guide import guide_of
from stages.stream.health import unexplained_share
from stages.stream.scout import CORE, match

SAMPLES = RATE_HZ // 2
POSITIONS = np.arange(300, SAMPLES - 300, 300)
POTENTIAL = (20, 60, -60, -20)


class Rehearsal:
    """One unit that fires regularly in noise."""

    def __init__(self) -> None:
        self.acts = (self._search, self._follow, self._revise, self._learn, self._swarm)
        """The first is by far the longest to compile."""

    @cached_property
    def _decoder(self) -> Decoder:
        wide = np.random.default_rng(0).standard_normal((1, SAMPLES), np.float32)
        wide[0, POSITIONS[:, None] + np.arange(len(POTENTIAL))] += POTENTIAL
        own = Decomposition(Signal(1, SAMPLES, CORNERS_HZ[0], hindsight=True))
        own.signal.append(wide, np.zeros(wide.shape, np.uint8))
        own.catch_up()
        own.decoded = SAMPLES
        columns = POSITIONS[:, None, None] - own.signal.origin - LEAD + np.arange(LENGTH)
        look = own.add_look(shape_of(own.scene.residual[0, columns]))
        own.replace(own.pulses_of(look), new_pulses(look.slot, POSITIONS))
        return Decoder(own, Settings())

    def _search(self) -> None:
        own = Decomposition(Signal(1, SAMPLES, CORNERS_HZ[0], hindsight=True))
        decoder, zone = Decoder(own, Settings()), Zone(np.zeros(0, np.int32), 0)
        decoder.sweep(zone, np.array([[0, LENGTH]]), Plan(FIRM))
        silence = np.zeros((1, LENGTH), np.float32)
        guide = guide_of(own, Register(own, 1))
        FirstPass(1, SAMPLES, Settings(), guide).push(silence, silence.astype(np.uint8))
        decoder.pose(zone, 0, LENGTH)

    def _follow(self) -> None:
        own = self._decoder.decomposition
        Conditioner(RATE_HZ, 1).push(np.zeros((LENGTH, 1)))
        own.measure_background(0)
        unexplained_share(own)
        pair_up(self._decoder.segments(own.zones[0], 0, SAMPLES), 0)
        own.hold(own.pulses(0, 0), 1.0)
        forget_pulses(own.scene)
        temperature_of(own.templates)
        locate(0.0, 0)
        match(np.ones((PHASES, 1, CORE), np.float32), np.zeros(1, np.int64), own.scene.residual)

    def _revise(self) -> None:
        own = self._decoder.decomposition
        zone, options = own.zones[0], new_options(np.array([[0, LENGTH]]), 1)
        posterior = a_posteriori.analyse(own, zone, options)
        are_same(own.pulses(0, 0), own.pulses(0, 0))
        confidence.rate(own, a_posteriori.weigh(own, posterior, own.pulses(0, 0)))
        rejected_pulses(own, zone, 0, SAMPLES)
        overlaps_of(self._decoder.searcher.problem, np.zeros(0, np.int64))

    def _learn(self) -> None:
        own = self._decoder.decomposition
        (look,) = own.looks.values()
        train = own.train(look.track)
        propose_shape(own, look, everywhere=False)
        propose_recall(own, look, 0)
        propose_thinning(own, look.track, 0)
        propose_unions(own)
        sort_in_two(np.eye(2, dtype=np.float32), np.zeros((1, 2)))
        judge.union_odds(own, (look, look), (train, train), union_of(own, look, look).likeness)
        judge.is_patch(own, look)
        find_lock(own, look)
        instability(own, train)
        regularity(train)
        is_crowded(own.model, look.slot, 0)
        pulses = train.copy()
        own.replace(pulses, pulses[:0])  # so that there is something to be born
        reader = new_reader(own, find_neighbours(own))
        propose_births(reader, (0, SAMPLES), np.ones(1), Strays(1))
        own.replace(pulses[:0], pulses)

    def _swarm(self) -> None:
        flat = np.zeros((1, LENGTH), np.float32)
        swarm.resolve(flat, np.ones((1, 1, 3), np.float32), flat, evaluations=1)
