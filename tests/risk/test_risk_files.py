"""The readers: a file as people save it reads as a clean one does, or gets a message that names the cause."""

import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mlmc import InputError
from mlmc.risk import read_curves, read_holdings
from mlmc.risk.files import limits
from mlmc.risk.files.dates import readings
from mlmc.risk.files.numbers import parse_number
from mlmc.risk.files.tenors import tenor

CURVES = "Date,3M,2Y,10Y\n2024-01-12,5.45,4.14,3.96\n2024-01-16,5.45,,4.07\n2024-02-01,-0.125,4.2,3.87\n"
HOLDINGS = "name,face,coupon,maturity\nTrésor,1250000.5,4.125,2034-12-31\nB,-2000,0,2027-05-04\n"


def assert_clean_curves(curves):
    assert curves.dates.astype(str).tolist() == ["2024-01-12", "2024-01-16", "2024-02-01"]
    assert curves.tenors.tolist() == [0.25, 2, 10]
    np.testing.assert_allclose(100 * curves.yields, [[5.45, 4.14, 3.96], [5.45, np.nan, 4.07], [-0.125, 4.2, 3.87]])


def assert_clean_holdings(h):
    assert (h.name, h.face.tolist(), h.frequency.tolist()) == (["Trésor", "B"], [1250000.5, -2000], [2, 2])
    assert h.coupon == pytest.approx([4.125, 0])
    assert list(map(str, h.maturity)) == ["2034-12-31", "2027-05-04"]


