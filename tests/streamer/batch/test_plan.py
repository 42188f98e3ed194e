import csv
from dataclasses import replace

import pytest

from stages.errors import InputError
from stages.settings import Settings
from streamer.batch.job import RECEIPT, Outcome, Recipe, run_job
from streamer.batch.plan import find_recordings, make_plan
from streamer.batch.summary import check_out, write_summary
from tests.streamer.readers import writers
from tests.streamer.readers.checks import noise


def test_folders_and_patterns_are_expanded_and_records_count_once(tmp_path):
    (tmp_path / "day/out").mkdir(parents=True)
    writers.wfdb(tmp_path / "day/a.hea", noise(10))
    for name in ("day/b.EDF", "day/notes.txt", "day/._b.EDF", "day/out/c.npy", "d.csv"):
        (tmp_path / name).touch()
    given = [tmp_path / "day", tmp_path / "day/a.dat", tmp_path / "*.csv", tmp_path / "absent"]
    found = find_recordings(given, tmp_path / "day/out")
    assert [path.name for path in found] == ["a.hea", "b.EDF", "d.csv", "absent"]


def test_namesakes_and_other_folders_are_kept_apart(tmp_path):
    (tmp_path / "out/a").mkdir(parents=True)
    files = [tmp_path / name for name in ("one/a.hea", "two/A.edf", "=1+1.wav", "...npy")]
    plan = make_plan(files, tmp_path / "out", Recipe(), overwrite=True)
    assert [job.folder.name for job in plan.jobs] == ["a-2", "A-3", "_1_1", "recording"]


def test_a_finished_run_is_redone_only_if_it_differs_and_that_is_asked_for(tmp_path):
    file, out, recipe = tmp_path / "a.hea", tmp_path / "out", Recipe(rate_hz=20_000)
    writers.wfdb(file, noise(2_000))
    out.mkdir()

    def planned(recipe=recipe, overwrite=False):
        plan = make_plan([file], out, recipe, overwrite=overwrite)
        return len(plan.jobs), plan.skipped, len(plan.refused)

    outcome = run_job(make_plan([file], out, recipe, overwrite=False).jobs[0])
    assert (outcome.error, outcome.figures["rate_hz"]) == ("", 10_000)
    assert planned() == planned(overwrite=True) == planned(Recipe()) == (0, 1, 0)
    other = replace(recipe, settings=Settings(revise=False))
    assert (planned(other), planned(other, overwrite=True)) == ((0, 0, 1), (1, 0, 0))
    writers.wfdb(file, -noise(2_000))
    assert planned() == (0, 0, 1)
    receipt = out / "a" / RECEIPT
    receipt.write_text(receipt.read_text().replace('"figures"', '"unfinished"'))
    assert planned() == (1, 0, 0)


def test_the_summary_keeps_text_as_text_and_spares_other_tables(tmp_path):
    write_summary(tmp_path, [Outcome(file="=1+1", error='@a, "b"\nc'), Outcome(file="later")])
    rows = list(csv.DictReader((tmp_path / "summary.csv").read_text().splitlines()))
    assert [(row["file"], row["status"], row["error"]) for row in rows] == [
        ("'=1+1", "failed", '\'@a, "b" c'),
        ("later", "pending", ""),
    ]
    check_out(tmp_path, overwrite=False)
    (tmp_path / "summary.csv").write_text("subject,age\n")
    with pytest.raises(InputError, match="--overwrite"):
        check_out(tmp_path, overwrite=False)
