"""The report in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from bag_kit import RoughFlight, flexwing, message, only, read, record, write

from flexwing_control.analysis.report import figures

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
ATTACK = (
    '</script><script>window.attacked=1</script><img src=x onerror="window.attacked=1">'
    '<a href="#x">link</a><!--'
)
#: Added to the page. It waits for the plots, uses them as a reader would, and notes what it finds.
INSPECTOR = """<script>
const problems = [];
for (const kind of ["error", "unhandledrejection", "securitypolicyviolation"]) {
  addEventListener(kind, (event) => problems.push(`${kind}: ${event.message || event.reason}`));
}
const pause = () => new Promise((resume) => setTimeout(resume, 20));
(async () => {
  while (!document.body?.dataset.drawn && !problems.length) await pause();
  const plots = [...document.querySelectorAll(".js-plotly-plot")];
  const found = { problems, sections: {} };
  for (const section of document.querySelectorAll("section")) {
    found.sections[section.querySelector("h3").textContent] =
      [...section.querySelectorAll(".js-plotly-plot")].map((plot) => ({
        drawn: plot.querySelectorAll(".js-line, .point").length,
        text: plot.querySelector("svg").parentNode.textContent,
        range: plot.layout.yaxis.range,
        peak: Math.max(...plot.data[0].y.filter(Number.isFinite)),
        points: plot.data[0].y.length,
        top: plot.getBoundingClientRect().top,
      }));
  }
  const timed = plots.filter((plot) => plot.textContent.includes("time (s)"));
  await Plotly.relayout(timed[2], { "xaxis.range": [0.5, 1] });
  await pause();
  found.zoomed = timed.at(-1).layout.xaxis.range;
  await Plotly.relayout(timed[2], { "xaxis.autorange": true });
  await pause();
  found.restored = timed.at(-1).layout.xaxis.range;
  const modes = plots.find((plot) => plot.data[0].type === "bar");
  Plotly.Fx.hover(modes, [{ curveNumber: modes.data.length - 1, pointNumber: 0 }]);
  await pause();
  found.hover = modes.querySelector(".hoverlayer").textContent;
  delete document.body.dataset.drawn;
  document.getElementById("degrees").click();
  while (!document.body.dataset.drawn && !problems.length) await pause();
  found.radians = plots.map((plot) => plot.textContent).join();
  found.attacked = Boolean(window.attacked || document.querySelector("img, svg text a"));
  found.requests = performance.getEntriesByType("resource").map((entry) => entry.name);
  found.text = document.body.innerText;
  document.body.replaceChildren(Object.assign(document.createElement("output"), {
    textContent: JSON.stringify(found),
  }));
})();
</script>"""


@pytest.fixture
def browse(tmp_path):
    browser = next(filter(None, map(shutil.which, BROWSERS)), None)
    if not browser:
        pytest.skip("no Chromium on PATH")

    def inspect(*bags):
        outcome = flexwing("analyze", *bags, "--out", tmp_path / "out")
        assert outcome.status == 0, outcome.err
        report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
        page = tmp_path / "alone.html"
        page.write_text(report.replace("</head>", INSPECTOR + "</head>", 1), "utf-8")
        command = [
            browser, "--headless", "--disable-gpu", "--no-first-run", "--window-size=1500,900",
            "--disable-background-networking", "--disable-component-update", "--disable-sync",
            "--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server",
            f"--user-data-dir={tmp_path / 'profile'}", "--virtual-time-budget=60000", "--dump-dom",
            *(["--no-sandbox"] if os.geteuid() == 0 else []), page.as_uri(),
        ]  # fmt: skip
        shown = subprocess.run(command, capture_output=True, text=True, timeout=300)
        match = re.search("<output>(.*)</output>", shown.stdout, re.DOTALL)
        assert match, shown.stderr[-2000:]
        found = json.loads(html.unescape(match[1]))
        assert (found["problems"], found["requests"], found["attacked"]) == ([], [], False)
        return found

    return inspect


def test_two_flights_are_drawn_side_by_side_and_zoom_together(tmp_path, browse):
    record(tmp_path / "learning", duration=8, riccati=True)
    record(tmp_path / "paper", scenario="noisy", learner="paper", duration=4)
    found = browse(tmp_path / "learning", tmp_path / "paper")
    assert re.match(r"Flight report.*\s+1\. learning\s+Nothing went wrong", found["text"])
    drawn = {title: plots for title, plots in found["sections"].items() if plots}
    assert drawn.keys() >= {
        "Longitudinal gain", "Lateral frequency responses",
        "Flight modes and faults", "Airspeed and height", "Longitudinal states", "The bar",
        "Cost over time", "Spectra", "Accepted and rejected gains", "Actor weights",
        "Parts of the command", "Critic weights", "Bellman error", "Pole movement",
        "Loop period and latency",
    }  # fmt: skip
    for title, plots in drawn.items():
        assert all(plot["drawn"] for plot in plots), title
    left, right = found["sections"]["Lateral states"]
    assert left["top"] == right["top"]
    assert left["range"] == pytest.approx(right["range"], rel=0.2)
    assert "phi (°)" in left["text"]
    assert "phi (rad)" in found["radians"]
    assert "time (s)" in left["text"]
    assert found["zoomed"] == [0.5, 1]
    assert found["restored"] == pytest.approx([0, 8], abs=0.1)


def test_a_spike_survives_thinning_and_text_stays_text(tmp_path, browse, monkeypatch):
    monkeypatch.setattr(figures, "FAST_POINTS", 40)
    flight = RoughFlight().fly(137)
    flight.fly(1, corrupt=lambda sample: sample._replace(state=[77.0, *sample.state[1:]])).fly(162)
    time = only(flight.contents, "state")[50].time
    attacks = [
        message("/glider/events", time, event | {"reason": ATTACK})
        for event in (
            {"kind": "fault", "fault": "<a href='#'>x</a>", "active": True},
            {"kind": "decision", "axis": "lateral", "action": ATTACK},
            {"kind": "request", "name": ATTACK},
        )
    ]
    attacks.append(message("/glider/configuration", time, {"node": ATTACK}))
    bag = write(tmp_path / "bag", flight.contents + attacks).rename(tmp_path / "<img src=x>")
    found = browse(bag)
    (states,) = found["sections"]["Longitudinal states"]
    assert (states["peak"], states["points"] <= 40) == (77, True)
    assert "<img src=x>" in found["text"]
    assert "<a href='#'>x</a>" in found["sections"]["Flight modes and faults"][0]["text"]
    assert "<script>window.attacked=1</script>" in found["hover"]


@pytest.mark.parametrize("bags", [1, 8])
def test_the_report_of_any_flight_fits_in_ten_megabytes(tmp_path, bags):
    """Every trace is at its most points, and there are far more events than are shown."""
    record(tmp_path / "short", scenario="noisy", learner="paper", duration=0.2, riccati=True)
    short, random = read(tmp_path / "short"), np.random.default_rng(0)
    contents = only(short, "configuration", "flight")
    sizes = {"state": figures.FAST_POINTS, "command": figures.FAST_POINTS, "learning": 1200}
    for name, size in sizes.items():
        item = only(short, name)[0]
        content = item.decoded()
        for tick in range(size // bags):
            content.header.stamp.sec = tick + 1
            content.position = random.normal(size=len(content.position))
            contents.append(item.holding(content)._replace(time=(tick + 1) * 10**9))
    for tick in range(3000 // bags):
        kind = ("decision", "fault", "fault", "request", "mode")[tick % 5]
        event = {"kind": kind, "axis": "lateral", "name": f"{tick // 5}", "active": tick % 5 == 1}
        contents.append(message("/flexwing/events", tick * 10**9, event | {"reason": "<'" * 200}))
    bag = write(tmp_path / "bag", contents)
    assert flexwing("analyze", *[bag] * bags, "--out", tmp_path / "out").status == 0
    assert 6e6 < (tmp_path / "out/report.html").stat().st_size < 10e6
