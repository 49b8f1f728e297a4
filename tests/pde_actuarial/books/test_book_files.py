import math

import pandas as pd
import pytest

import pde_actuarial as pa

PLAIN = "id,age,term,premium,survival\n007,40.5,10,,1234.5\nZoë,50,20,0,20000\n"
EXACT = [1234.5 * math.exp(-0.4), 20000 * math.exp(-0.8)]
SEMICOLONS = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def value(tmp_path):
    def value(content, mortality=0.01, **options):
        (path := tmp_path / "points.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return pa.value_book(path, mortality, pa.Market(0.03), **options)

    return value


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-16"),
        PLAIN.encode("cp1252"),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS.replace("20000", "20.000"),
        PLAIN.replace("20000", '"20,000"'),
        PLAIN.replace("age,term", " AGE ,Term (years)"),
        "Policies in force\n\n"
        + PLAIN.replace("\n007", "\n,years,years,EUR,EUR\n007")
        + ",,,,\nTotal,90.5,30,0,21234.5\nEnd\n",
    ],
)
def test_resaved_books_give_the_same_reserves(value, content):
    book = value(content)
    assert book.id.tolist() == ["007", "Zoë"]
    assert book.reserve.tolist() == pytest.approx(EXACT, rel=1e-6)


def test_no_policy_is_taken_for_a_total_or_a_note(value):
    assert len(value("id,cover,age,term,death\nSUM-1,Total,40,1,1\nTOT-2,Total,40,1,1\n")) == 2
    with pytest.raises(pa.BookError, match="row 3: age is empty"):
        value(PLAIN.replace("Zoë", "lost,,,,5\nZoë"))


def test_workbook(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "points.xlsx") as writer:
        pd.DataFrame({"Notes": ["none"]}).to_excel(writer, sheet_name="cover")
        pd.DataFrame({"age": [40.5, 50], "term": [10, "20"], "survival": [1234.5, 2e4]}).to_excel(
            writer, sheet_name="book", startrow=2, startcol=1, index=False
        )
    assert pa.value_book(path, 0.01, pa.Market(0.03)).reserve.tolist() == pytest.approx(EXACT, rel=1e-6)


def test_all_bad_rows_are_reported_at_once(value):
    content = (
        "age,term,death,sex,frequency\n60,1,1,m,0\n\n,1,1,m,0\n60,-1,n/a,m,0\n60,1,1,x,0\n30,1,1,f,0\n"
        "60,1,1,m,2.5\n60,1,1,5,m,0\nsixty,1,1,m,0\n"
    )
    with pytest.raises(pa.BookError, match="points.csv has 7 bad rows") as caught:
        value(content, {"male": 0.01, "female": pa.LifeTable([0.1], 60)})
    causes = dict(caught.value.problems)
    expected = {
        4: "age is empty",
        5: "death is 'n/a'",
        6: "sex is 'x'",
        7: "outside the table",
        8: "whole number",
        9: "6 cells",
        10: "'sixty'",
    }
    assert causes.keys() == expected.keys() and all(words in causes[row] for row, words in expected.items())
    assert "term is '-1'" in causes[5]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PLAIN.replace("survival", "survivl"), "'survivl' but no 'survival'"),
        (PLAIN.replace("term", "years"), "no column for term"),
        (PLAIN.replace("premium", "Age"), "two columns for age"),
        ("age,term,death\n", "no policies"),
        ("age;term;death\n40;10;1.234\n", "row 2: '1.234' may have a decimal mark"),
        (PLAIN.replace("Zoë", "Иванов").encode("cp1251"), "row 3.*encoding"),
        (PLAIN.replace("007", '"007') + "c,1,1,1,1\n" * 3, "row 2: a quote is never closed"),
    ],
)
def test_refusals(value, content, cause):
    with pytest.raises(pa.FileError, match=cause):
        value(content)


def test_doubts_are_settled_by_arguments(value):
    book = value("id;age;term;survival\nИванов;40;0;1.234\n".encode("cp1251"), decimal=",", encoding="cp1251")
    assert (book.id[0], book.reserve[0]) == ("Иванов", 1234)
