"""Every rule of every suite can fail. The breaking rows are generated from the suites.

Each rule is restated in SQL, which quickly finds an edit of the table that breaks it. The suite
must then refuse the edited table, by that rule. Only where no edit reaches a rule is the result
of the suite's `rows` query edited instead.
"""

import re
from collections import Counter
from dataclasses import replace

import duckdb
import pytest

import vmduck
from vmduck.pipeline.graph import search_graph
from vmduck.warehouse.checks import CheckFailed, Suite
from vmduck.warehouse.queries import Query
from vmduck.warehouse.table import quote_name, quote_text

GRAPH = search_graph()
SUITES = {name: Suite.load(GRAPH.suites, table) for name, table in GRAPH.tables.items()}
NUMBER = re.compile(r"(U?(TINY|SMALL|BIG|HUGE)?INT(EGER)?|FLOAT|DOUBLE)$")

# A range or a set lets NULL and NaN pass. These are the columns where that is meant.
MAY_BE_MISSING = {
    "candidate_distances": {"free_distance", "motion_angle"},  # too short, or no parallaxes
    "candidate_orbits": {"eccentricity", "distance"},  # no orbit
    "catalog_matches": {"purity", "completeness"},  # nothing to divide by
    "catalog_stars": {"separation"},  # matched by id
    "dr3_matches": {"separation", "method"},  # no counterpart
    "dr3_scatter": {"scatter_after"},  # no proper motions in DR3
    "known_missed": {"length"},
    "known_overlaps": {"overlap", "angle"},  # too short to have a direction
    "member_predictions": {"probability_with_rv", "predicted_distance"},  # no spectrum, or no orbit
    "member_spectra": {"measured_rv_error"},  # a metallicity alone
    "note_entries": {"verdict"},  # a note alone
    "protostreams": {"f_dim"},  # no G
    "reference_dr3": {"ra", "dec", "separation", "method"},  # no counterpart
    "reference_rows": {"problem"},
    "reference_spectra": {"rv_error"},  # a metallicity alone
    "reference_stars": {"ra", "dec"},  # ids alone
    "reference_tracks": {"width"},  # not known
    "target_results": {"density_limit", "false_alarm"},  # no motion, or not searched
    "trainings": {"loss_inside", "loss_outside"},  # too few stars, or a model with no such flow
}
# Columns of `rows` queries that are missing only if another rule is broken, or never.
NEVER = {
    ("candidates", "complete"),
    ("false_positive_rates", "bounded"),
    ("false_positive_rates", "n_best"),
    ("scores", "in_window"),
    ("scores", "ranked"),
    ("stars", "max_abs_dec"),
    ("stars", "max_ra"),
    ("stars", "min_ra"),
    ("stars", "n_impossible"),
}


def kind(rule):
    return rule["type"].removeprefix("expect_").removeprefix("column_")


def columns_of(rule):
    return rule.get("column_list") or [rule[k] for k in rule if k.startswith("column")]


def violation(rule):
    """An aggregate that is true if some row breaks the rule."""
    a, *others = names = [quote_name(column) for column in columns_of(rule)]
    match kind(rule):
        case "values_to_not_be_null":
            return f"bool_or({a} IS NULL)"
        case "values_to_be_unique" | "compound_columns_to_be_unique":
            return f"count(DISTINCT row({', '.join(names)})) < count(*)"
        case "values_to_be_in_set":
            return f"bool_or({a} NOT IN ({', '.join(map(quote_text, rule['value_set']))}))"
        case "pair_values_to_be_equal":
            return f"bool_or({a} != {others[0]})"
        case "pair_values_a_to_be_greater_than_b":
            return f"bool_or({a} {'<' if rule.get('or_equal') else '<='} {others[0]})"
        case "values_to_be_between":
            ends = [
                f"{a}::DOUBLE {sign}{'=' * rule.get(f'strict_{end}', 0)} {rule[f'{end}_value']}"
                for end, sign in (("min", "<"), ("max", ">"))
                if f"{end}_value" in rule
            ]
            return f"bool_or(({' OR '.join(ends)}) AND NOT isnan({a}::DOUBLE))"
    raise NotImplementedError(f"Restate {rule['type']} here, so that its rules can be broken.")


