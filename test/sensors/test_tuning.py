"""Every tuned number says where it comes from, and none is left over."""

import ast
import re
from pathlib import Path

from tdloc_ros.model import tuning

PATH = Path(tuning.__file__)
TEXT = PATH.read_text(encoding="utf-8")
ASSIGNMENTS = [node for node in ast.parse(TEXT).body if isinstance(node, ast.Assign)]


def test_each_has_a_comment_with_one_of_the_sources_that_the_module_lists():
    sources = re.findall(r"^    (\w+)  ", tuning.__doc__, re.MULTILINE)
    sourced = re.compile(rf"#.*\b({'|'.join(sources)})\b")
    statements = ["\n".join(TEXT.splitlines()[node.lineno - 1 : node.end_lineno]) for node in ASSIGNMENTS]
    assert sources and statements
    assert [statement for statement in statements if not sourced.search(statement)] == []


def test_each_is_used():
    package = "".join(path.read_text(encoding="utf-8") for path in PATH.parents[1].rglob("*.py"))
    used = set(re.findall(r"\btuning\.(\w+)", package))
    used |= {node.id for each in ASSIGNMENTS for node in ast.walk(each.value) if isinstance(node, ast.Name)}
    assert {name for name in vars(tuning) if name.isupper()} - used == set()
