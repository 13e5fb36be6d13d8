"""The examples and the code of the docs run, and print what the docs say."""

import json
import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from tests import outside
from tests.network import until
from tests.outside import REPOSITORY

PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/**/*.md"))]
BLOCKS = {
    f"{page.name}-{number}": found
    for page in PAGES
    for number, found in enumerate(
        re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", page.read_text(), re.S)
    )
}
EXAMPLES = {
    "base64_to_file.py": "9999900 bytes written",
    "demo.py": "done: 80 records",
    "pydantic_records.py": "Person(id=2, name='Cleo 2')",
    "tool_calls.py": "{'weather': {'city': 'Lisbon', 'days': [1, 2]}, 'fare': {'to': 'Porto'}, "
    "'now': {}}",
}


def served_by(server, code):
    return code.replace("http://127.0.0.1:4567/", server.url())


@pytest.mark.parametrize("name", BLOCKS)
def test_code_in_the_docs(name, oboe_testserver, tmp_path):
    code, expected = BLOCKS[name]
    if "Application(" in code:
        assert code in (REPOSITORY / "examples" / "crawl.tac").read_text()
        return
    if re.search(r"^(async (for|with) |\S.*\bawait |await )", code, re.M):
        code = f"async def main(reactor):\n{textwrap.indent(code, '    ')}"
        code += "from twisted.internet import task\ntask.react(main)\n"
    (tmp_path / "test_it.py").write_text(served_by(oboe_testserver, code))
    command = [sys.executable, *(["-m", "pytest"] if "def test_" in code else []), "test_it.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=100)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    assert done.stdout == expected or not expected


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```console" in p.read_text()], ids=lambda p: p.name
)
def test_shell_sessions_in_the_docs(page, oboe_testserver, tmp_path):
    sessions = "".join(re.findall(r"```console\n(.*?)```", page.read_text(), re.S))
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    for config in re.findall(r"as\s+`(\S+\.toml)`:\n\n```toml\n(.*?)```", page.read_text(), re.S):
        (tmp_path / config[0]).write_text(served_by(oboe_testserver, config[1]))
    for command, expected in re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", sessions, re.M):
        printed = subprocess.check_output(
            served_by(oboe_testserver, command),
            shell=True,
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
        )
        assert printed.decode() == expected or not expected, command


@pytest.mark.parametrize("path", sorted(REPOSITORY.glob("examples/*.py")), ids=lambda p: p.name)
def test_examples(path):
    printed = subprocess.check_output([sys.executable, path], text=True, timeout=100)
    assert printed.endswith(EXAMPLES[path.name] + "\n")


async def test_the_tac_file(oboe_testserver, tmp_path):
    code = (REPOSITORY / "examples" / "crawl.tac").read_text()
    (tmp_path / "crawl.tac").write_text(served_by(oboe_testserver, code))
    output = tmp_path / "people.jsonl"
    command = [outside.script("twistd"), "-n", "-y", "crawl.tac"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as process:
        try:
            await until(lambda: output.exists() and output.read_text().count("\n") == 40)
        finally:
            process.terminate()
    ids = [json.loads(line)["value"]["id"] for line in output.read_text().splitlines()]
    assert sorted(ids) == list(range(0, 80, 2))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_each_guide_opens_with_a_program_and_the_manual_is_short():
    guides = [page.read_text() for page in PAGES if page.parent.name == "guides"]
    openings = [guide.partition("\n## ")[0] for guide in guides]
    assert len(guides) >= 10 and all(re.search("```(python|console)", each) for each in openings)
    manual = [page for page in PAGES if page.parent.name in ("guides", "reference")]
    assert sum(len(page.read_text().split()) for page in manual) < 17_000
