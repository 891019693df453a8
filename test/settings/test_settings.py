import re
from pathlib import Path

import pytest

from flexwing_control import InputError, __version__, settings
from flexwing_control.launching.graph import FlightOptions, describe, read_config
from flexwing_control.settings.reference import reference_page
from flexwing_control.settings.safety_page import brought_up_to_date

ROOT = Path(__file__).parents[2]
SAMPLE = """\
# for the übermorgen flight
controller_node:
  ros__parameters:
    probe: 1e-3
    aircraft: 007
    lateral:
      R: 1
      gain: [0, 0, -1, -1.5, -1e0]
"""


def controller_from(tmp_path, content):
    path = tmp_path / "config.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return describe(FlightOptions(config=str(path)))[1].parameters


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_as_people_save_it(tmp_path, encoding, newline):
    values = controller_from(tmp_path, SAMPLE.replace("\n", newline).encode(encoding))
    assert values["probe"] == 0.001
    assert values["aircraft"] == "007"
    assert repr(values["lateral.R"]) == "1.0"
    assert repr(values["lateral.gain"]) == "[0.0, 0.0, -1.0, -1.5, -1.0]"


@pytest.mark.parametrize(
    "head",
    [
        "/flexwing/controller_node:",
        "/**:",
        "/**/controller_node:",
        "/*/controller_node:",
        "flexwing:\n controller_node:",
    ],
)
def test_every_way_to_key_a_node_works(tmp_path, head):
    assert controller_from(tmp_path, f"{head}\n  ros__parameters: {{probe: 0}}")["probe"] == 0


def section(body, node="controller_node"):
    return f"{node}:\n  ros__parameters:\n    {body}\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (section("prob: 0"), "prob: controller_node has no such parameter; did you mean probe?"),
        (section("prob: 0", "/**"), "prob: no node has this parameter"),
        (section("probe: 0", "controler_node"), "did you mean controller_node?"),
        (section("probe: 0", "/other/controller_node"), "none of the nodes in /flexwing"),
        (section("probe: .nan"), "probe: .nan is not finite"),
        (section("probe: 1e999"), "probe: 1e999 is not finite"),
        (section("probe: 0,05"), "probe: expected a number"),
        (section("probe:"), "probe: expected a number"),
        (section("probe: 0\n    probe: 1"), "line 4: probe is given twice"),
        (section("lateral.R: 1\n    lateral: {R: 2}"), "lateral.R: given twice"),
        (section("seed: 1.5"), "seed: expected a whole number"),
        (section("learner: magic"), "learner: 'magic' is not one of"),
        (section("lateral.gain: [1, 2]"), "lateral.gain: expected a list of 5 numbers, got 2"),
        (section("lateral.Q: [[1], [2]]"), "lateral.Q: ROS has no nested lists"),
        (section("lateral.Q: [1, 1, 1, 1, -1]"), "lateral.Q must be positive semidefinite"),
        (section("lateral.R: 0"), "lateral.R: must be above 0"),
        (section("rate: 50"), "rate: controller_node has 50 and plant_node 100"),
        (section("slew_rate: 0.1"), "slew_rate: must be 0, or enough"),
        (section("longitudinal.B: [0, 0, 0, 0]", "plant_node"), "longitudinal.B: not stabilisable"),
        (section("longitudinal.B: [0, 0, 0, 0]", "riccati_node"), "longitudinal.B: "),
        (section("probe: &a 1\n    rate: *a"), "cannot use aliases"),
        ("controller_node:\n  probe: 0", "must stand under a node name and ros__parameters"),
        ("controller_node:\n\tros__parameters:", "indent with spaces"),
        pytest.param("a: " + "[" * 50, "nested more than", id="deep"),
        pytest.param("#" * 1_000_001, "larger than 1 MB", id="large"),
        ("", "holds no node name"),
        (b"# \xfc\n", "line 1: not UTF-8"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=re.escape(cause)) as refusal:
        controller_from(tmp_path, content)
    assert "\n" not in str(refusal.value)


def test_saved_learning_that_is_corrupt_stops_the_launch_and_is_left_alone(tmp_path):
    file = tmp_path / "learning.json"
    file.write_text("{")
    with pytest.raises(InputError, match=r"learning_file: .*learning\.json is corrupt"):
        controller_from(tmp_path, section(f"learning_file: {file}"))
    assert file.read_text() == "{"


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.yaml")), ids=lambda path: path.name)
def test_the_example_files_hold_only_known_parameters(path):
    assert any(read_config(FlightOptions(config=str(path))).values())


def test_the_paper_example_spells_out_the_defaults():
    spelled = describe(FlightOptions(config=str(ROOT / "config/paper.yaml")))
    assert spelled == describe(FlightOptions(learner="paper"))


def test_the_controller_starts_in_standby_with_least_squares():
    values = settings.resolve("controller_node")
    assert (values["mode"], values["learner"]) == ("standby", "least_squares")


def test_the_safety_page_is_current():
    page = (ROOT / "docs/safety.md").read_text("utf-8")
    assert page == brought_up_to_date(page), "run: make docs"


def test_the_reference_page_is_current():
    assert (ROOT / "docs/parameters.md").read_text("utf-8") == reference_page(), "run: make docs"


def test_the_package_manifest_has_the_same_version():
    assert f"<version>{__version__}</version>" in (ROOT / "package.xml").read_text()
