import pickle

import pytest
from twisted.internet.defer import Deferred
from zope.interface import implementer
from zope.interface.exceptions import Invalid
from zope.interface.verify import verifyObject

from tests.documents import every_cut, feed, frozen, matches, parse
from twisted_oboe import DROP, NULL, JSONSyntaxError, Parser
from twisted_oboe.interfaces import IDoneListener, INodeListener, IParser, IPathListener


def test_a_parser_provides_its_interface():
    assert verifyObject(IParser, Parser())


def test_a_node_is_delivered_with_its_last_byte():
    seen = []
    parser = Parser().node("!.*", seen.append)
    parser.feed(b'[{"a": 1}')
    assert seen == [{"a": 1}]
    parser.feed(b", 2")
    assert seen == [{"a": 1}]
    parser.feed(b"3,")
    assert seen == [{"a": 1}, 23]


def test_a_callback_gets_as_many_arguments_as_it_requires(capsys):
    seen = []
    parser = Parser().node("a", lambda: seen.append("none")).node("a", print)
    parser.node("a", lambda node=None, path=None: seen.append((node, path)))
    parser.node("a", lambda *arguments: seen.append(arguments))
    parser.node("a", lambda node, path, ancestors: seen.append(frozen((path, ancestors))))
    feed(parser, '[{"a": 1, "b": 2}]')
    assert seen == ["none", (1, None), (1,), "((0, 'a'), ([{'a': 1}], {'a': 1}))"]
    assert capsys.readouterr().out == "1\n"


def test_a_callback_that_requires_too_much_is_refused_at_once():
    with pytest.raises(TypeError, match="requires more"):
        Parser().path("a", lambda path, ancestors, other: None)


def test_path_comes_before_the_value():
    seen = []
    Parser().path("*", seen.append).feed('{"a": [1, {"b"')
    assert seen == [(), ("a",), ("a", 0), ("a", 1), ("a", 1, "b")]


def test_every_spelling_of_registration_and_removal():
    seen, parser = [], Parser()
    parser.node({"a": seen.append, "b": seen.append}).path({"c": seen.append})
    parser.on("node", "c", seen.append).on("node:d", seen.append).on("done", seen.append)
    parser.remove_listener("node:b", seen.append).remove_listener("node", "d", seen.append)
    root = feed(parser, '{"a": 1, "b": 2, "c": 3, "d": 4}')
    assert seen == [1, ("c",), 3, root]
    with pytest.raises(ValueError, match="unknown event"):
        Parser().on("start", print)


def test_forget_removes_only_its_own_callback():
    once, always, parser = [], [], Parser()
    parser.node("!.a.*", lambda node: once.append(node) or parser.forget())
    parser.node("!.b.*", lambda node: once.append(node) or parser.forget())
    feed(parser.node("!.b.*", always.append), '{"a": [1, 2], "b": [3, 4]}')
    assert (once, always) == ([1, 3], [3, 4])
    with pytest.raises(RuntimeError):
        parser.forget()


@pytest.mark.parametrize("keep", [True, False])
def test_a_late_listener_sees_only_nodes_that_begin_later(keep):
    for chunks in every_cut(b'[[1, 2, 3], {"a": [4]}]'):
        seen, parser = [], Parser(keep=keep)

        def add(node, parser=parser, seen=seen):
            parser.node("*", seen.append)

        feed(parser.node("![0][1]", add), chunks)
        assert seen == [3, 4, [4], {"a": [4]}]


@pytest.mark.parametrize(("keep", "expected"), [(True, [2]), (False, [])])
def test_a_late_duck_sees_earlier_keys_only_if_they_were_kept(keep, expected):
    seen, parser = [], Parser(keep=keep)
    parser.feed('{"a": 1, ')
    feed(parser.node("{a b}.b", seen.append), '"b": 2}')
    assert seen == expected


def test_a_listener_added_after_its_ending_is_called_at_once():
    seen, good, bad = [], Parser(), Parser()
    feed(good, "[1]")
    with pytest.raises(JSONSyntaxError):
        bad.feed("]")
    for parser in (good, bad):
        parser.done(seen.append).fail(lambda failure: seen.append(failure.type))
    assert seen == [[1], JSONSyntaxError]


def test_results_replace_null_and_drop():
    parser = Parser().node("a", lambda node: node + 1).node("b", lambda: NULL).node("c", DROP)
    parser.node("d", lambda: False)
    assert feed(parser, '{"a": 1, "b": 2, "c": 3, "d": 4}') == {"a": 2, "b": None, "d": False}


def test_drop_leaves_no_hole_and_paths_keep_source_indices():
    paths = []
    parser = Parser().node("!.*", lambda n, path: paths.append(path) or (DROP if n % 2 else None))
    assert feed(parser, "[1, 2, 3, 4]") == [2, 4]
    assert paths == [(0,), (1,), (2,), (3,)]


def test_the_root_can_be_replaced_or_dropped():
    assert feed(Parser().node("!", len), "[1, 2]") == 2
    assert feed(Parser().node("!", DROP), "[1, 2]") is None


def test_every_listener_gets_the_original_and_the_last_result_wins():
    seen = []
    parser = Parser().node("!.*", DROP).node("!.*", lambda n: n * 10).node("!.*", seen.append)
    assert feed(parser, "[1, 2]") == [10, 20]
    assert seen == [1, 2]


