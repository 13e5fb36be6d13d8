"""A pytest plugin for `.ci/released`: the released tests that are not run, and why."""

import importlib
import os
import sys

import pytest

_FORMAT_NUMBERS = dict.fromkeys(
    [
        "test_a_file_that_is_in_use_newer_or_out_of_reach_is_refused",
        "test_foreign_or_newer_keys_are_refused",
        "test_flushed_scripts_are_sent_again_but_a_flushed_state_is_an_error",
    ],
    "private format number",
)
_FIRST = _FORMAT_NUMBERS | {
    "tests/streaming/test_urls.py": "private import",
    "test_an_engines_own_calls_equal_those_made_for_it": "private import",
    "test_the_engine_cannot_be_entered_from_its_own_callback": "private attribute",
    "test_a_mistake_in_the_usage_exits_with_2[arguments0]": (
        "no longer a mistake: without a source, the command reads a standard input that is piped"
    ),
    "test_a_redirects_target_is_fetched_once_and_a_loop_is_a_failure": (
        "corrected wrong result: a page whose 302 leads into a loop has failed, and is not done"
    ),
}
_INTEGERS = "corrected wrong result: --shape tells integers from other numbers"
_SECOND = _FORMAT_NUMBERS | {
    "test_formulas_agree_with_their_functions": "private attribute",
    "test_the_script_hands_redis_no_number": "reads a private source file",
    "test_each_prefix_that_the_released_command_accepted_keeps_its_meaning": (
        "private class; tests/crawler/test_flags.py tries the prefixes of both releases"
    ),
    "test_links_lead_somewhere": "tests the released docs, not the code",
    "test_a_tar_archive_gets_advice": "no longer an error: a tar archive is read",
    "test_real_input_with_ids_for_keys": _INTEGERS,
    "test_what_was_read_is_shown_at_a_limit_and_at_ctrl_c": _INTEGERS,
    "test_shell_sessions_in_the_docs[commands.md]": _INTEGERS,
    "test_since_stays_until_a_round_is_complete_and_warns_of_a_fall": (
        "corrected wrong result: a linked page that is gone holds the mark for one more round"
    ),
}
LEFT_OUT = {"34c4012": _FIRST, "496f392": _SECOND}[os.environ["RELEASE"]]

# Private modules that the released tests reach for.
_MOVED = {
    "twisted_oboe.parsing.engine": "twisted_oboe.engine.choice",
    "twisted_oboe.crawler.flags": "twisted_oboe.crawler.config.flags",
}

if LEFT_OUT is _FIRST:  # They expect what an installation without the [compression] extra does.
    sys.modules.update(dict.fromkeys(["brotli", "backports.zstd", "isal"]))

for old, new in _MOVED.items():
    sys.modules[old] = importlib.import_module(new)


def pytest_ignore_collect(collection_path, config):
    return str(collection_path.relative_to(config.rootpath)) in LEFT_OUT or None


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    left_out = [item for item in items if LEFT_OUT.keys() & {item.name, item.originalname}]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]
