import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from streamer.readers import open_recording
from tests.streamer.readers.checks import noise, read_all, refusal

VALUES = (noise(400) / 100).astype(np.float32)
ROWS = [f"{at / 10_000:.4f},{value:.2f}" for at, value in enumerate(VALUES)]
BARE = [f"{value:.2f}" for value in VALUES]


def text(*lines):
    return "\n".join(lines) + "\n"


def saved(folder, content):
    (folder / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "a.csv"


def edited(rows, at, *replacement):
    return [*rows[:at], *replacement, *rows[at + 1 :]]


CLEAN = text("time (s),EMG (\u00b5V)", *ROWS)
IN_MS = [f"{at / 10:.1f},{value}" for at, value in enumerate(BARE)]
TIMED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "latin-1")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted commas": text(
        "t_s,emg", *(f'"{r}"'.replace(",", '","').replace(".", ",") for r in ROWS)
    ),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "titles": text("Trial 3, left", "Subject,12", "2024", ",", "") + CLEAN,
    "blank rows": text("time_s,emg", "", *ROWS[:9], "", ",", " ", *ROWS[9:], "", ","),
    "footer": CLEAN + "End of data\n",
    "milliseconds": text("Time [ms],emg", *IN_MS),
    "row of units": text("Time,Biceps", "ms,mV", *IN_MS),
    "unit left out": text("time,emg", *ROWS),
    "no headings": text(*ROWS),
    "numpy headings": text("# time_s,emg", *ROWS),
    "late start": text("time_s,emg", *(f"{1.7e9 + i / 1e4:.4f},{v}" for i, v in enumerate(BARE))),
    "pandas index": text(",time_s,emg", *(f"{at},{row}" for at, row in enumerate(ROWS))),
    "labels": text("trial,time_s,x", *(f"ramp,{row}" for row in ROWS)),
    "rare markers": text("time_s,x,note", *edited([f"{r}," for r in ROWS], 7, f"{ROWS[7]},go")),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "another language": text("Czas (ms),Biceps", *IN_MS),
    "labview": text("X_Value,Voltage,Comment", *ROWS).replace(",", "\t"),
    "biopac": text("sec,CH1,", ",400,", *(f"{row}," for row in ROWS)),
    "physionet": text(
        "'Elapsed time','EMG'",
        "'hh:mm:ss.mmm','mV'",
        *(f"'0:0{r}".replace(",", "',") for r in ROWS),
    ),
    "dates past midnight": text(
        "when,emg",
        *(f"{np.datetime64('2024-03-01T23:59:59.9900') + 100 * i},{v}" for i, v in enumerate(BARE)),
    ),
    "labchart with commas": text("Interval=\t0.1 ms", "ChannelTitle=\tA.B", *BARE).replace(
        ".", ","
    ),
    "rate in the header": text("Sampling rate: 10 kHz", "emg", *BARE),
    "rate below the name": text("EMG 1 (mV)", "10000 Hz", "0.0001 s", *BARE),
}
UNTIMED = {
    "bare": text(*BARE),
    "double spaced": "\n\n".join(BARE),
    "decimal commas": text("emg", *BARE).replace(".", ","),
    "unit after a comma": text("EMG, mV", *BARE).replace(".", ","),
    "title with a comma": text("Trial 3, left", *BARE).replace(".", ","),
    "bare decimal commas": text(*BARE).replace(".", ","),
    "counter": text("sample,x", *(f"{at},{value}" for at, value in enumerate(BARE))),
    "pandas": text(",0", *(f"{at},{value}" for at, value in enumerate(BARE))),
    "milliseconds unsaid": text("time,emg", *IN_MS),
}


@pytest.mark.parametrize("name", [*TIMED, *UNTIMED])
def test_text_as_people_save_it_gives_the_same_samples(tmp_path, name):
    path = saved(tmp_path, (TIMED | UNTIMED)[name])
    recording = open_recording(path, rate_hz=None if name in TIMED else 10_000)
    assert recording.rate_hz == 10_000
    assert_array_equal(recording.read(0, recording.length_samples)[:, 0], VALUES)


@pytest.mark.parametrize("name", UNTIMED)
def test_without_a_clear_clock_the_rate_is_asked_for(tmp_path, name):
    assert "--rate" in refusal(saved(tmp_path, UNTIMED[name]))


def test_a_legacy_micro_sign_is_kept(tmp_path):
    assert open_recording(saved(tmp_path, TIMED["latin-1"])).amplitude_unit == "\u00b5V"


