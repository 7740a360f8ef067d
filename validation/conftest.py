"""The `needs_r` marker, and a closing summary of which live checks ran and which did not."""

from collections import Counter

import pytest

from validation import bridge

LIVE = "live check against"


def pytest_addoption(parser):
    group = parser.getgroup("validation against R")
    group.addoption(
        "--require-r", action="store_true", help="Fail, not skip, a live check that cannot run."
    )
    group.addoption(
        "--allow-missing",
        action="append",
        default=[],
        metavar="PACKAGE",
        help="With --require-r, still skip checks that lack only this R package. Repeatable.",
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "needs_r(*packages): calls R and these R packages, live")


def _packages(item):
    """The R packages that a test needs, or None if it does not call R."""
    marks = list(item.iter_markers("needs_r"))
    return sorted({name for mark in marks for name in mark.args}) if marks else None


def _may_skip(item):
    if not item.config.getoption("--require-r"):
        return True
    lacking = {name for name in ["base", *_packages(item)] if bridge.why_missing(name)}
    return bool(lacking) and lacking <= set(item.config.getoption("--allow-missing"))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    packages = _packages(item)
    if packages is None:
        return
    # User properties travel with the report, so the summary is also right under xdist.
    item.user_properties.append((LIVE, ", ".join(packages) or "base R"))
    reasons = {bridge.why_missing(name) for name in ["base", *packages]} - {None}
    if reasons:
        pytest.skip("; ".join(sorted(reasons)))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    is_skip = report.skipped and not hasattr(report, "wasxfail")
    if is_skip and _packages(item) is not None and not _may_skip(item):
        report.outcome = "failed"
        report.longrepr = f"--require-r, but this live check cannot run: {_reason(report)}"
    return report


def _reason(report):
    return report.longrepr[2].removeprefix("Skipped: ")


def _live_reports(reporter, *outcomes):
    for outcome in outcomes:
        for report in reporter.stats.get(outcome, []):
            if against := dict(getattr(report, "user_properties", ())).get(LIVE):
                yield against, report


def pytest_terminal_summary(terminalreporter):
    ran = list(_live_reports(terminalreporter, "passed", "failed"))
    skipped = Counter(_reason(report) for _, report in _live_reports(terminalreporter, "skipped"))
    broken = sum(report.when == "setup" for _, report in _live_reports(terminalreporter, "error"))
    write = terminalreporter.write_line
    terminalreporter.section("live checks against R")
    counts = Counter((against, report.outcome) for against, report in ran)
    for (against, outcome), count in sorted(counts.items()):
        write(f"{count:4d} {outcome} against {against}")
    for reason, count in skipped.items():
        write(f"{count:4d} skipped: {reason}", yellow=True)
    if broken:
        write(f"{broken:4d} could not start: see the errors above", red=True)
    write(f"{len(ran)} live checks ran; {skipped.total() + broken} did not.", bold=True)