def test_with_a_capture_a_result_acts_on_the_last_clause():
    assert feed(Parser().node("!.$rows.*", len), '{"rows": [7, 7]}') == {"rows": [1, 2]}


def test_a_duck_sees_keys_that_were_dropped():
    seen = []
    feed(Parser().node("a", DROP).node("{a b}", seen.append), '{"a": 1, "b": 2}')
    assert seen == [{"b": 2}]


def test_raw_is_the_exact_source_and_only_drop_counts():
    source = '[ {"a" :1.50, "é":"\\u00e9"} ,1e3,\n"x", true]'
    expected = ['{"a" :1.50, "é":"\\u00e9"}'.encode(), b"1e3", b'"x"', b"true"]
    for chunks in every_cut(source.encode()):
        assert matches("!.*", chunks, raw=True, keep=False) == expected
    assert matches("*", "[[1]]", raw=True) == [b"1", b"[1]", b"[[1]]"]
    parser = Parser().node("!.*", lambda text: DROP if text == b"1" else "other", raw=True)
    assert feed(parser, "[1, 2]") == [2]


def test_without_keep_there_is_no_tree():
    seen, parser = [], Parser(keep=False)
    parser.node("a", lambda node, path, ancestors: seen.append((node, ancestors, parser.root())))
    assert feed(parser, '{"a": [1]}') is None
    assert seen == [([1], None, None)]


def test_root_is_the_document_so_far():
    parser = Parser()
    assert parser.root() is None
    parser.feed('{"a": [1, 2')
    assert parser.root() == {"a": [1]}


def test_abort_silences_everything_already_received():
    seen, parser = [], Parser()
    parser.node("!.*", seen.append).node("![1]", parser.abort).node("![1]", seen.append)
    parser.done(seen.append).fail(seen.append)
    assert feed(parser, b"[0, 1, 2, oops") == [0, 1]
    assert seen == [0, 1]


def test_an_exception_in_a_callback_is_the_failure_itself():
    error, seen = KeyError("mine"), []

    def explode(node):
        seen.append(node)
        raise error

    parser = Parser().node("!.*", explode).fail(lambda failure: seen.append(failure.value))
    for _ in range(2):
        with pytest.raises(KeyError) as caught:
            parser.feed("[1, 2]")
        assert caught.value is error
    assert seen == [1, error]


def test_an_exception_after_abort_in_the_same_callback_is_not_lost():
    parser = Parser()
    parser.node("!.*", lambda: parser.abort() or 1 / 0)
    with pytest.raises(ZeroDivisionError):
        parser.feed("[1, 2]")


def test_an_exception_in_done_is_logged_and_changes_nothing(logged):
    assert feed(Parser().done(lambda: 1 / 0).fail(pytest.fail), "[1]") == [1]
    assert logged.take() == [ZeroDivisionError]


def test_an_awaitable_result_points_to_oboe():
    async def later():
        pass

    for callback in (later, lambda: Deferred()):
        with pytest.raises(TypeError, match=r"oboe\(\)"):
            Parser().node("!", callback).feed("[]")


def test_a_chunk_fed_by_a_callback_is_read_after_the_current_one():
    seen, parser = [], Parser()
    parser.node("!.*", lambda node: seen.append(node) or (node == 1 and parser.feed("3]")) or None)
    assert feed(parser, "[1, 2, ") == seen == [1, 2, 3]


@pytest.mark.parametrize("mutate", [lambda c: c.clear(), lambda c: c.__init__()])
def test_a_callback_may_change_its_ancestors(mutate):
    def vandal(node, path, ancestors):
        for container in ancestors:
            mutate(container)
        return DROP

    assert feed(Parser().node("!.*.*.*", vandal), '[{"a": [1, "x", {}]}, 5]')[-1] == 5


def test_feed_after_close_and_wrong_arguments_are_refused():
    parser = Parser()
    feed(parser, "1")
    with pytest.raises(ValueError, match="after close"):
        parser.feed("2")
    with pytest.raises(TypeError, match="bytes or str"):
        Parser().feed(1)
    with pytest.raises(TypeError, match="unknown option 'kep'"):
        Parser(kep=False)
    with pytest.raises(ValueError, match="framing"):
        Parser(framing="lines")


def test_listen_registers_each_provided_interface():
    @implementer(INodeListener, IPathListener, IDoneListener)
    class Recorder(list):
        def node_found(self, node, path, ancestors):
            self.append(node)

        def path_found(self, path, ancestors):
            self.append(path)

        def stream_done(self, root):
            self.append("done")

    recorder = Recorder()
    feed(Parser().listen(recorder, "a", "b"), '{"a": 1, "b": 2, "c": 3}')
    assert recorder == [("a",), 1, ("b",), 2, "done"]


def test_listen_verifies():
    @implementer(INodeListener)
    class Forgetful:
        pass

    with pytest.raises(Invalid):
        Parser().listen(Forgetful(), "a")
    with pytest.raises(TypeError, match="provides none"):
        Parser().listen(object(), "a")


def test_errors_survive_pickling():
    with pytest.raises(JSONSyntaxError) as caught:
        parse("[1, ?]")
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.path, copy.column) == (str(caught.value), (1,), 5)
