"""The examples in the manual and in the package's own help."""

import doctest

import ers


def test_the_manual(docs, site):
    given = {"url": site.url, "token": site.token, "pin": site.pin}
    page = str(docs / "libraries.md")
    failed, attempted = doctest.testfile(page, module_relative=False, globs=given, encoding="utf-8")
    assert attempted and not failed


def test_the_help():
    failed, attempted = doctest.testmod(ers)
    assert attempted and not failed
