import csv
import json

import numpy as np
import pytest

from streamer import Chunk, Discharge, End, InputError, SourceInfo, Start, Unit, UnitChange
from streamer.runs import open_raw, open_run, read_units, spool, write_discharges
from streamer.runs.writer import RunWriter

INFO = SourceInfo(name="Test", rate_hz=10_000, channel_names=("a", "b"))


def new(number):
    shape = {"template_rate_hz": 10_000, "reference_s": 0.0001, "highpass_hz": 1_000}
    unit = Unit(unit=number, template=np.ones((3, 2)), noise=(0.1, 0.1), **shape)
    return UnitChange(change="new", unit=number, info=unit)


def final(unit, time_s):
    return Discharge(id=round(time_s * 1e4), state="final", unit=unit, time_s=time_s, confidence=1)


@pytest.fixture
async def folder(tmp_path):
    """A run in which unit 3 is merged into 2, then 2 into 1, and 4 is lost."""
    writer = RunWriter(tmp_path, INFO, live=True, overwrite=False, units=())
    await writer.open()
    writer.record(Chunk(np.array([[1, 2]])))
    writer.record(Chunk(np.array([[3, 4]]), lost_samples=2))
    events = [
        Start(rate_hz=10_000, channels=2, settings={"horizon_s": 1.0}, source=INFO.to_dict()),
        *map(new, (1, 2, 3, 4)),
        *(final(3, 0.1), final(4, 0.101), final(2, 0.2), final(1, 0.3)),
        UnitChange(change="merged", unit=3, into=2, shift_s=0.003),
        UnitChange(change="merged", unit=2, into=1, shift_s=-0.001),
        UnitChange(change="lost", unit=4),
        End(at_s=0.5),
    ]
    for seq, event in enumerate(events):
        event.seq = seq
        await writer.send(event)
    await writer.close()
    return tmp_path


def table(path):
    with path.open(newline="") as file:
        return list(csv.reader(file))


def test_merges_are_applied_in_time_order_and_the_events_say_the_same(folder):
    header, *rows = table(folder / "discharges.csv")
    assert header[:5] == ["time_s", "unit", "confidence", "rating", "sample"]
    expected = [(0.101, 4, 1010), (0.102, 1, 1020), (0.199, 1, 1990), (0.3, 1, 3000)]
    assert [(float(row[0]), int(row[1]), int(row[4])) for row in rows] == expected
    run = open_run(folder)
    assert [(round(row.time_s, 6), row.unit) for row in run.discharges] == [e[:2] for e in expected]
    assert (run.ended, run.duration_s, run.settings.horizon_s) == (True, 0.5, 1.0)
    assert [unit.unit for unit in run.units] == [1, 4]
    totals = json.loads((folder / "run.json").read_text())["totals"]
    assert (totals["final"], totals["units"], totals["duration_s"]) == (4, 2, 0.5)


def test_a_warm_start_leaves_out_lost_units(folder):
    assert [unit.unit for unit in read_units(folder)] == [1]


def test_lost_samples_keep_their_place_and_half_a_sample_is_ignored(folder):
    with (folder / "raw.f32").open("ab") as file:
        file.write(bytes(5))
    raw = open_raw(folder)
    expected = [[1, 2], [np.nan] * 2, [np.nan] * 2, [3, 4]]
    np.testing.assert_array_equal(raw.read(0, raw.length_samples), expected)


def test_a_run_cut_off_in_mid_line_opens_but_other_damage_is_named(folder):
    path = folder / "events.jsonl"
    path.write_text(path.read_text()[:-10])
    assert (open_run(folder).ended, len(open_run(folder).discharges)) == (False, 4)
    path.write_text(path.read_text().replace('"seq": 2,', '"seq": ', 1))
    with pytest.raises(InputError, match="Line 3"):
        open_run(folder)


@pytest.mark.parametrize(
    ("name", "read"),
    [("events.jsonl", open_run), ("units.json", read_units), ("raw.json", open_raw)],
)
def test_a_newer_format_is_refused(folder, name, read):
    (folder / name).write_text((folder / name).read_text().replace('"format": 1', '"format": 2'))
    with pytest.raises(InputError, match="newer release"):
        read(folder)


@pytest.mark.parametrize(
    "content", ["", "[1]", "[" * 9_999, '{"format": 1}', '{"format": 1, "units": [3]}']
)
def test_a_file_that_is_no_list_of_units_is_named(tmp_path, content):
    (tmp_path / "mine.json").write_text(content)
    with pytest.raises(InputError, match=r"mine\.json"):
        read_units(tmp_path / "mine.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_units_saved_by_an_editor_are_read(folder, encoding):
    (folder / "units.json").write_text((folder / "units.json").read_text(), encoding=encoding)
    assert len(read_units(folder / "units.json")) == 1


def test_labels_stay_text_in_a_spreadsheet(tmp_path):
    labels = ["=1+1", 'a,"b"', "-1"]
    write_discharges(tmp_path / "t.csv", [(0.1, label, None, "LFN") for label in labels], 1_000)
    assert [row[1] for row in table(tmp_path / "t.csv")[1:]] == ["'=1+1", 'a,"b"', "-1"]


def test_what_a_spool_has_no_room_for_becomes_filler(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "MAX_WAITING_BYTES", 4)
    file = spool.Spool(tmp_path / "file", filler=b"?")
    file.append(b"abc")
    file.append(b"de")
    file.flush()
    file.append(b"fg")
    file.flush()
    file.close()
    assert ((tmp_path / "file").read_bytes(), file.lost_bytes) == (b"abc??fg", 2)
