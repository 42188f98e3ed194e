import numpy as np
import pytest

from stages.compiled.kernel import NEVER
from stages.decode.search import FIRM, THOROUGH
from stages.decode.sweep import Plan
from stages.model.zones import Zone
from tests.stages.cases import (
    agree,
    best_of,
    decoder_of,
    decomposition_of,
    drawn,
    noisy,
    pulses,
    segments_of,
    train,
    wavelet,
)

WAVE, TRAIN = 3 * wavelet(0, channels=3), train()


def decoded(waves=(WAVE,)):
    decoder = decoder_of(decomposition_of(noisy(drawn(WAVE, TRAIN)), waves))
    own = decoder.decomposition
    decoder.decode(own.zones, own.start, own.decoded, FIRM)
    return decoder, own


def revisited(decoder, zone=None):
    """Return the options of the segments that hold the train, and which were searched again."""
    segments, zone = segments_of(decoder), zone or decoder.decomposition.zones[0]
    segments = segments[segments[:, 0].searchsorted(TRAIN) - 1]
    options = decoder.sweep(zone, segments, Plan(THOROUGH, trusting=True), places=4)
    return options, options.held_costs != 0


def test_a_clear_segment_is_not_searched_again_and_has_what_it_holds_as_its_one_option():
    options, again = revisited(decoded()[0])
    assert again[5:].mean() < 0.2
    assert all(agree(best_of(options, row), [(0, at)]) for row, at in enumerate(TRAIN))
    assert (options.entries["cost"][~again, 1:] == NEVER).all()
    assert np.median(options.misfits[~again]) == pytest.approx(1.3, abs=0.5)


def test_one_that_another_look_could_explain_is():
    assert revisited(decoded([WAVE, 1.02 * WAVE])[0])[1].all()


@pytest.mark.parametrize("change", ["edit", "misfit"])
def test_so_is_one_that_has_changed_since(change):
    decoder, own = decoded()
    row = np.flatnonzero(~revisited(decoder)[1])[-1]
    if change == "edit":
        old = own.pulses(TRAIN[row] - 1, TRAIN[row] + 1)
        own.replace(old, pulses(0, old["position"], 1.01))
    else:
        own.hold(pulses(0, [TRAIN[row] + 6]), 1.0)
    assert revisited(decoder)[1][row]


def test_one_zone_does_not_trust_what_another_has_settled_on_its_channel():
    decoder, own = decoded([WAVE, 30 * wavelet(9, channels=3)])
    one, other = (Zone(np.array(looks, np.int32), 1) for looks in ([0, 1], [1, 0]))
    own.redraw()
    decoder.decode([one], own.start, own.decoded, FIRM)
    assert not revisited(decoder, one)[1].all()
    assert revisited(decoder, other)[1].all()


def test_a_new_look_does_not_inherit_what_was_settled_for_the_last_in_its_place():
    decoder, own = decoded([WAVE, 30 * wavelet(9, channels=3)])
    own.remove_look(look := own.looks[1])
    assert not revisited(decoder)[1].all()
    own.add_look(look.shape)
    assert revisited(decoder)[1].all()


def test_the_marks_move_on_with_the_signal():
    _, own = decoded()
    before = own.scene.settled.copy()
    own.make_room(5_000, own.signal.end)
    assert before.any() and (own.scene.settled[:, :-625] == before[:, 625:]).all()
