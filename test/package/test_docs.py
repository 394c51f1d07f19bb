"""The manual stays true to the code."""

import doctest
import importlib
import re
import runpy
import shlex
from pathlib import Path

import pytest

from tdloc_ros import __version__
from tdloc_ros.cli.main import main
from tdloc_ros.files.streams import SENSORS
from tdloc_ros.nodes.launch import AS_ARGUMENTS

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
SOURCES = {path: path.read_text(encoding="utf-8") for path in sorted(ROOT.glob("tdloc_ros/**/*.py"))}


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def test_the_parameter_page_is_current():
    expected = runpy.run_path(str(ROOT / "scripts" / "document_parameters.py"))["render"]()
    assert read("docs/parameters.md") == expected, "run: scripts/in-ros python scripts/document_parameters.py"


def test_the_changelog_begins_with_this_version():
    assert re.search(r"(?m)^\d\S+", read("CHANGELOG.rst"))[0] == __version__


def test_the_index_of_benchmarks_has_each_that_make_runs():
    run = re.search(r"BENCHMARKS \?= (.+)", read("Makefile"))[1].split()
    assert re.findall(r"(?m)^\| `(\w+)` ", read("docs/benchmarks.md")) == run


def test_links_lead_somewhere():
    links = [(page, target) for page in PAGES for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", read(page))]
    links += [(ROOT / "CHANGELOG.rst", target) for target in re.findall(r"<(.+?)>`_", read("CHANGELOG.rst"))]
    assert links
    assert [(page.name, target) for page, target in links if not (page.parent / target).exists()] == []


def test_links_to_sections_name_a_heading():
    def anchors(page):
        headings = re.findall(r"^#+ (.+)", read(page), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}

    pattern = r"\]\((?!https?:)([^)#]*)#([^)]+)"
    links = [
        (page.parent / (name or page.name), part) for page in PAGES for name, part in re.findall(pattern, read(page))
    ]
    assert links
    assert [(page.name, part) for page, part in links if part not in anchors(page)] == []


def test_the_launch_arguments_in_the_manual_exist():
    declared = set(re.findall(r'\("(\w+)", ', "".join(map(read, ROOT.glob("launch/*.launch.py")))))
    declared |= {*AS_ARGUMENTS, *(stream.topic for stream in SENSORS)}
    commands = [line for page in PAGES for line in re.findall(r"\w+\.launch\.py [^`\n]*", read(page))]
    used = {name for command in commands for name in re.findall(r"(\w+):=", command)}
    assert used and used <= declared


def test_the_messages_in_the_troubleshooting_guide_are_in_the_code():
    quoted = [
        part.strip()
        for text in re.findall("“(.*?)”", read("docs/guides/troubleshooting.md"))
        for part in text.split("…")
    ]
    code = "".join(SOURCES.values())
    assert quoted
    assert [text for text in quoted if text not in code] == []


def test_the_method_page_s_example_prints_what_it_says(capsys):
    code = re.search(r"```python\n(.*?)```", read("docs/method.md"), re.DOTALL)[1]
    exec(code, {})
    assert capsys.readouterr().out == code.rpartition("# ")[2]


@pytest.mark.parametrize(
    ("page", "result", "libraries"),
    [("README.md", "view.html", ["bokeh"]), ("docs/guides/record.md", "report.html", ["rosbags", "matplotlib"])],
)
def test_a_page_s_commands_go_from_simulation_to_a_picture(page, result, libraries, tmp_path, monkeypatch):
    for library in libraries:
        pytest.importorskip(library)
    monkeypatch.chdir(tmp_path)
    for command in re.findall(r"(?m)^tdloc (.*)", read(page)):
        assert main(shlex.split(command, comments=True)) == 0
    assert re.search(r"\bb9\b", (tmp_path / result).read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "path", [path for path, text in SOURCES.items() if re.search(r">>> (?!.*SKIP)", text)], ids=lambda path: path.stem
)
def test_docstring_examples(path):
    result = doctest.testmod(importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)))
    assert result.attempted and not result.failed