@pytest.mark.parametrize("at", [0, 1, 200, 399])
@pytest.mark.parametrize("cell", ["", '""', "NaN", "#N/A"])
def test_an_empty_cell_is_a_gap(tmp_path, at, cell):
    expected = np.where(np.arange(400) == at, np.nan, VALUES)
    timed = text("time_s,emg", *edited(ROWS, at, f"{at / 10_000},{cell}"))
    assert_array_equal(read_all(saved(tmp_path, timed)), expected)
    if cell and at < 399:
        bare = text("emg", *edited(BARE, at, cell))
        assert_array_equal(read_all(saved(tmp_path, bare), rate_hz=10_000), expected)


@pytest.mark.parametrize("lost", [[200], [1], range(100, 160), range(10, 390, 40)])
def test_missing_rows_are_a_gap(tmp_path, lost):
    path = saved(tmp_path, text("time_s,emg", *(r for at, r in enumerate(ROWS) if at not in lost)))
    assert_array_equal(read_all(path), np.where(np.isin(np.arange(400), lost), np.nan, VALUES))


@pytest.mark.parametrize("rate_hz", [4_000, 8_000, 23_437.5, 44_100])
@pytest.mark.parametrize("style", [".4f", ".6f", ".5g"])
def test_rounded_times_give_the_true_rate_and_no_gaps(tmp_path, rate_hz, style):
    rows = (f"{at / rate_hz:{style}},1" for at in range(20_000))
    recording = open_recording(saved(tmp_path, text("time_s,emg", *rows)))
    assert recording.length_samples == 20_000
    assert recording.rate_hz == pytest.approx(rate_hz, rel=1e-4 if style != ".6f" else 1e-9)


@pytest.mark.parametrize(("rate_hz", "duration_s"), [(10_000, 10.05), (23_437.5, 12)])
def test_times_with_the_five_digits_of_matlab_give_the_true_rate(tmp_path, rate_hz, duration_s):
    rows = [f"{at / rate_hz:.5g},1" for at in range(round(rate_hz * duration_s))]
    recording = open_recording(saved(tmp_path, text(*rows)))
    assert (recording.rate_hz, recording.length_samples) == (rate_hz, len(rows))


def test_rows_missing_between_times_of_day_are_a_gap(tmp_path):
    path = saved(tmp_path, text("time,emg", *(f"12:30:0{r}" for r in edited(ROWS, 200))))
    assert_array_equal(read_all(path), np.where(np.arange(400) == 200, np.nan, VALUES))


def test_a_row_counter_may_skip_no_more_than_a_clock(tmp_path):
    path = saved(tmp_path, UNTIMED["counter"] + "100000000000,1\n")
    assert "limit is 3600" in refusal(path, rate_hz=10_000)


FAULTS = {
    "Line 7 of .* has 'x1'": text("time_s,emg", *edited(ROWS, 5, "0.0005,x1")),
    "Line 2 of .* has 'about 0.0'": text("time_s,emg", *edited(ROWS, 0, "about 0.0,1.5")),
    "Line 7 of .* has 3 cells": text("time_s,emg", *edited(ROWS, 5, "0.0005,1,5")),
    "Line 7 of .* missing sample or just a blank row": text("emg", *edited(BARE, 5, "")),
    "not move forward at line 402": CLEAN + text(*ROWS),
    "line 8 of .* is a repeat": text("time_s,emg", *edited(ROWS, 5, ROWS[5], ROWS[5])),
    "second block .* line 402": CLEAN + CLEAN,
    "not evenly spaced": text("time_s,emg", *(f"{at**1.2 / 1e4},1" for at in range(400))),
    "skip 9.* limit is 3600": CLEAN + "90000,1\n",
    "In seconds, .* 10 Hz; in ms, 10000 Hz": UNTIMED["milliseconds unsaid"],
    "decimal comma, or two columns": text("1,5", "2,25", "7,5"),
    "decimal mark or a thousands separator": text("a;b", "1,234;2", "5,120;3"),
    "no rows of numbers": text(*["title"] * 1_500, *ROWS),
    "10000 channels or columns": ",".join(["1"] * 10_000),
    "line of over 2 MB": "1," * 2_000_000,
}


@pytest.mark.parametrize("message", FAULTS)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, message):
    assert re.search(message, refusal(saved(tmp_path, FAULTS[message])))