FORMS = {
    "clean": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: f"Établi à Paris\n{text}".encode("cp1252"),
    "cr": lambda text: text.replace("\n", "\r"),
    "decimal comma": lambda text: "sep=;\r\n" + text.replace(",", ";").replace(".", ","),
    "notes": lambda text: f'Report\nExported,2024-03-01\n\n{text}\n,,,\n"Source: a bank,\nwith 1,000 desks"\n',
    "empty rows": lambda text: text.replace("\n", ",\n\n"),
    "reversed": lambda text: "\n".join(",".join(line.split(",")[::-1]) for line in text.splitlines()),
    "upper header": lambda text: text[: text.index("\n")].upper() + text[text.index("\n") :],
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_file(save, form):
    assert_clean_curves(read_curves(save(FORMS[form](CURVES))))
    assert_clean_holdings(read_holdings(save(FORMS[form](HOLDINGS))))


@pytest.mark.parametrize(
    "text",
    [
        "day,10 Yr,3 Mo,2 Yr\n2/1/24,3.87%,−0.125%,4.2%\n1/16/24,4.07%,5.45%,N/A\n1/12/24,3.96%,5.45%,4.14%",
        "Datum;0,25;2;10\n12.01.2024;5,45;4,14;3,96\n16.01.2024;5,45;.;4,07\n01.02.2024;-0,125;4,2;3,87",
        "In basis points\n,m3,y2,y10\n20240112,545,414,396\n20240116,545,,407\n20240201,-12.5,420,387\nMean,1,2,3",
        CURVES + "2024-01-12,5.45,4.14,3.96\n2024-01-15,ND,ND,ND\n",
        CURVES.replace("\n", "\nUnit:,Percent,Percent,Percent\nMultiplier:,1,1,1\n", 1),
    ],
)
def test_other_spellings_of_curves(save, text):
    assert_clean_curves(read_curves(save(text)))


@pytest.mark.parametrize(
    "text",
    [
        'Security,Par Value,Coupon (%),Maturity Date\nTrésor,"$1,250,000.50",4.125%,"Dec 31, 2034"\n'
        'B,"(2,000)",0,4-May-27\nTotal,"1,248,000.50",4.125,',
        "Bond;Nominal;Cpn;Due;Notional\nTrésor;1.250.000,5;4,125;31/12/2034;1\nB;2.000-;0;04/05/2027;2",
        "name,face,coupon (decimal),maturity,side\nTrésor,1250000.5,0.04125,49309,Long\nB,2000,0,46511,Short",
    ],
)
def test_other_spellings_of_holdings(save, text):
    assert_clean_holdings(read_holdings(save(text)))


def test_a_workbook_with_both_tables(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Read me"])
    holdings, curves = book.create_sheet("book"), book.create_sheet("rates")
    holdings.append(["name", "face", "coupon", "maturity"])
    holdings.append(["Trésor", 1250000.5, 0.04125, datetime.date(2034, 12, 31)])
    holdings.append(["B", -2000, 0, "2027-05-04"])
    holdings["C2"].number_format = "0.000%"
    for line in CURVES.splitlines():
        curves.append([float(cell) if "." in cell else cell for cell in line.split(",")])
    book.save(path)
    assert_clean_holdings(read_holdings(path))
    assert_clean_curves(read_curves(path))
    book.copy_worksheet(curves)
    book.save(path)
    with pytest.raises(InputError, match="--curves-sheet"):
        read_curves(path)
    assert_clean_curves(read_curves(path, sheet="rates"))


def test_terms_cash_frequencies_and_currencies(save):
    text = "name,face,coupon,maturity,freq\nA,$1,2,2.5,Annual\nTotal SA,$1,2,18M,4\nUSD cash,€5,,,\nTotal,7,4,4,\n"
    h = read_holdings(save(text))
    assert (h.maturity, h.frequency.tolist(), h.currency) == ([2.5, 1.5, 0], [1, 4, 2], ["$", "$", "€"])
    assert "skipped 1 row of titles, notes or totals (5)" in h.notes[0]


def test_zero_rates_are_known_by_their_title(save):
    assert [read_curves(save(title + CURVES)).kind for title in ("", "Spot rates\n")] == ["par", "zero"]


def test_an_unknown_code_page_is_said_and_can_be_named(save):
    path = save(HOLDINGS.replace("Trésor", "ОФЗ").encode("cp1251"))
    assert "--encoding" in read_holdings(path).notes[0]
    assert read_holdings(path, encoding="cp1251").name[0] == "ОФЗ"


@pytest.mark.parametrize(
    ("read", "text", "option", "field", "expected"),
    [
        (read_curves, "Date,1Y\n01/02/2024,4", {"date_order": "dmy"}, "dates", np.datetime64("2024-02-01")),
        (read_curves, "Date,1Y\n2024-01-02,0.045", {"units": "decimal"}, "yields", 0.045),
        (read_curves, "Date,1Y\n2024-01-02,450", {"units": "bp"}, "yields", 0.045),
        (read_holdings, "face,coupon,maturity\n1,0.05,2", {"coupon_units": "decimal"}, "coupon", 5),
        (read_holdings, "face;coupon;maturity\n1.000;4;2", {"decimal": "comma"}, "face", 1000),
        (
            read_holdings,
            "face,coupon,maturity\n1,4,1/2/30",
            {"date_order": "mdy"},
            "maturity",
            np.datetime64("2030-01-02"),
        ),
    ],
)
def test_doubt_names_the_option_that_settles_it(save, read, text, option, field, expected):
    with pytest.raises(InputError, match=f"ambiguous.*--{next(iter(option)).replace('_', '-')}"):
        read(save(text))
    assert getattr(read(save(text), **option), field)[0] == expected


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_curves, CURVES + "2024-01-12,5.45,4.14,3.97", "row 5.*in row 2 too, with other yields"),
        (read_curves, CURVES + "2024-02-30,5,4,3", "row 5, column 'Date'.*not a date"),
        (read_curves, CURVES + ",5,4,3", "row 5.*an empty cell is not a date"),
        (read_curves, CURVES + "2024-02-02,5,4,1,3", "row 5 has 5 cells"),
        (read_curves, CURVES + "2024-02-02,5,#REF!,3", "row 5, column '2Y'"),
        (read_curves, CURVES + "2024-02-02,5,-999,3", "row 5, column '2Y'.*outside"),
        (read_curves, "Date,1Y\n13/01/2024,4\n01/14/2024,4", "row 3.*as row 2"),
        (read_curves, "Date,12M,1Y\n2024-01-02,4,4", "1y stands twice"),
        (read_curves, "Date,4 weeks bank discount\n2024-01-02,4", "discount rate"),
        (read_curves, HOLDINGS, "names the tenors"),
        (read_curves, "Date,1Y\n2024-01-02,ND", "no yields"),
        (read_holdings, CURVES, "header such as"),
        (read_holdings, "face,maturity\n1,2", "no column for coupon"),
        (read_holdings, HOLDINGS + "C,100,,2030-01-01", "row 4, column 'coupon'"),
        (read_holdings, HOLDINGS + "C,100,4,", "row 4, column 'maturity'"),
        (read_holdings, HOLDINGS + "C,100,4,2030", "row 4.*not a maturity"),
        (read_holdings, HOLDINGS + "C,100,450,5", r"row 4 \(C\): coupon must"),
        (read_holdings, HOLDINGS + '"C,100,4,5\nD,100,4,5\n', "line 4.*not closed"),
        (read_holdings, "face,coupon,maturity,note\n5,4,3,\n1,000,4,3,", "row 3 has 5 cells"),
        (read_holdings, "face,quantity,coupon,maturity\n1000,50,4,3", "'face' and 'quantity' differ"),
        (read_holdings, "face (000s),coupon,maturity\n1,4,3", "scaled"),
        (read_holdings, "face,coupon,maturity,frequency\n1,4,3,5", "frequency must"),
        (read_holdings, "", "is empty"),
        (read_holdings, b"PK\x03\x04 broken", "Excel workbook"),
        (read_holdings, b"\xd0\xcf\x11\xe0", r"as \.xlsx"),
        (read_holdings, "\n" * 250_001 + HOLDINGS, "limit of 250,000 rows"),
        (read_holdings, "a," * 1001, "limit of 1,000 columns"),
    ],
    ids=lambda value: ascii(value)[-25:] if isinstance(value, str | bytes) else None,
)
def test_refusals(save, read, content, message):
    with pytest.raises(InputError, match=message):
        read(save(content))


def test_a_file_that_is_too_large_or_absent(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        read_curves(tmp_path / "large.csv")
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 50 MB"):
        read_curves(tmp_path / "large.csv")


def test_tenors():
    known = {"1.5 Month": 0.125, "DGS3MO": 0.25, "DGS10": 10, "Ten-year": 10, "1y6m": 1.5, "10年": 10, "SR_30Y": 30}
    known |= {"Yield at 6-month  constant maturity": 0.5, "RIFLGFCY07_N.B": 7, "5 Jahre": 5, "twenty-five year": 25}
    known |= dict.fromkeys(["DFF", "T10Y2Y", "10Y spread", "2024", "Date", "2Y-10Y"])
    assert {heading: tenor(heading) for heading in known} == known


@settings(derandomize=True, deadline=None)
@given(
    st.dates(datetime.date(1960, 1, 1), datetime.date(2059, 12, 31)),
    st.sampled_from(
        ["%Y%m%d", "%d/%m/%y", "%d %B %Y", "%b %d, %Y", "%a %d-%b-%y", "%Y-%m-%dT00:00:00Z", "%Y年%m月%d日"]
    ),
)
def test_any_date_in_any_spelling(date, spelling):
    assert readings(date.strftime(spelling))["dmy"] == date


@settings(derandomize=True, deadline=None)
@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]))
def test_any_amount_with_any_marks(cents, marks):
    assert parse_number(f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks)), marks[1]) == cents / 100
