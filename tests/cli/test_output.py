"""`-o FILE`, and tables."""

import csv
import gzip
import io
import json
import os
import pty
import resource
import signal
import subprocess
import time

import pyarrow as pa
import pytest
from pyarrow import parquet

from tests import outside
from tests.cli.test_command import OBOE, PIPE, run
from tests.tables.samples import cells_of, check_table, exactly, names_of, some_rows

LINES = ["--framing", "multiple"]


def read(path, suffix=None):
    suffix = suffix or path.suffix
    if suffix == ".csv":
        return list(csv.reader(io.StringIO(path.read_bytes().decode(), newline="")))
    return parquet.read_table(path) if suffix == ".parquet" else pa.ipc.open_file(path).read_all()


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize("seed", range(int(os.environ.get("FILE_SEEDS", 4))))
def test_every_format_reads_back(seed, tmp_path, engine):
    texts = some_rows(seed)
    (source := tmp_path / "in.jsonl").write_text("\n".join(texts))
    for name in ("a.parquet", "a.arrow", "a.csv", "a.tsv.gz", "a.jsonl.zst"):
        given = [source] if seed % 2 else LINES
        assert run(*given, "--verbatim", "-o", tmp_path / name, stdin=source.read_bytes())[0] == 0
    check_table(read(tmp_path / "a.parquet"), texts)
    check_table(read(tmp_path / "a.arrow"), texts)
    values = list(map(exactly, texts))
    assert list(map(exactly, run(tmp_path / "a.jsonl.zst")[1].split("\n")[:-1])) == values
    header, *table = read(tmp_path / "a.csv")
    tabs = io.StringIO(gzip.decompress((tmp_path / "a.tsv.gz").read_bytes()).decode(), newline="")
    assert list(csv.reader(tabs, "excel-tab")) == [header, *table]
    names = names_of(rows := cells_of(values))
    assert header == list(names.values())
    for cells, row in zip(table, rows, strict=True):
        for cell, value in zip(cells, map(row.get, names), strict=True):
            if value is None or isinstance(value, str):
                assert cell == (value or "").encode(errors="backslashreplace").decode()
            else:
                assert exactly(cell) == value


@pytest.mark.parametrize("suffix", [".parquet", ".arrow", ".csv"])
@pytest.mark.parametrize("is_piped", [False, True])
def test_what_only_the_last_of_a_million_rows_has_is_there(suffix, is_piped, tmp_path):
    data = b'{"n":1}\n' * 999_999 + b'{"n":19.99,"late":"x"}\n'
    (source := tmp_path / "in.jsonl").write_bytes(data)
    target = tmp_path / f"out{suffix}"
    assert run(*(LINES if is_piped else [source]), "-o", target, stdin=data * is_piped) == (
        0,
        "",
        "",
    )
    table = read(target)
    if suffix == ".csv":
        assert [*table[:2], table[-1]] == [["n", "late"], ["1", ""], ["19.99", "x"]]
    else:
        assert table.take([0, 999_999]).to_pydict() == {"n": [1, 19.99], "late": [None, "x"]}
    assert len(table) == 1_000_000 + (suffix == ".csv")


def test_an_error_is_the_same_with_any_number_of_threads(tmp_path):
    lines = b"".join(b'{"n":%d}\n' % n for n in range(2_000_000))
    (source := tmp_path / "in.jsonl").write_bytes(lines + b'{"n":?}\n' + lines[:999_000])
    target, outcomes = tmp_path / "out.parquet", set()
    for threads in (1, 2, 4):
        outcomes.add(run(source, "-o", target, "--threads", threads))
        kept = read(tmp_path / "out.parquet.partial", ".parquet")["n"]
        assert kept.combine_chunks().equals(pa.array(range(2_000_000))) and not target.exists()
    [(status, _, said)] = outcomes
    assert status == 1 and "line 2000001, column 6" in said and "out.parquet.partial" in said