def key_rules(key):
    present = "expect_column_values_to_not_be_null"
    unique = {
        "rule": f"one row per ({', '.join(key)})",
        "type": "expect_compound_columns_to_be_unique",
        "column_list": list(key),
    }
    return [{"rule": f"{c} is present", "type": present, "column": c} for c in key] + [unique]


def values(column_type, rule):
    """Values to try in one row. The rule's own limits come first."""
    if column_type == "BOOLEAN":
        return ["false", "true", "NULL"]
    if column_type == "VARCHAR":
        return ["'nonsense'", "NULL"]
    if NUMBER.match(column_type.removesuffix("[]")):
        limits = [rule[k] + by for k, by in (("min_value", -1), ("max_value", 1)) if k in rule]
        numbers = [*map(str, limits), "-1", "0", "999999999", "'inf'"]
        lists = ["[]", *(f"[{number}]" for number in numbers)]
        return [*(lists if column_type.endswith("[]") else numbers), "NULL"]
    return ["[]", "NULL"] if column_type.endswith("[]") else ["NULL"]


def edits(con, rule, suite):
    """Queries for `good` with a row repeated, or with a column changed in one row or in all."""
    good = con.table("good")
    types = dict(zip(good.columns, map(str, good.types), strict=True))
    if "unique" in kind(rule):
        yield "FROM good UNION ALL (FROM good LIMIT 1)"
        for key in (quote_name(c) for c in suite.table.key if NUMBER.match(types.get(c, ""))):
            yield f"FROM good UNION ALL (SELECT * REPLACE (-1 AS {key}) FROM good LIMIT 1)"
    mentioned = [*columns_of(rule), *re.findall(r"\w+", suite.rows.text)]
    for where in ("rowid = 0", "true"):
        for column in dict.fromkeys(c for c in mentioned if c in types):
            name, options = quote_name(column), values(types[column], rule)
            for value in options[::-1] if "null" in kind(rule) else options:
                new = f"if({where}, TRY_CAST({value} AS {types[column]}), {name})"
                yield f"SELECT * REPLACE ({new} AS {name}) FROM good"


def invented_rows(suite):
    """Two rows for a table that a plain search leaves empty."""
    allowed = {e["column"]: e["value_set"] for e in suite.expectations if "value_set" in e}
    least = {e["column"]: e["min_value"] for e in suite.expectations if "min_value" in e}

    def value(column, n):
        if column.name in allowed:
            return quote_text(allowed[column.name][0])
        if NUMBER.match(column.type) and column.name not in suite.table.key:
            return max(1, least.get(column.name, 1))
        return "[NULL]" if column.type.endswith("[]") else f"'{n}'"

    return " UNION ALL ".join(
        "SELECT "
        + ", ".join(
            f"TRY_CAST({value(c, n)} AS {c.type}) AS {quote_name(c.name)}"
            for c in suite.table.columns
        )
        for n in (0, 1)
    )


class Bench:
    """A suite, and a view in place of the table `name` that shows edits of the rows in `good`."""

    def __init__(self, con, suite, name):
        self.con, self.suite, self.name = con, suite, name
        key = suite.table.key
        shown = key and set(key) <= set(con.sql(suite.rows.text).columns)
        self.keys = key_rules(key) if shown else []

    def broken(self, query, rules):
        """Show the query's rows, and name the rules that they break, in the suite's order."""
        self.con.execute(f"CREATE OR REPLACE VIEW {self.name} AS {query}")
        tests = ", ".join(map(violation, rules))
        found = self.con.sql(f"SELECT {tests} FROM ({self.suite.rows.text})").fetchall()[0]
        return [rule["rule"] for rule, bad in zip(rules, found, strict=True) if bad]

    def find(self, rule, wanted):
        rules = self.keys if rule in self.keys else [*self.keys, rule]
        for query in edits(self.con, rule, self.suite):
            try:
                if self.broken(query, rules)[:1] == wanted:
                    return True
            except (duckdb.OutOfRangeException, duckdb.InvalidInputException):
                continue  # the suite's query cannot take this value
        return False

    def breaks(self, rule, sound):
        """Whether an edit breaks the rule. If the rows were not `sound`, another must keep it."""
        suite = self.suite.only([rule["rule"]])
        if not sound:
            assert self.find(rule, []), f"no rows keep '{rule['rule']}'"
            suite.validate(self.con, "mended")
        if not self.find(rule, [rule["rule"]]):
            return False
        with pytest.raises(CheckFailed, match=re.escape(f"breaks the rule '{rule['rule']}'")):
            suite.validate(self.con, "broken")
        return True


