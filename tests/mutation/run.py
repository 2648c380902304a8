"""Mutation testing of the verdict path: python -m tests.mutation.run [--again] [TEXT ...]

The tests are collected once. Each mutant is then patched in, and the tests that reach its line
are called until one fails. The exit status is 1 if a survivor is not in survivors.toml, or if a
full run finds an entry there that has no survivor.
"""

import argparse
import gc
import importlib
import linecache
import pkgutil
import signal
import sys
import time
import tomllib
import warnings
from collections import Counter, defaultdict
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

from controller import cispr
from tests.mutation.mutants import Mutant, mutants_of

ROOT = Path(__file__).resolve().parents[2]
TESTS = [ROOT / "tests/cispr", *sorted(ROOT.glob("tests/methods/test_verdict_path*.py"))]
# Each module, and what in it is left out, as it only plans a run or writes its record.
TARGETS = {f"cispr.{each.name}": "" for each in pkgutil.iter_modules(cispr.__path__)} | {
    "methods.stages.judging": "record_limits record_holds record_high_ambients",
    "methods.stages.measured": "",
    "methods.stages.tipping": "",
    "methods.stages.final": "",
    "methods.stages.selection": "",
    "methods.stages.watch": "",
    "methods.stages.life": "Life._note",
    "methods.stages.parts": "Parts.steps",
    "methods.prohibited.verdicts": "_prescan_db _resolution",
    "methods.in_situ.verdicts": "_row Judge._fit_row",
    "methods.ks_x_3141": "KsX3141Plan.*",
    "station.results": "limits_json series_of path_*",
    "station.files.budgets": "with_uncertainty _row _sentence",
}
MODULES = {importlib.import_module(f"controller.{name}"): out for name, out in TARGETS.items()}
# Of CPU time, for one test. A mutant that takes longer has made a loop endless.
TIMEOUT_S = 1.0
# By the clock. An event loop that swallowed that timeout can wait for ever, and use no CPU.
STALLED_S = 20.0


def all_mutants() -> list[Mutant]:
    return [
        mutant
        for module, left_out in MODULES.items()
        for mutant in mutants_of(module)
        if not any(fnmatchcase(mutant.name, pattern) for pattern in left_out.split())
    ]


def call(test: pytest.Function) -> None:
    """Without pytest's protocol, which takes longer than most of these tests."""
    test.obj(**(test.callspec.params if hasattr(test, "callspec") else {}))


def give_up(*_: object) -> None:
    raise TimeoutError


class Campaign:
    """A pytest plug-in that takes over its loop."""

    def __init__(self, mutants: list[Mutant], again: bool) -> None:
        self.mutants, self.again = mutants, again
        self.survivors: list[Mutant] = []
        # By file and line, the tests that run it.
        self.reached: dict[str, dict[int, set[pytest.Function]]] = {
            module.__file__: defaultdict(set) for module in MODULES
        }
        self.cost_s: dict[pytest.Function, float] = {}
        self.last_killer: pytest.Function | None = None

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        if session.testsfailed:
            raise session.Failed("the tests could not be collected")
        warnings.simplefilter("error")
        tests = [test for test in session.items if not hasattr(test.obj, "hypothesis")]
        for test in tests:
            self._trace(test)
        gc.freeze()
        signal.signal(signal.SIGPROF, give_up)
        signal.signal(signal.SIGALRM, give_up)
        killed = set(session.config.cache.get("mutation/killed", []))
        due = [each for each in self.mutants if not (self.again and each.key in killed)]
        self.survivors = list(filter(self._survives, due))
        # A mutant that had left something broken behind would have killed all after it.
        for test in tests:
            call(test)
        killed = (killed | {each.key for each in due}) - {each.key for each in self.survivors}
        session.config.cache.set("mutation/killed", sorted(killed))
        return True

    def _trace(self, test: pytest.Function) -> None:
        def note(frame, event, arg):
            if (lines := self.reached.get(frame.f_code.co_filename)) is None:
                return None
            lines[frame.f_lineno].add(test)
            return note

        start_s = time.process_time()
        sys.settrace(note)
        try:
            call(test)
        finally:
            sys.settrace(None)
        self.cost_s[test] = time.process_time() - start_s

    def _tests_for(self, mutant: Mutant) -> list[pytest.Function]:
        own, name = self.reached[mutant.module.__file__], mutant.name
        tests = set().union(*(own[line] for line in mutant.lines or list(own)))
        if not mutant.lines:
            tests |= {test for test in self.cost_s if name in test.obj.__code__.co_names}
            for path, lines in self.reached.items():
                tests.update(*(lines[n] for n in lines if name in linecache.getline(path, n)))
        return sorted(tests, key=lambda test: (test is not self.last_killer, self.cost_s[test]))

    def _survives(self, mutant: Mutant) -> bool:
        tests = self._tests_for(mutant)
        with pytest.MonkeyPatch.context() as patch:
            try:
                mutant.apply(patch)
            except Exception:
                if mutant.lines:
                    raise
                # A constant that would keep its module from loading.
                return False
            for test in tests:
                try:
                    signal.setitimer(signal.ITIMER_PROF, TIMEOUT_S)
                    signal.setitimer(signal.ITIMER_REAL, STALLED_S, STALLED_S)
                    call(test)
                except (Exception, pytest.fail.Exception):
                    self.last_killer = test
                    return False
                finally:
                    signal.setitimer(signal.ITIMER_PROF, 0)
                    signal.setitimer(signal.ITIMER_REAL, 0)
        return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("texts", nargs="*", default=[""], help="only mutants whose key has one")
    parser.add_argument("--again", action="store_true", help="skip those that were killed before")
    given = parser.parse_args()
    mutants = [each for each in all_mutants() if any(text in each.key for text in given.texts)]
    campaign = Campaign(mutants, given.again)
    if status := pytest.main(["-qq", "--assert=plain", *map(str, TESTS)], [campaign]):
        return status
    known = tomllib.loads(Path(__file__).with_name("survivors.toml").read_text())
    counts: Counter[str] = Counter()
    stale = {key for keys in known.values() for key in keys} if given.texts == [""] else set()
    for mutant in campaign.survivors:
        module, function, _ = mutant.key.split(":", 2)
        own = {mutant.key, f"{module}:", f"{module}:{function}:"}
        name = next((name for name in known if own & set(known[name])), "unclassed")
        counts[name] += 1
        stale -= own
        if name == "unclassed":
            print(f"{mutant.key}  (line {mutant.old.lineno})")
    for key in sorted(stale):
        print(f"stale: {key}")
    print(f"{len(mutants)} mutants, {len(mutants) - counts.total()} killed, left: {dict(counts)}")
    return int("unclassed" in counts or bool(stale))


if __name__ == "__main__":
    sys.exit(main())
