import gzip
import json
import os
import pty
import signal
import subprocess

import pytest

from tests import outside

OBOE = outside.script("oboe")
PIPE = subprocess.PIPE


def run(*arguments, stdin=b""):
    done = subprocess.run([OBOE, *map(str, arguments)], input=stdin, capture_output=True)
    return done.returncode, done.stdout.decode(), done.stderr.decode()


def test_real_input(engine):
    source = outside.data("bench/twitter.json")
    status, printed, _ = run(source, "!.statuses.*.user.screen_name")
    names = [each["user"]["screen_name"] for each in json.loads(source.read_bytes())["statuses"]]
    assert (
        status == 0 and list(map(json.loads, printed.splitlines())) == names and len(names) == 100
    )


@pytest.mark.parametrize(
    ("arguments", "stdin", "printed"),
    [
        ([], '{"é":\n [1.0, "\\ud800", 1e999]}', '{"é": [1.0, "\\ud800", 1e999]}\n'),
        (["a", "$.b[0]"], '{"b": [2], "a": 1}', "2\n1\n"),
        (["--paths", "!.*"], "[7]", '{"path": [0], "value": 7}\n'),
        (["!.*", "--raw"], '[1.50, {"a" :1}]', '1.50\n{"a" :1}\n'),
        (["!.*", "--limit", "2"], "[1, 2, 3, oops", "1\n2\n"),
        (["--limit", "0"], "1", ""),
        (["--framing", "sse"], "data: 1\n\ndata: 2\n\n", "1\n2\n"),
        (["--lenient"], "[NaN, /**/]", "[NaN]\n"),
        (["--encoding", "latin-1"], '"é"', '"Ã©"\n'),
        ([], "[" * 1024 + "]" * 1024, "[" * 1024 + "]" * 1024 + "\n"),
    ],
    ids=range(10),
)
def test_flags(arguments, stdin, printed):
    assert run("-", *arguments, stdin=stdin.encode()) == (0, printed, "")


def test_a_files_extension_and_gzip(tmp_path):
    (tmp_path / "a.jsonl.gz").write_bytes(gzip.compress(b"1\r\n\r\n2"))
    assert run(tmp_path / "a.jsonl.gz") == (0, "1\n2\n", "")


def test_request_flags(oboe_testserver, tmp_path):
    url = oboe_testserver.url
    assert run(url("/echoBackHeaders"), "x-a", "-H", "X-A: b: c")[1] == '"b: c"\n'
    assert run(url("/echoBackBody"), "-d", "a=1", "-d", "@-", stdin=b"b")[1] == '"a=1&b"\n'
    (tmp_path / "body").write_text("[1]")
    assert run(url("/echoBackBody"), "-X", "PUT", "-d", f"@{tmp_path}/body")[1] == "[1]\n"
    (tmp_path / "headers").write_text("X-A: 1\r\nX-B;\r\n")
    assert (
        run(url("/echoBackHeaders"), "x-a", "x-b", "-H", f"@{tmp_path}/headers")[1] == '"1"\n""\n'
    )
    assert run(url("/db"), "-X", "HEAD") == (0, "", "")


@pytest.mark.parametrize(
    ("arguments", "stdin", "words"),
    [
        (["-"], b"[NaN]", "pass --lenient"),
        (["-"], b"1 2", "pass --framing multiple"),
        (["-"], b'"\xe9"', "--encoding cp1252"),
        (["-", "--max-depth", "1"], b"[[]]", "raise --max-depth"),
        (["-", "--max-held-bytes", "1"], b"[[]]", "pick smaller nodes"),
        (["no-such.json"], b"", "no-such.json: No such file"),
        (["."], b"", "Is a directory"),
        (["/404json"], b"", "404 Not Found"),
        (["/stall", "--timeout", "0.2"], b"", "(--timeout)"),
    ],
)
def test_a_failure_is_one_plain_line(oboe_testserver, arguments, stdin, words):
    source = oboe_testserver.url(arguments[0]) if arguments[0][0] == "/" else arguments[0]
    status, _, complaint = run(source, *arguments[1:], stdin=stdin)
    assert status == 1 and words in complaint and complaint.count("\n") == 1


@pytest.mark.parametrize(
    "arguments",
    [
        ["-", "--shape", "--count"],
        ["--shape", "!.a"],
        ["-", "--raw", "--fields", "a"],
        ["-", "--raw", "--format", "csv"],
        ["-", "--fields", "a,,b"],
        ["-", "--fields", "a,a=b"],
        ["-", "--reconnect"],
        ["-", "--skip-invalid", "--framing", "single"],
        ["-e", "!", "http://127.0.0.1:1/", "http://127.0.0.1:2/", "-H", "a: b"],
        ["http://127.0.0.1:1/", "-X", "a b"],
        ["-", "a."],
        ["-", "--limit=-1"],
        ["-", "-H", "a: b"],
        ["ftp://a"],
        ["127.0.0.1:1/db"],
        ["-", "--encoding=?"],
    ],
)
def test_a_mistake_in_the_usage_exits_with_2(arguments):
    status, printed, complaint = run(*arguments)
    assert (status, printed) == (2, "") and "usage:" in complaint


@pytest.mark.parametrize(("ending", "status"), [("interrupt", 130), ("close", 0), ("limit", 0)])
def test_matches_show_at_once_and_it_ends_quietly(ending, status):
    command = [OBOE, "-", "!.*", "--limit", "2"]
    with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, stderr=PIPE, bufsize=0) as process:
        process.stdin.write(b"[1,")
        assert process.stdout.readline() == b"1\n"
        if ending == "interrupt":
            process.send_signal(signal.SIGINT)
        else:
            if ending == "close":
                process.stdout.close()
            process.stdin.write(b"2,")
        assert (process.wait(30), process.stderr.read()) == (status, b"")


def test_the_progress_bar_goes_to_a_terminal(tmp_path):
    (tmp_path / "a.json").write_text("[1]")
    ours, theirs = pty.openpty()
    done = subprocess.run([OBOE, tmp_path / "a.json"], stdout=PIPE, stderr=theirs)
    drawn = os.read(ours, 1000)
    os.close(ours)
    os.close(theirs)
    assert done.stdout == b"[1]\n" and b"%" in drawn and b"matches" in drawn