def break_rules(con, name):
    """Yield how each rule of a table was broken, and the rule."""
    suite = SUITES[name]
    if suite.sample:
        con.execute(f"SET VARIABLE sample = ({suite.sample})")
    bench = Bench(con, suite, name)
    rules = bench.keys + suite.expectations
    if not rules:
        return
    empty = not con.sql(f"FROM whole.{name} LIMIT 1").fetchall()
    sources = [f"FROM whole.{name} LIMIT 60", f"FROM whole.{name}"]  # a sum or sample needs all
    for source in [invented_rows(suite)] if empty else sources:
        con.execute(f"CREATE OR REPLACE TABLE good AS {source}")
        unsound = bench.broken("FROM good", rules)
        if not unsound and con.sql(suite.rows.text).limit(1).fetchall():
            assert suite.validate(con, "whole") == [rule["rule"] for rule in rules]
            break
    assert empty or not unsound
    left = []
    for rule in rules:
        if bench.breaks(rule, rule["rule"] not in unsound):
            yield "invented rows" if empty else "the table", rule["rule"]
        else:
            left.append(rule)
    if left:
        con.execute(f"CREATE OR REPLACE VIEW {name} AS FROM good")
        con.execute(f"CREATE OR REPLACE TABLE result AS {suite.rows.text}")
        con.execute("CREATE OR REPLACE TABLE good AS FROM result")
        con.execute("CREATE OR REPLACE VIEW edited AS FROM good")
        bench = Bench(con, replace(suite, rows=Query.parse("FROM edited")), "edited")
        for rule in left:
            done = bench.breaks(rule, rule["rule"] not in unsound)
            yield "the query's result" if done else "nothing", rule["rule"]
    con.execute(f"CREATE OR REPLACE VIEW {name} AS FROM whole.{name}")


@pytest.mark.slow
def test_every_rule_can_fail(built, capsys):
    with vmduck.connect(built) as con:
        con.execute("SET threads = 1; CREATE SCHEMA whole")
        for name in SUITES:
            con.execute(f"CREATE TABLE whole.{name} AS FROM main.{name}")
            con.execute(f"CREATE OR REPLACE VIEW {name} AS FROM whole.{name}")
        found = [(how, name, rule) for name in SUITES for how, rule in break_rules(con, name)]
    counts = Counter(how for how, _, _ in found)
    with capsys.disabled():
        told = ", ".join(f"{n} in {how}" for how, n in counts.most_common())
        print(f"\n{len(found)} rules, keys included, were broken: {told}.")
    assert [case for case in found if case[0] == "nothing"] == []
    assert len(found) > sum(len(suite.expectations) for suite in SUITES.values())
    # A key that no edit of the table breaks is hidden by the query, as by an inner join.
    hidden = {
        name
        for how, name, rule in found
        if how == "the query's result"
        and rule in [key["rule"] for key in key_rules(SUITES[name].table.key)]
    }
    assert hidden <= {"star_status"}  # its sample is chosen by id


def test_a_missing_value_passes_a_range_or_set_only_where_that_is_meant():
    unguarded = {}
    for name, suite in SUITES.items():
        rules = suite.expectations
        limited = {e["column"] for e in rules if kind(e).endswith(("between", "in_set"))}
        present = {e["column"] for e in rules if kind(e) == "values_to_not_be_null"}
        present |= {column for table, column in NEVER if table == name}
        if columns := limited - present - set(suite.table.key):
            unguarded[name] = columns
    assert unguarded == MAY_BE_MISSING


@pytest.mark.parametrize("column", ["surface_density", "trait_density", "pm_density"])
@pytest.mark.parametrize("value", ["NULL", "'nan'", "'inf'", "0"])
def test_no_density_hides_behind_the_other_two(column, value):
    with duckdb.connect() as con:
        con.execute(
            f"CREATE TABLE track_background AS SELECT * REPLACE ({value}::FLOAT AS {column}) FROM "
            "(SELECT 1 patch_id, 1 source_id, 1 surface_density, 1 trait_density, 1 pm_density)"
        )
        with pytest.raises(CheckFailed, match="a density is"):
            SUITES["track_background"].validate(con, "here")
