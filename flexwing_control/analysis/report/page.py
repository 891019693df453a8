"""Lays out the report: one file, which loads nothing from anywhere."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from html import escape
from importlib.resources import files
from typing import Any

from flexwing_control import __version__
from flexwing_control.analysis.metrics import Analysis
from flexwing_control.analysis.report.figure import Figure
from flexwing_control.analysis.report.figures import FAST_POINTS, chapters
from flexwing_control.analysis.report.summary import Table, summary_tables
from flexwing_control.analysis.terms import TERMS
from flexwing_control.analysis.verdict import FLIGHT, GAINS, OK, WARNING

MAX_BAGS = 8
MAX_EVENTS = 400  # rows, shared out among the flights
MAX_TEXT, MAX_SENTENCE = 300, 900
MAX_FINDINGS = 12
VERDICT_TERMS = ("Cleared", "Starting gain", "Cost ratio", "Decisions", "±")
MAX_CONFIGURATION = 40_000  # characters, likewise
POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)

Metrics = dict[str, Any]


def render(analyses: Sequence[Analysis], flights: Sequence[Metrics]) -> str:
    """``flights`` are the metrics of ``analyses``, each with its verdict."""
    from plotly.offline import get_plotlyjs

    names = [flight["name"] for flight in flights]
    if len(names) > 1:
        names = [f"{number}. {name}" for number, name in enumerate(names, 1)]
    sections = _Sections(analyses, names)
    columns = [chapters(analysis, len(analyses)) for analysis in analyses]
    bodies = {
        title: "".join(map(sections.of, zip(*(it[title] for it in columns), strict=True)))
        for title in columns[0]
    }
    bodies["Figures and records"] = _records(analyses, flights, names)
    bodies = {title: body for title, body in bodies.items() if body}
    links = "".join(f'<a href="#c{number}">{title}</a>' for number, title in enumerate(bodies))
    body = "".join(
        f'<h2 id="c{number}">{title}</h2>{it}' for number, (title, it) in enumerate(bodies.items())
    )
    # With no "<" in it, nothing in the data can close the script element.
    data = json.dumps({"plots": sections.plots}).replace("<", "\\u003c")
    verdicts = "".join(map(_verdict, [_bag_heading(name, names) for name in names], flights))
    assets = files(__package__)
    title = _text(" · ".join(flight["name"] for flight in flights))
    thinned = any(len(a.log.states) > FAST_POINTS // len(analyses) for a in analyses)
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Flight report: {title}</title>
<style>{(assets / "page.css").read_text(encoding="utf-8")}</style></head>
<body style="--bags: {len(names)}">
<h1>Flight report <span>{title}</span></h1>
<div class="columns">{verdicts}</div>{_verdict_terms(flights)}
<nav>{links}<label><input type="checkbox" id="degrees" checked> degrees</label></nav>
<p class="note">Times are from the start of the log, as --start and --end count them.
Drag to zoom in time, in every plot at once; double-click to return.
{"Long signals are thinned to their peaks; samples.csv has every sample." if thinned else ""}</p>
<noscript><p>The plots need JavaScript.</p></noscript>
{body}
<footer>flexwing_control {__version__}</footer>
<script type="application/json" id="data">{data}</script>
<script>{get_plotlyjs()}</script>
<script>{(assets / "page.js").read_text(encoding="utf-8")}</script>
</body></html>
"""


def _verdict(heading: str, flight: Metrics) -> str:
    verdict = flight["verdict"]

    def items(lines: Iterable[tuple[str, str]]) -> str:
        texts = (f'<li class="{level}">{_text(text, MAX_SENTENCE)}</li>' for level, text in lines)
        return f"<ul>{''.join(texts)}</ul>"

    def box(level: str, headline: str, subject: str) -> str:
        lines = [(it["level"], it["text"]) for it in verdict["findings"] if it["of"] == subject]
        if (more := len(lines) - MAX_FINDINGS) > 0:
            lines[MAX_FINDINGS:] = [(OK, f"metrics.json has {more} more.")]
        return f'<div class="verdict {level}"><h2>{headline}</h2>{items(lines)}</div>'

    axes = [axis["measured"] for axis in flight["axes"].values()]
    is_cleared = all(it["cleared"] and not it["reversed"] for it in axes)
    notes = [(OK, f"{note}.") for note in flight["notes"][:MAX_FINDINGS]]
    if not flight["configured"]:
        notes.append((OK, "the weights, limits and starting gains are --config's or the defaults."))
    return (
        f"<div>{heading}{box(verdict['level'], verdict['headline'], FLIGHT)}"
        + box(OK if is_cleared else WARNING, verdict["gains"], GAINS)
        + (f'<div class="note">Left out, converted or assumed:{items(notes)}</div>' * bool(notes))
        + "</div>"
    )


def _verdict_terms(flights: Sequence[Metrics]) -> str:
    texts = " ".join(it["text"] for flight in flights for it in flight["verdict"]["findings"])
    return _terms(it for it in VERDICT_TERMS if it.lower() in texts)


