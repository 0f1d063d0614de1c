"""BOIN12's table of ranks, against the published one and a scalar calculation."""

import pytest

from decision_engines import ENGINES, InvalidInputError, parse_design
from decision_engines.designs.registry import display_for
from decision_engines.trial.fields import validated
from tests.oracles import boin12 as oracle
from tests.support.designs import reference
from tests.support.variants import example

RANKS = "rank_by_n_then_toxicities_then_responses"


def table_of(design, **request):
    tool = ENGINES["boin12"].about.tools["table"]
    return tool.run(validated(tool.request, {"design": design, **request})).model_dump()


def test_the_published_table():
    published = reference("tables/boin12")["boin12-desirability-ranks"]
    parameters, expected = dict(published["parameters"]), published["expected"]
    patients = parameters.pop("patients")
    table = table_of(example("boin12", **parameters), patients=patients)
    assert table[RANKS] == expected[RANKS]
    assert [round(table[name], 3) for name in ("lambda_e", "lambda_d")] == [expected["lambda_e"], expected["lambda_d"]]
    assert [row["rank"] for row in table["rows"]] == [
        rank for by_toxicities in expected[RANKS].values() for ranks in by_toxicities for rank in ranks
    ]
    assert table == table_of(example("boin12"))


def test_other_utilities_split_rows_by_the_patients_with_both():
    design = oracle.DEFAULTS | example("boin12", utility_neither=50, utility_both=30, min_efficacy=0.45)
    table, doses = table_of(design, patients=[4, 0, 2]), []
    for row in table["rows"]:
        y, e, both = row["toxicities"], row["responses"], row["both"]
        pairs = [(True, True)] * both + [(True, False)] * (y - both) + [(False, True)] * (e - both)
        pairs += [(False, False)] * (row["n"] - len(pairs))
        doses.append(oracle.one_dose(design, [{"toxicity": one, "efficacy": other} for one, other in pairs]))
    closed = [oracle.closures(design, [each])[0] for each in doses]
    ranked = [each["desirability"] for each, cause in zip(doses, closed, strict=True) if not cause]
    assert len(doses) == 1 + 10 + 35  # the ways to share 0, 2 and 4 patients among four outcomes
    assert [row["closed_for"] for row in table["rows"]] == closed
    assert [row["rank"] for row in table["rows"]] == [
        None if cause else 1 + sum(other < each["desirability"] - 1e-9 for other in ranked)
        for each, cause in zip(doses, closed, strict=True)
    ]
    of_one_each = [row["rank"] for row in table["rows"] if (row["n"], row["toxicities"], row["responses"]) == (2, 1, 1)]
    assert table[RANKS]["2"][1][1] == of_one_each


@pytest.mark.parametrize("patients", [[], [3, 3], [-1], [37], [1.5]])
def test_bad_sizes_are_refused_by_name(patients):
    with pytest.raises(InvalidInputError, match="patients"):
        table_of(example("boin12"), patients=patients)


def test_the_printed_table_has_a_column_for_each_count_of_responses():
    (table,) = display_for(parse_design(example("boin12"))).tables()
    assert table.headings[:4] == ["Patients", "Toxicities", "0 responses", "1"]
    # Lin et al. 2020, Table 3: three patients with no toxicity, and with three.
    assert table.rows[1][:7] == ["3", "0", "35", "55", "76", "91", ""]
    assert table.rows[4][:6] == ["3", "3", *["toxic"] * 4]
