import gzip
import math
import sys
import zipfile

import openpyxl
import pytest

import pde_actuarial as pa

AGES = [60, 61, 62, 63, 64]
MALE, FEMALE = [0.01, 0.0125, 0.02, 0.05, 0.25], [0.005, 0.008, 0.0125, 0.04, 0.2]
SURVIVORS = [100000, 99000, 97762.5, 95807.25, 91016.8875, 68262.665625]


def lines(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=False))


PLAIN = "age,qx\n" + lines("{},{}", AGES, MALE)


@pytest.fixture
def read(tmp_path):
    def read(content, kind=pa.LifeTable, **options):
        path = tmp_path / "table.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return kind.read(path, **options)

    return read


def xtbml(*tables, content="Annuitant Mortality", prolog=""):
    """Each table is (description, second axis or None, values by age)."""
    parts = []
    for description, second, values in tables:
        axes = "".join(f"<AxisDef><AxisName>{name}</AxisName></AxisDef>" for name in ("Age", second) if name)

        def cells(row):
            return "<Axis>" + "".join(f'\n<Y t="{key}">{value}</Y>' for key, value in row.items()) + "</Axis>"

        body = "".join(f'<Axis t="{x}">{cells(row)}</Axis>' for x, row in values.items()) if second else cells(values)
        parts.append(
            f"<Table><MetaData><TableDescription>{description}</TableDescription>{axes}</MetaData>"
            f"<Values>{body}</Values></Table>"
        )
    return (
        f'<?xml version="1.0"?>{prolog}<XTbML><ContentClassification><ContentType>{content}</ContentType>'
        f"<TableName>Made up - Male</TableName></ContentClassification>{''.join(parts)}</XTbML>"
    )