@pytest.mark.parametrize(
    ("source", "flags", "printed"),
    [
        ('[null,{"a":2}]', "", 'a\n""\n2\n'),
        ('[{},{"a":2},null]', "", 'a\n""\n2\n""\n'),
        ('[{},{"a":2}]', "--paths", "path,a\n[0],\n[1],2\n"),
        ('[{"path":1,"value.path":2}]', "--paths", "path,value.path_2,value.path\n[0],1,2\n"),
        ('[{"path":1}]', "--paths", "path,value.path\n[0],1\n"),
        ('[{"u":{"n":1,"a":{"b":[2]}}},{"u":null}]', "--flatten", "u.n,u.a.b\n1,[2]\n,\n"),
        ('[{"u":{"n":1}}]', "--flatten --fields user=u", "user.n\n1\n"),
        ('["-5.00", "-1e5"]', "", "value\n-5.00\n-1e5\n"),
        ("[1, 2, 3]", "--limit 2", "value\n1\n2\n"),
    ],
)
def test_csv_is_the_same_printed_and_in_a_file(source, flags, printed, tmp_path, engine):
    arguments = ["!.*", *flags.split()]
    assert run(*arguments, "--format", "csv", stdin=source.encode()) == (0, printed, "")
    assert run(*arguments, "-o", tmp_path / "a.csv", stdin=source.encode()) == (0, "", "")
    assert (tmp_path / "a.csv").read_text() == printed


def test_printed_csv_says_what_it_leaves_out_and_hints_at_a_pattern(engine):
    rows = [{"u": {"n": 1}}, {"u": 5}, {"u": 6}, *({"u": {f"k{n}": 0}} for n in range(30))]
    flags = ["!.*", "--format", "csv", "--flatten", "--strict"]
    status, printed, said = run(*flags, stdin=json.dumps(rows).encode())
    assert (status, printed) == (3, "u.n\n1\n" + '""\n' * 32)
    assert said.count("-o FILE") == 22 and "'u.k0'" in said and "yet more" in said
    assert "'!.*'" in run("--format", "csv", stdin=b'[{"a":1}]')[2]
    assert run("--format", "csv", *LINES, stdin=b"[1]\n")[2] == ""


@pytest.mark.parametrize("separator", [44, 59])
def test_libreoffice_runs_no_formula(separator, tmp_path):
    texts = ["=1+1", "x;=1+1", 'a,b;"=1+1";', "x\n=1+1\n", ["x;=1+1;"], "-5.00"]
    source = json.dumps([{"n": 0, "k;=1+1;": text, "m": 0} for text in texts]).encode()
    said = run("!.*", "-o", tmp_path / "guarded.csv", stdin=source)[2]
    assert said.count("\n") == 1 and "6 cells" in said and "--verbatim" in said
    run("!.*", "-o", tmp_path / "bare.csv", "--verbatim", stdin=source)
    command = [outside.program("soffice"), f"-env:UserInstallation=file://{tmp_path}/profile"]
    command += ["--headless", f"--infilter=CSV:{separator},34,76", "--convert-to", "fods"]
    subprocess.run([*command, "guarded.csv", "bare.csv"], cwd=tmp_path, check=True, stdout=PIPE)
    assert "table:formula" in (tmp_path / "bare.fods").read_text()
    assert "table:formula" not in (tmp_path / "guarded.fods").read_text()


def test_a_table_has_the_columns_of_all_sources(tmp_path, engine):
    (tmp_path / "a.json").write_text('{"x": 1}')
    (tmp_path / "b.jsonl.gz").write_bytes(gzip.compress(b'{"y": 2}\nbad\n'))
    sources = [tmp_path / "a.json", "-", tmp_path / "b.jsonl.gz"]
    flags = ["-e", "!", "--skip-invalid", "-o", target := tmp_path / "all.arrow"]
    status, _, said = run(*flags, *sources, stdin=b'{"x": 0.5}')
    assert status == 0 and said.count("skipped: line") == 1
    assert read(target).to_pydict() == {"x": [1, 0.5, None], "y": [None, None, 2]}
    run(*flags, *sources[::2], "--paths")
    assert read(target).to_pylist()[1] == {
        "source": str(sources[2]),
        "path": "[0]",
        "x": None,
        "y": 2,
    }


@pytest.mark.parametrize(
    ("source", "flags", "status", "problem"),
    [
        ('[{"n":1},{"n":2},{"n"', [], 1, "line 1"),
        ('[{"n":1},{"n":2},{"n":0.5}]', ["--sample", 1], 1, "leaving out --sample"),
        ('[{"n":1},{"n":2}]', ["--fields", "n,typo", "--strict"], 3, "'typo'"),
    ],
)
def test_without_success_the_old_file_stays(source, flags, status, problem, tmp_path, engine):
    (target := tmp_path / "out.parquet").write_text("old")
    done = run("!.*", "-o", target, *flags, stdin=source.encode())
    assert done[0] == status and problem in done[2] and "out.parquet.partial" in done[2]
    assert read(tmp_path / "out.parquet.partial", ".parquet")["n"].to_pylist() == [1, 2]
    assert target.read_text() == "old" and len(names_in(tmp_path)) == 2