class _Sections:
    """Sets one figure of every flight side by side, and gathers what they draw in ``plots``."""

    def __init__(self, analyses: Sequence[Analysis], names: list[str]) -> None:
        self.plots: list[dict[str, Any]] = []
        self._names = names
        self._starts = [it.timeline.start for it in analyses]
        # The ramp to trim comes after the last state.
        lengths = [it.timeline.command_time.max(initial=it.timeline.duration) for it in analyses]
        # Flights that start together share one time axis.
        spans = list(zip(self._starts, lengths, strict=True))
        self._lengths = [max(it for since, it in spans if since == start) for start, _ in spans]

    def of(self, row: Sequence[Figure]) -> str:
        shown = [self._cell(figure, column) for column, figure in enumerate(row)]
        if not any(it or figure.absent for it, figure in zip(shown, row, strict=True)):
            return ""
        cells = "".join(
            f"<div>{_bag_heading(name, self._names)}{it or _note(figure.absent or 'None.')}</div>"
            for it, figure, name in zip(shown, row, self._names, strict=True)
        )
        terms = _terms(
            term for it, figure in zip(shown, row, strict=True) if it for term in figure.terms
        )
        return (
            f'<section><h3>{row[0].title}</h3><div class="columns">{cells}</div>{terms}</section>'
        )

    def _cell(self, figure: Figure, column: int) -> str:
        plots = ""
        for stack in figure.stacks:
            panels = [
                asdict(panel) | {"traces": traces}
                for panel in stack
                if (traces := [trace for trace in panel.traces if trace])
            ]
            if panels:
                plots += f'<div id="plot{len(self.plots)}"></div>'
                span = {"start": self._starts[column], "length": self._lengths[column]}
                self.plots.append(
                    {"title": figure.title, "xaxis": figure.xaxis, "panels": panels} | span
                )
        if not (plots or figure.table or figure.verdict):
            return ""
        level, sentence = figure.verdict or ("", "")
        return (
            f'<p class="verdict {level}">{_text(sentence, MAX_SENTENCE)}</p>' * bool(sentence)
            + (f'<div class="wide">{_table(figure.table)}</div>' if figure.table else "")
            + _note(figure.note)
            + f'<div class="stacks">{plots}</div>' * bool(plots)
        )


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>' if text else ""


def _terms(terms: Iterable[str]) -> str:
    entries = "".join(f"<p><b>{it}</b>: {escape(TERMS[it])}</p>" for it in dict.fromkeys(terms))
    return f'<div class="terms">{entries}</div>' if entries else ""


def _records(analyses: Sequence[Analysis], flights: Sequence[Metrics], names: list[str]) -> str:
    tables = "".join(map(_table, summary_tables(names, flights)))
    terms = ["Cost"] + ["Cost ratio"] * any(len(it.log.learning) > 0 for it in analyses)
    text = f'<div class="figures">{tables}</div>{_terms(terms)}'
    if any(it.timeline.events for it in analyses):
        text += _details(
            "Events", names, [_events(it, MAX_EVENTS // len(names)) for it in analyses]
        )
    if any(it.log.configurations for it in analyses):
        text += _details(
            "Configuration", names, [_configuration(it, len(names)) for it in analyses]
        )
    return text


def _events(analysis: Analysis, count: int) -> str:
    events, start = analysis.timeline.events, analysis.timeline.start
    if not events:
        return '<p class="note">The log has no events.</p>'
    rows = [
        [f"{start + e.time:.2f}", e.kind, f"{e.axis} {e.what}", e.reason] for e in events[:count]
    ]
    more = f'<p class="note">events.csv has all {len(events)}.</p>' if len(events) > count else ""
    return _table([["time (s)", "kind", "what", "reason"], *rows]) + more


def _configuration(analysis: Analysis, bags: int) -> str:
    lines = []
    for _, document in analysis.log.configurations:
        for key, value in document.items():
            if isinstance(value, dict):
                lines += [f"  {name}: {json.dumps(it)}" for name, it in value.items()]
            else:
                lines.append(f"{key}: {value}")
        lines.append("")
    text = "\n".join(lines) or "The log has no configuration."
    return f"<pre>{_text(text, MAX_CONFIGURATION // bags)}</pre>"


def _details(title: str, names: list[str], bodies: list[str]) -> str:
    cells = "".join(
        f"<div>{_bag_heading(name, names)}{body}</div>"
        for name, body in zip(names, bodies, strict=True)
    )
    return f'<details><summary>{title}</summary><div class="columns">{cells}</div></details>'


def _bag_heading(name: str, names: list[str]) -> str:
    return f"<h4>{_text(name)}</h4>" if len(names) > 1 else ""


def _table(table: Table) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{_text(cell)}</{tag}>' for cell in cells)}</tr>"

    head, *rows = table
    return f"<table>{line('th', head)}{''.join(line('td', row) for row in rows)}</table>"


def _text(text: str, length: int = MAX_TEXT) -> str:
    return escape(text if len(text) <= length else f"{text[: length - 1]}…")