ULTIMATE = ("Ultimate", None, dict(zip(AGES, MALE, strict=True)))
SELECT = ("Select", "Duration", {60: {1: 0.001, 2: 0.002}, 61: {1: 0.003, 2: 0.004}})
EXPORT = (
    "Table Name:,Made up – Male\nContent Type:,Annuitant Mortality\n\nTable # ,1\nTable Description:,Select\n"
    '"Row, Column (if applicable)->AxisName:",Age,Duration\n\nRow\\Column,1,2\n60,0.001,0.002\n61,0.003,0.004\n\n'
    "Table # ,2\nTable Description:,Ultimate\n\nRow\\Column,1,\n" + lines("{},{},", AGES, MALE)
)
SIDE_BY_SIDE = "Life tables 2020-2022\nMales,,,,Females\nAge,lx,qx,,Age,lx,qx\n" + lines(
    "{0},{1},{2},,{0},{1},{3}", AGES, SURVIVORS, MALE, FEMALE
)
STACKED = "year,sex,age,q\n" + "".join(
    lines(f"{year},{sex},{{}},{{}}", AGES, MALE if (year, sex) == (2021, "M") else FEMALE)
    for year in (2020, 2021)
    for sex in "MF"
)
GERMAN = (
    "Sterbetafel\n;männlich;;weiblich;\n;Sterbewahrscheinlichkeit [q(x)];;Sterbewahrscheinlichkeit [q(x)];\n"
    + lines("{} Jahre;{};e;{};e", AGES, MALE, FEMALE).replace(".", ",")
    + '____\n"Fußnote:\n1 von 2"\n'
)
LAYOUTS = {
    "plain": (PLAIN, {}),
    "byte-order mark": (PLAIN.encode("utf-8-sig"), {}),
    "utf-16 with tabs": (PLAIN.replace(",", "\t").encode("utf-16"), {}),
    "old mac": (PLAIN.replace("\n", "\r"), {}),
    "gzip": (gzip.compress(PLAIN.encode()), {}),
    "decimal comma": (PLAIN.replace(",", ";").replace(".", ","), {}),
    "quoted decimal comma": ("age,qx\n" + lines('{},"{}"', AGES, MALE).replace(".", ","), {}),
    "spaces and decimal comma": (PLAIN.replace(",", "  ").replace(".", ","), {}),
    "title and footer": ("Table 7\n\n" + PLAIN.upper().replace("62,", "\n,\n62,") + "Total,0.34\nSource: x\n", {}),
    "open last age": (PLAIN.replace("64,", "64+,"), {}),
    "missing at the ends": ("age,qx,ex\n59,,\n" + lines("{},{},.", AGES, MALE) + "65,.,\n", {}),
    "no header": (lines("{},{}", AGES, MALE), {}),
    "falling ages": ("age,qx\n" + lines("{},{}", AGES[::-1], MALE[::-1]), {}),
    "per mille": ("x,1000 qx\n" + lines("{},{:g}", AGES, [1000 * q for q in MALE]), {}),
    "per mille by title": ("Rates per mille\nage,q\n" + lines("{},{:g}", AGES, [1000 * q for q in MALE]), {}),
    "percent cells": ("age,q\n" + lines("{},{:.2%}", AGES, MALE), {}),
    "survivors": ("Age,L(x),l(x)\n" + lines('{},{},"{:,}"', [*AGES, 65], [99500] * 6, SURVIVORS), {}),
    "survival": ("age,px\n" + lines("{},{}", AGES, [1 - q for q in MALE]), {}),
    "central rates": (
        "Utopia, Death rates (period 1x1)\tLast modified: 01 Jan 2024\n\n Year Age Female Male Total\n"
        + lines(" 2021  {}  0.1  {}  .", AGES, [q / (1 - q / 2) for q in MALE]),
        {"sex": "male"},
    ),
    "side by side": (SIDE_BY_SIDE, {"sex": "Male", "year": "2020/22"}),
    "letters": ("age,qx_f,qx_m\n" + lines("{},{},{}", AGES, FEMALE, MALE), {"sex": "m"}),
    "stacked": (STACKED, {"sex": "male", "year": 2021}),
    "stacked under headings": ("Females\nage,qx\n" + lines("{},{}", AGES, FEMALE) + "Males\n" + PLAIN, {"sex": "male"}),
    "stacked in sections": (
        "age,qx\nWomen\n" + lines("{},{}", AGES, FEMALE) + "Men\n" + lines("{},{}", AGES, MALE),
        {"sex": "male"},
    ),
    "regions": (
        "area,age,qx\n" + lines("North,{},{}", AGES, FEMALE) + lines("South,{},{}", AGES, MALE),
        {"column": "south"},
    ),
    "years across": ("age,2020,2021\n" + lines("{},{},{}", AGES, FEMALE, MALE), {"year": 2021}),
    "german": (GERMAN.encode("cp1252"), {"sex": "male"}),
    "xtbml": (xtbml(ULTIMATE), {"sex": "male"}),
    "one of several parts": (xtbml(("Employee", None, {60: 0.5}), ("Retiree", *ULTIMATE[1:])), {"column": "retiree"}),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_table(read, name):
    content, options = LAYOUTS[name]
    table = read(content, **options)
    assert (table.first_age, table.last_age) == (60, 64)
    assert table.q(AGES) == pytest.approx(MALE, rel=1e-12)


def test_central_rates_follow_the_fractional_rule(read):
    assert read(PLAIN.replace("qx", "mx"), fractional="constant_force").q(64) == pytest.approx(1 - math.exp(-0.25))


def test_survivors_with_thousands_points(read):
    assert read("Alter;lx\n0;100.000\n1;99.000\n2;49.500\n3;990\n").q([0, 1, 2]) == pytest.approx([0.01, 0.5, 0.98])


@pytest.mark.parametrize(
    "content", [xtbml(SELECT, ULTIMATE), EXPORT.encode("cp1252"), EXPORT.replace(",", ";").replace(".", ",")]
)
def test_select_and_ultimate(read, content):
    assert read(content) == pa.LifeTable(MALE, 60, select={60: [0.001, 0.002], 61: [0.003, 0.004]})


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the age at death"])
    for name, rates in (("2020", FEMALE), ("2021", MALE)):
        page = book.create_sheet(name)
        for row in [["A title"], [], [None, "Age", "qx"], *([None, *pair] for pair in zip(AGES, rates, strict=True))]:
            page.append(row)
    book.save(path := tmp_path / "tables.xlsx")
    assert pa.LifeTable.read(path, sheet="2021") == pa.LifeTable.read(path, year=2021) == pa.LifeTable(MALE, 60)
    with pytest.raises(pa.FileError, match=r"sheet= \('2020', '2021'\)"):
        pa.LifeTable.read(path)


REFUSED = {
    "row 4: there is a gap in the ages, from 61 to 63": (PLAIN.replace("62,0.02\n", ""), {}),
    "row 4: qx is missing at age 62": (PLAIN.replace("0.02", ""), {}),
    "row 4: qx at age 62 is '#REF!'": (PLAIN.replace("0.02", "#REF!"), {}),
    "row 6: qx at age 64 is 1.25, but q must be between 0 and 1": (PLAIN.replace("0.25", "1.25"), {}),
    "row 7: '64.5' is not one whole age": (PLAIN + "64.5,0.3\n", {}),
    "row 7: age 64 comes again": (PLAIN + "64,0.3\n", {}),
    "row 2: it has 3 cells": (PLAIN.replace(".", ","), {}),
    "row 3: .*neither rise": ("age,lx\n0,1000\n1,1001\n", {}),
    r"year= \('2020', '2021'\) and sex= \('male', 'female'\)": (STACKED, {}),
    "no table for year=1999; it has '2020', '2021'": (STACKED, {"year": 1999}),
    "no table for sex='female'; it has 'male'": (xtbml(ULTIMATE), {"sex": "female"}),
    r"column= \('q smoker', 'q other'\)": ("age,q smoker,q other\n" + lines("{},{},{}", AGES, MALE, FEMALE), {}),
    "no column holds q, p, l or m": (PLAIN.replace("qx", "ex"), {}),
    "web page": ("<!DOCTYPE html><html><body>404</body></html>", {}),
    "is an improvement scale": (xtbml(ULTIMATE, content="Projection Scale"), {}),
    "says 'improvement'": (PLAIN.replace("qx", "improvement"), {}),
    "do not rise with age": ("age,rate\n" + lines("{},{}", AGES, [0.015] * 5), {}),
    "not a table of mortality but of Claim Incidence": (xtbml(ULTIMATE, content="Claim Incidence"), {}),
    "entities, which are not expanded": (xtbml(ULTIMATE, prolog='<!DOCTYPE XTbML [<!ENTITY a "0.5">]>'), {}),
    "XML is broken": (xtbml(ULTIMATE)[:-20], {}),
    "empty": ("\n", {}),
    "too large once unpacked": (gzip.compress(b"0" * 20_000_001, 1), {}),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_file_and_the_cause(read, cause):
    content, options = REFUSED[cause]
    with pytest.raises(pa.FileError, match=f"table.dat.*{cause}"):
        read(content, **options)


def test_large_files_are_refused_unread(tmp_path):
    with (path := tmp_path / "large.csv").open("wb") as stream:
        stream.truncate(20_000_001)
    with zipfile.ZipFile(packed := tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.write(path, "xl/workbook.xml")
    for file in (path, packed):
        with pytest.raises(pa.FileError, match="too large.*20 MB"):
            pa.LifeTable.read(file)


@pytest.mark.parametrize(
    "content",
    [
        xtbml(("", "Year", {60: {2020: 0.01, 2021: -0.02}, 61: {2020: 0.03, 2021: 0.04}}), content="Projection Scale"),
        "Improvement rates\nAge,2020,2021+\n≤ 60,1%,-2%\n61,3%,4%\n",
        "year,age,improvement\n2020,60,0.01\n2020,61,0.03\n2021,60,-0.02\n2021,61,0.04\n",
    ],
)
def test_scales_by_age_and_year(read, content):
    assert read(content, pa.ImprovementScale) == pa.ImprovementScale([[0.01, -0.02], [0.03, 0.04]], 60, 2020)


@pytest.mark.parametrize("content", [PLAIN, xtbml(ULTIMATE)])
def test_a_life_table_is_no_scale(read, content):
    with pytest.raises(pa.FileError, match="not (of )?an improvement scale"):
        read(content, pa.ImprovementScale)


def test_published_values_of_soa_tables():
    assert pa.LifeTable.soa(17).q([40, 65]).tolist() == [0.00144, 0.01145]
    select = pa.LifeTable.soa(1152)
    assert (select.q(40, 40), select.q(66, selected_at=65), select.q(65)) == (0.00026, 0.00358, 0.00966)
    assert pa.ImprovementScale.soa(2583).rate(65) == 0.015
    assert pa.LifeTable.soa(1501, year=1900).q(0) == 0.145957


@pytest.mark.parametrize(
    ("id", "cause"),
    [
        (750, "SOA table 750.*Termination"),
        (2583, "improvement scale"),
        (950, "by its name"),
        (2965, "gap in the ages"),
        (2718, "survivors"),
        (3601, "do not join"),
        (2361, "by attained age"),
        (3123, "column="),
        (99999, "no SOA table"),
    ],
)
def test_soa_tables_that_are_refused(id, cause):
    with pytest.raises(ValueError, match=cause):
        pa.LifeTable.soa(id)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymort", None)
    with pytest.raises(ImportError, match=r"pde-actuarial\[soa\]"):
        pa.LifeTable.soa(17)
