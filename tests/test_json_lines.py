import json
import tracemalloc

from twisted_oboe.json_lines import json_line


def test_the_word_infinity_in_a_string_costs_no_memory_and_is_left_alone():
    record = {"t": "Infinity War", "p": 'x"' * 500_000, "n": 1e999}
    tracemalloc.start()
    line = json_line(record)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert json.loads(line) == record and line.endswith(b"1e999}\n") and peak < 5 * len(line)
