"""Every Python example in the manual runs, and prints what its comments say."""

import re
from pathlib import Path

import pytest

from tdloc_ros.cli.main import main

ROOT = Path(__file__).parents[2]
EXAMPLES = {
    str(page.relative_to(ROOT)): blocks
    for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
    if (blocks := re.findall(r"(?s)```python\n(.*?)```", page.read_text(encoding="utf-8")))
}


def what_a_driver_has():
    """The driver's guide shows only the lines that make the message."""
    messages, time = pytest.importorskip("tdloc_ros.msg"), pytest.importorskip("builtin_interfaces.msg")
    return vars(messages) | {"ranges": {"a": 1.0}, "stamp": time.Time()}


@pytest.mark.parametrize("page", EXAMPLES)
def test_a_page_s_examples_run_one_after_the_other(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if any('"run' in block for block in EXAMPLES[page]):
        assert main(["simulate", "--duration", "5", "-o", "run"]) == 0
    names = what_a_driver_has() if page == "docs/guides/driver.md" else {}
    for block in EXAMPLES[page]:
        capsys.readouterr()
        exec(block, names)
        printed = capsys.readouterr().out.splitlines()
        assert [line for line in re.findall(r"print\(.*\)  # (.*)", block) if line not in printed] == []
