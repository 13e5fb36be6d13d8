"""Which argument is what, several sources, and what the command says besides its output."""

import os
import pty
import subprocess
import sys
import time

import pytest

from tests import outside
from tests.cli.test_command import OBOE, PIPE, run


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in [("a.json", '{"a": 1}'), ("b.jsonl", '{"a": 2}\n{"a": 3}'), ("bad", "[")]:
        (tmp_path / name).write_text(text)


def test_sources_are_read_in_turn(files, oboe_testserver):
    assert run("-e", "!.a", "a.json", "-", "b.jsonl", stdin=b'{"a": 0}') == (0, "1\n0\n2\n3\n", "")
    assert run("-e", "a", "a.json", "b.jsonl", "no.json", "--limit", 2) == (0, "1\n2\n", "")
    url = oboe_testserver.url("/item/4")
    secret = url.replace("//", "//user:secret@") + "?key=secret"
    assert run("-e", "a", "-e", "id", "a.json", secret, "--paths")[1].splitlines() == [
        '{"source": "a.json", "path": ["a"], "value": 1}',
        f'{{"source": "{url}", "path": ["id"], "value": 4}}',
    ]


@pytest.mark.parametrize("timeout", [[], ["--timeout", 60]])
def test_an_error_names_its_source_and_the_others_are_still_read(files, timeout):
    status, printed, said = run("-e", "a", "bad", "no.json", "a.json", *timeout)
    assert (status, printed) == (1, "1\n")
    assert [line.split(": ")[1] for line in said.splitlines()] == ["bad", "no.json"]


def test_a_file_in_a_patterns_place_gets_a_warning(files):
    status, printed, said = run("a.json", "b.jsonl", "!.a")
    assert (status, printed) == (0, "1\n")
    assert "b.jsonl is taken as a pattern" in said and "-e PATTERN" in said


@pytest.mark.parametrize("arguments", [["!.a"], ["$.a"], ["-e", "a"], ["--fields", "a", "--count"]])
def test_standard_input_is_the_default(arguments):
    assert run(*arguments, stdin=b'{"a": 1}') == (0, "1\n", "")


def test_it_does_not_wait_for_a_terminal():
    ours, theirs = pty.openpty()
    done = subprocess.run([OBOE], stdin=theirs, capture_output=True, timeout=60)
    os.close(ours)
    os.close(theirs)
    assert done.returncode == 2 and b"name a SOURCE" in done.stderr


@pytest.mark.parametrize(
    "arguments, hint",
    [
        (["-", ".items[]"], "'!.items.*'"),
        (["-", "items[]"], "'!.items.*'"),
        (["-", "."], "'!'"),
        (["-", ".[]"], "'!.*'"),
        (["-", '.items[] | ."a b"[0].c'], """'!.items.*["a b"][0].c'"""),
        (["-", ".[] | select(.n > 1)"], "$.items[?@.n > 1]"),
        ([".items[]", "dump.json"], "SOURCE comes first, and jq's '.items[]' is '!.items.*'"),
    ],
)
def test_a_habit_from_jq_gets_our_spelling(arguments, hint):
    status, _, said = run(*arguments)
    assert status == 2 and hint in said


def test_help_opens_with_examples_and_patterns():
    examples, patterns = run("--help")[1].split("\n\n")[1:3]
    assert examples.count("\n  oboe ") == 5 and patterns.startswith("patterns")


@pytest.mark.parametrize("source", [b'{"a": 1}', b""])
def test_no_match_is_said(source):
    status, printed, said = run("!.b", "--framing", "multiple", stdin=source)
    assert (status, printed, said.count("\n")) == (0, "", 1) and "--shape" in said


def test_skipped_records_are_reported():
    status, printed, said = run("--skip-invalid", stdin=b"1\n" + b"{oops\n" * 7 + b"2\n")
    assert (status, printed) == (0, "1\n2\n")
    assert said.count("skipped: line") == 5 and said.endswith("invalid records skipped: 7\n")


