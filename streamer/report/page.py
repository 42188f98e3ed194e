"""The report's text and tables. Everything that comes from the run is escaped here."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files

import numpy as np

from sinks.monitor.look import DOUBTFUL_BELOW, ink_on
from streamer.report import figures
from streamer.report.trains import Train, gather_trains
from streamer.runs import Run

MAX_LISTED = 200  # gaps and messages; events.jsonl has the rest
STRIP_S = 20.0
RATINGS = ("LTP (0.1 ms)", "LTP (0.5 ms)", "LTP (5 ms)", "LTP (95%)", "UP")

_MISSING = "&ndash;"
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def render_report(run: Run) -> str:
    """Return the report on a run, as HTML."""
    trains = gather_trains(run)
    name = escape(str(run.source.get("name") or "Run"))
    sheets = (files("sinks.monitor") / "static/theme.css", files(__package__) / "report.css")
    style = "".join(sheet.read_text(encoding="utf-8") for sheet in sheets)
    sections = {
        "Units": _units(run, trains),
        "Discharges": _discharges(run, trains) if run.discharges else "",
        "Firing rates": _rates(run, trains) if run.discharges else "",
        "Confidence ratings": _ratings(trains) if run.discharges else "",
        "Unexplained activity": _unexplained(run),
        "Gaps": _gaps(run),
        "Messages": _messages(run),
        "Settings": _settings(run),
    }
    body = "\n".join(
        f"<section><h2>{title}</h2>\n{content}</section>"
        for title, content in sections.items()
        if content
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{name} · emg-streamer report</title>\n<style>{style}</style></head>\n"
        f"<body><h1>{name}</h1>\n{_summary(run, trains)}\n{body}\n"
        "<footer>Made by emg-streamer, a research tool and not a medical device.</footer>"
        "</body></html>\n"
    )


def _summary(run: Run, trains: list[Train]) -> str:
    rated = [row.confidence for row in run.discharges if row.confidence is not None]
    channels = run.start.channels
    totals = {
        "Duration": f"{run.duration_s:,.1f} s",
        "Signal": f"{run.rate_hz / 1000:.3g} kHz, {channels} channel{'s' * (channels != 1)}",
        "Units": f"{len(trains)} ({sum(t.unit.verdict == 'good' for t in trains)} good)",
        "Final discharges": f"{len(run.discharges):,}",
        "Doubtful": _percent(np.mean(np.less(rated, DOUBTFUL_BELOW)) if rated else None),
        "Gaps": f"{len(run.gaps):,}",
    }
    notice = ""
    if not run.ended:
        notice = (
            '<p class="notice">This run did not end in order: it was killed, or is still going. '
            "Only discharges that had become final are shown; the grey stretch had none yet.</p>"
        )
    elif run.end_reason != "finished":
        notice = f"<p>The run ended early: {escape(str(run.end_reason))}.</p>"
    return notice + _pairs(totals, "totals panel")


def _units(run: Run, trains: list[Train]) -> str:
    if not trains:
        return "<p>No units were found.</p>"
    cards = []
    for train in trains:
        unit = train.unit
        facts = {
            "Discharges": f"{len(train.times_s):,}",
            "Rate": _MISSING if unit.rate_hz is None else f"{unit.rate_hz:.1f} Hz",
            "CV": _MISSING if unit.interval_cv is None else f"{unit.interval_cv:.2f}",
            "SNR": _MISSING if unit.snr is None else f"{unit.snr:.0f}",
        }
        verdict = escape(str(unit.verdict))
        cards.append(
            f'<article class="card"><header>{_chip(train)}{_pairs(facts, "facts")}'
            f'<span class="verdict {verdict}">{verdict}</span></header>'
            f"{figures.template_figure(train, run)}{figures.interval_figure(train, trains)}"
            "</article>\n"
        )
    return (
        "<p>Each unit's last template, after the high-pass filter, and the intervals between its "
        "discharges. A second peak at twice the usual interval points to missed discharges; very "
        "short intervals point to doublets or to another unit's discharges.</p>"
        f'<div class="cards">{"".join(cards)}</div>'
    )


def _discharges(run: Run, trains: list[Train]) -> str:
    key = f"A ring is a doubtful discharge: its confidence is under {DOUBTFUL_BELOW:g}."
    key += " Gaps are shaded red." * bool(run.gaps)
    whole = _panel(figures.raster_figure(run, trains))
    if run.duration_s <= figures.LEGIBLE_S:
        return f"<p>{key}</p>{whole}"
    strips = "\n".join(
        figures.raster_figure(run, trains, (index * STRIP_S, (index + 1) * STRIP_S))
        for index in range(math.ceil(run.duration_s / STRIP_S))
    )
    return (
        f"{whole}<details><summary>Every discharge, {STRIP_S:g} s to a line</summary>"
        f"<p>{key}</p>{_panel(strips)}</details>"
    )


def _rates(run: Run, trains: list[Train]) -> str:
    return (
        f"<p>Averaged over {figures.rate_window_s(run):g} s; a line breaks at a rest or a gap."
        f"</p>{_panel(figures.rate_figure(run, trains))}"
    )


def _ratings(trains: list[Train]) -> str:
    if not any(rating for train in trains for rating in train.ratings):
        return "<p>The discharges have no confidence: the a-posteriori analysis did not run.</p>"
    rows = []
    for train in trains:
        counts = [train.ratings[rating] for rating in RATINGS]
        unrated = len(train.times_s) - sum(counts)
        bar = "".join(
            f'<i class="rating-{index}" style="flex:{count}"></i>'
            for index, count in enumerate([*counts, unrated])
        )
        known = train.confidences[np.isfinite(train.confidences)]
        rows.append(
            [
                _chip(train),
                f'<div class="shares">{bar}</div>',
                *(f"{count:,}" for count in (*counts, unrated)),
                _percent(known.mean() if len(known) else None),
                _percent(train.unit.accuracy),
            ]
        )
    keys = [
        f'<i class="key rating-{index}"></i>{rating}'
        for index, rating in enumerate([*RATINGS, "Unrated"])
    ]
    return (
        "<p>LTP is a likely true discharge, with the bound on its time; LTP (95%) is less sure, "
        "and UP is uncertain. Confidence is the probability that the unit fired within 0.5 ms. "
        "Accuracy is the a-posteriori estimate of the share of the unit's discharges that are "
        "known that well with 99% confidence.</p>"
        + _table(["Unit", "", *keys, "Mean confidence", "Accuracy"], rows, "numbers")
    )


def _unexplained(run: Run) -> str:
    _, shares = figures.signal_series(run, "unexplained_share")
    if not len(shares):
        return "<p>The run was too short to measure it.</p>"
    text = (
        "The share of the signal's energy, above the noise, that no unit accounts for: "
        f"median {_percent(np.median(shares))}. It is high at rest and while units are learned."
    )
    _, counts = figures.signal_series(run, "unexplained")
    if len(counts) and any(row.rating for row in run.discharges):
        text += f" The a-posteriori count of unexplained activity is {counts[-1]:,.0f}."
    return f"<p>{text}</p>{_panel(figures.unexplained_figure(run))}"


def _gaps(run: Run) -> str:
    if not run.gaps:
        return "<p>None: no signal was lost, clipped or set aside as an artefact.</p>"
    reasons = Counter(str(gap.reason) for gap in run.gaps)
    tally = ", ".join(f"{escape(reason)}: {count:,}" for reason, count in reasons.most_common())
    total_s = sum(gap.end_s - gap.time_s for gap in run.gaps)
    rows = [
        [f"{gap.time_s:.3f} s", f"{gap.end_s - gap.time_s:.3f} s", escape(str(gap.reason))]
        for gap in run.gaps
    ]
    table = _table(["From", "Length", "Reason"], rows)
    return f"<p>{total_s:,.3f} s of signal were absent or unusable ({tally}).</p>{table}"


def _messages(run: Run) -> str:
    rows = [
        [f"{status.at_s:.1f} s", escape(str(status.message))]
        for status in run.statuses
        if status.code != "signal"
    ]
    return _table(["At", "Message"], rows) if rows else ""


def _settings(run: Run) -> str:
    def shown(value: object) -> str:
        if value is None or value == "":
            return _MISSING
        if isinstance(value, list):
            return ", ".join(map(shown, value))
        return str(value).lower() if isinstance(value, bool) else escape(str(value))

    groups: dict[str, Mapping[str, object]] = {
        "Decomposition": run.start.settings,
        "Source": run.source,
        "Versions": run.start.versions,
    }
    tables = (
        _table([title, ""], [[escape(key), shown(value)] for key, value in group.items()])
        for title, group in groups.items()
        if group
    )
    return f'<div class="columns">{"".join(tables)}</div>'


def _chip(train: Train) -> str:
    style = f"background:{train.colour};color:{ink_on(train.colour)}"
    return f'<span class="chip" style="{style}">{train.unit.unit}</span>'


def _percent(share: float | np.floating | None) -> str:
    return _MISSING if share is None else f"{100 * share:.1f}%"


def _panel(content: str) -> str:
    return f'<div class="panel">{content}</div>'


def _pairs(pairs: Mapping[str, str], kind: str) -> str:
    items = "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in pairs.items())
    return f'<dl class="{kind}">{items}</dl>'


def _table(heads: Iterable[str], rows: Sequence[Iterable[str]], kind: str = "") -> str:
    def line(cells: Iterable[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{cell}</{tag}>' for cell in cells)}</tr>\n"

    body = "".join(line(row, "td") for row in rows[:MAX_LISTED])
    rest = len(rows) - MAX_LISTED
    more = f"<p>And {rest:,} more, in events.jsonl.</p>" if rest > 0 else ""
    return _panel(f'<table class="{kind}">{line(heads, "th")}{body}</table>{more}')
