"""The binary copy of a long run's table."""

import shutil

import numpy as np
import pytest

from streamer.edits import columns, table
from streamer.edits.store import Store
from streamer.runs import Row, layout, open_run, write_discharges
from tests.lab.commands import call
from tests.lab.signals import samples


@pytest.fixture(autouse=True)
def every_table_is_long(monkeypatch):
    monkeypatch.setattr(columns, "LONG_TABLE_BYTES", 0)
    monkeypatch.setattr(columns, "_BLOCK_BYTES", 1_000)


def replay(folder, *options, seconds=5):
    np.save(recording := folder.with_name("emg.npy"), samples(0, seconds))
    assert call("replay", recording, "--rate", 10_000, "--out", folder, *options) == 0
    return folder


@pytest.fixture
def folder(tmp_path):
    return replay(tmp_path / "run")


def opened(folder):
    return list(Store(folder).automatic.discharges)


def test_a_new_run_opens_from_its_copy_also_after_edits(folder, monkeypatch):
    rows = list(table.read_table(folder / layout.DISCHARGES))
    write_discharges(fewer := folder.with_name("fewer.csv"), rows[1:], 10_000)
    with monkeypatch.context() as unparsed:
        unparsed.delattr(table, "read_table")
        assert len(rows) > 100 and opened(folder) == rows
    assert call("edit", folder, "--from", fewer) == 0
    assert len(open_run(folder).discharges) == len(rows) - 1
    monkeypatch.delattr(table, "read_table")
    assert opened(folder) == rows


def test_empty_cells_and_stamps_are_copied(tmp_path):
    rows = [
        Row(n / 8, n % 5 + 1, None if n % 7 else 0.5, [None, "UP", "LTP (5 ms)"][n % 3], 9.0 + n)
        for n in range(200)
    ]
    write_discharges(tmp_path / layout.DISCHARGES, rows, 10_000)
    columns.write_columns(tmp_path, found := table.fingerprint(tmp_path / layout.DISCHARGES))
    assert list(columns.read_columns(tmp_path, found)) == rows


def test_a_copy_that_is_damaged_foreign_or_absent_changes_nothing(folder, tmp_path):
    rows, path = opened(folder), folder / layout.COLUMNS
    sound, stated = path.read_bytes(), table.stated_fingerprint(folder)
    for at in [*range(0, len(sound), 97), *range(len(sound) - 700, len(sound))]:
        for damaged in (sound[:at], sound[:at] + bytes([sound[at] ^ 0x41]) + sound[at + 1 :]):
            path.write_bytes(damaged)
            copy = columns.read_columns(folder, stated)
            assert copy is None or list(copy) == rows
    assert opened(folder) == rows
    shutil.copy(replay(tmp_path / "other", seconds=4) / layout.COLUMNS, path)
    assert opened(folder) == rows
    path.unlink()
    assert opened(folder) == rows


def test_a_change_by_hand_is_still_noticed(folder):
    path = folder / layout.DISCHARGES
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    assert Store(folder).is_changed_by_hand()


def test_the_copy_goes_with_its_run_and_a_short_run_has_none(folder, monkeypatch):
    monkeypatch.undo()
    assert (folder / layout.COLUMNS).exists()
    assert not list(replay(folder, "--overwrite").glob(".*"))


def test_a_copy_that_cannot_be_written_does_not_fail_the_run(tmp_path):
    (tmp_path / "run" / layout.COLUMNS).mkdir(parents=True)
    folder = replay(tmp_path / "run")
    assert len(opened(folder)) > 100 and not list(folder.glob("*.partial"))