@pytest.mark.parametrize("name", ["out.parquet", "out.arrow", "out.csv.gz", "out.jsonl"])
@pytest.mark.parametrize("is_piped", [False, True])
def test_a_full_disk_leaves_nothing_behind(name, is_piped, tmp_path):
    data = b"".join(b'{"k":"%s"}\n' % os.urandom(20).hex().encode() for _ in range(120_000))
    (tmp_path / "in.jsonl").write_bytes(data)
    (tmp_path / name).write_text("old")
    done = subprocess.run(
        [OBOE, *(LINES if is_piped else ["in.jsonl"]), "-o", name],
        input=data * is_piped,
        capture_output=True,
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
    )
    assert (
        done.returncode == 1 and done.stderr == b"oboe: cannot write the output: File too large\n"
    )
    assert names_in(tmp_path) == ["in.jsonl", name] and (tmp_path / name).read_text() == "old"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("suffix", [".parquet", ".csv"])
def test_a_signal_leaves_the_old_file(number, suffix, tmp_path):
    (target := tmp_path / f"out{suffix}").write_text("old")
    with subprocess.Popen(
        [OBOE, "--skip-invalid", "-o", target], stdin=PIPE, stderr=PIPE
    ) as process:
        process.stdin.write(b'{"n":1}\n{"n":2}\nbad\n{}')
        process.stdin.flush()
        assert b"skipped" in process.stderr.readline()
        process.send_signal(number)
        process.wait()
        said = process.stderr.read()
    assert target.read_text() == "old"
    if number != signal.SIGKILL:
        assert process.returncode == 128 + number and b".partial" in said
        assert names_in(tmp_path) == [target.name, f"{target.name}.partial"]
        assert len(read(tmp_path / f"{target.name}.partial", suffix)) == 2 + (suffix == ".csv")


def test_the_bar_names_each_pass_and_ctrl_c_in_the_second_keeps_a_valid_start(tmp_path):
    (tmp_path / "in.jsonl.gz").write_bytes(gzip.compress(b'{"n":1}\n' * 10**6) * 20)
    ours, theirs = pty.openpty()
    command = [OBOE, "in.jsonl.gz", "-o", "out.parquet"]
    with subprocess.Popen(command, stderr=theirs, cwd=tmp_path) as process:
        shown, deadline = b"", time.monotonic() + 100
        while b"pass 2 of 2" not in shown and time.monotonic() < deadline:
            shown += os.read(ours, 1000)
        process.send_signal(signal.SIGINT)
    os.close(ours)
    os.close(theirs)
    assert b"pass 1 of 2: [" in shown and process.returncode == 130
    assert names_in(tmp_path) == ["in.jsonl.gz", "out.parquet.partial"]
    assert 0 < len(read(tmp_path / "out.parquet.partial", ".parquet")) < 20 * 10**6


def test_a_link_is_followed_its_mode_is_kept_and_a_device_is_just_written(tmp_path):
    (real := tmp_path / "real").touch(0o640)
    (link := tmp_path / "link.jsonl").symlink_to(real)
    assert run("-o", link, stdin=b"[1.50]")[0] == 0
    assert (
        link.is_symlink() and real.read_text() == "[1.5]\n" and real.stat().st_mode & 0o777 == 0o640
    )
    flags = ["!.*", "--format", "csv", "-o", "/dev/stdout"]
    assert run(*flags, stdin=b'[{"a":1},{"b":2}]') == (0, "a,b\n1,\n,2\n", "")


@pytest.mark.parametrize(
    ("flags", "status", "problem"),
    [
        ("-o in.jsonl", 2, "is a source"),
        ("-o ./twin.jsonl", 2, "is a source"),
        ("-o out.json", 2, "--format"),
        ("-o out.parquet.gz", 2, "cannot be written as .gz"),
        ("-o out.csv --raw", 2, "--raw cannot"),
        ("-o out.csv --count", 2, "cannot go with"),
        ("--format parquet", 2, "needs -o"),
        ("--flatten", 2, "for tables"),
        ("--sample 5 --format csv", 2, "pass -o"),
        ("--threads 0", 2, "at least 1"),
        ("-o nowhere/out.csv", 1, "nowhere/out.csv: No such file"),
    ],
)
def test_mistakes(flags, status, problem, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.jsonl").write_text("1")
    os.link("in.jsonl", "twin.jsonl")
    done = run("in.jsonl", *flags.split())
    assert done[0] == status and problem in done[2]
    assert names_in(tmp_path) == ["in.jsonl", "twin.jsonl"]
