from urllib.parse import urljoin

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twisted_oboe.streaming.http.urls import normalized, redacted, resolved


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("HTTP://User:p@Example.ORG:80#x", "http://example.org/"),
        ("https://straße.example:443/é b?q=%41", "https://xn--strae-oqa.example/%C3%A9%20b?q=%41"),
        ("http://[::1]:81/a", "http://[::1]:81/a"),
        ("http://a\\@b/", "http://b/"),
    ],
)
def test_normal_forms(url, expected):
    assert normalized(url) == expected


def test_what_is_shown_has_no_secret():
    assert redacted("https://u:secret@a:1/p?key=secret#secret") == "https://a:1/p"


@given(st.lists(st.sampled_from([*"//a.?=%#;é ", "..", "/b"]), max_size=6).map("".join))
def test_the_short_cut_for_plain_paths_changes_no_result(rest):
    base, reference = "http://a/b/c?d", f"/x{rest}"
    assert resolved(base, reference) == normalized(urljoin(base, reference.strip()))