def test_feeds(oboe_testserver):
    url = oboe_testserver.url("/events?limit=3&drop=2&interval=0")
    status, printed, said = run(url, "id", "--reconnect")
    assert (status, printed) == (0, "0\n1\n2\n") and "connecting again" in said
    url = oboe_testserver.url("/jsonLines?limit=2&interval=0")
    status, printed, said = run(url, "id", "--reconnect")
    assert (status, printed) == (1, "0\n1\n") and "--reconnect-anyway" in said
    assert run(url, "id", "--reconnect-anyway", "--limit", 3)[:2] == (0, "0\n1\n0\n")
    feed = b"event: a\ndata: 1\n\nevent: b\ndata: x\n\n"
    assert run("--events", "a", stdin=feed) == (0, "1\n", "")
    assert "--events" in run("--framing", "sse", stdin=feed)[2]


def test_all_output_is_out_before_an_errors_line():
    done = subprocess.run([OBOE, "!.*"], input=b"[1, 2, x", stdout=PIPE, stderr=subprocess.STDOUT)
    assert done.stdout.startswith(b"1\n2\noboe: standard input: line 1")


def test_a_full_disk_is_an_error():
    with open("/dev/full", "wb") as full:
        done = subprocess.run([OBOE], input=b"1", stdout=full, stderr=PIPE)
    assert done.returncode == 1 and b"cannot write the output: No space" in done.stderr


@pytest.mark.parametrize(
    "code, unwanted",
    [
        ("from twisted_oboe.cli import main; main(['-', '$[?@.a]'])", "twisted"),
        ("from twisted_oboe import scan; list(scan(b'[1]', '*'))", "twisted"),
        ("from twisted_oboe import Parser; Parser().node('*', id).feed('[1]')", "twisted.web"),
    ],
)
def test_local_work_does_not_import_the_http_stack(code, unwanted):
    code += "; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], input=b"[]").decode().split()
    assert "twisted_oboe" in loaded and not {unwanted, "treq"} & set(loaded)


def test_the_progress_bar_leaves_nothing_in_what_head_prints(tmp_path):
    def screen():
        return subprocess.check_output([*tmux, "capture-pane", "-p"], text=True).split()

    (tmp_path / "big.json").write_text(f"[[{'0,' * 30_000_000}0], {'7, ' * 1_000_000}7]")
    tmux = [outside.program("tmux"), "-S", tmp_path / "socket", "-f", "/dev/null"]
    command = f"{OBOE} {tmp_path}/big.json '$[1:]' | head -3; echo end; sleep 60"
    subprocess.run([*tmux, "new-session", "-d", command], check=True)
    try:
        for _ in range(600):
            if "end" in screen():
                break
            time.sleep(0.1)
        assert screen() == ["7", "7", "7", "end"]
    finally:
        subprocess.run([*tmux, "kill-server"], check=True)


@pytest.mark.parametrize("flags", [[], ["--skip-invalid"], ["--timeout", "60"]])
def test_all_members_of_an_archive_are_read(tmp_path, flags):
    for name, text in {"a.jsonl": "1\n2\n", "b.jsonl": "3", "README": "Hi", "c.json": "[x"}.items():
        (tmp_path / name).write_text(text)
    subprocess.run(
        ["tar", "-czf", "a.tgz", "a.jsonl", "README", "b.jsonl"], cwd=tmp_path, check=True
    )
    status, printed, said = run(tmp_path / "a.tgz", "--strict", *flags)
    assert (status, printed) == (0, "1\n2\n3\n") and said.endswith("passed over: 1 ('README')\n")
    subprocess.run(["tar", "-cf", "b.tar", "a.jsonl", "c.json"], cwd=tmp_path, check=True)
    assert "in 'c.json': line 1, column 2" in run(tmp_path / "b.tar", *flags)[2]
