"""Rows, columns and titles that mean something other than they seem to: each is read rightly, or refused."""

import matplotlib as mpl
import numpy as np
import openpyxl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mlmc import InputError
from mlmc.plots.style import png_bytes
from mlmc.risk import Curves, DataWarning, Holdings, portfolio_risk, read_curves, read_holdings
from mlmc.risk.cashflows import cash_flows
from mlmc.risk.files.tenors import tenor
from mlmc.risk.history import history

DAYS = np.busday_offset("2019-01-07", np.arange(2400))
BOOK = "name,face,coupon,maturity,{}\nA,100,4,5,{}\nB,100,4,7,{}\n"


def table(*headings, above=""):
    return f"{above}Date,{','.join(headings)}\n2024-01-02,{','.join(str(2 + k) for k in range(len(headings)))}\n"


def rising(rows):
    """The rate rises by 0.1 bp each weekday, so that a change shows the time that it spans."""
    return Curves(DAYS[rows], [10], 1e-5 * np.asarray(rows)[:, None], kind="zero")


@pytest.mark.parametrize(
    ("rows", "changes", "period"),
    [
        (np.r_[0:500:5, 500:651], 150, 1),
        (np.r_[0:625:5, 625:751], 125, 1),
        (np.r_[0:200:2, 200:351], 150, 1),
        (np.r_[0:1000:10, 1000:1151], 150, 1),
        (np.r_[0:100, 100:2100:5, 2100:2251], 250, 1),
        (np.r_[0:750:5, 750:851], 150, 5),
    ],
)
def test_rows_of_another_frequency_are_left_out(rows, changes, period):
    with pytest.warns(DataWarning, match="Left out .* unusual span"):
        portfolio_risk(Holdings(1, 0, 10), rising(rows), method="historical")
    past = history(rising(rows), None, 250)
    assert (len(past.changes), past.period) == (changes, period)
    assert past.changes == pytest.approx(1e-5 * period)


def test_a_few_rows_a_week_are_not_days():
    past = history(rising(np.flatnonzero(np.arange(501) % 5 % 2 == 0)), None, 300)
    assert (len(past.changes), past.period) == (300, pytest.approx(5 / 3))


def test_holidays_are_kept_unless_there_are_too_many():
    closed = np.r_[np.arange("2019-04-29", "2019-05-07", dtype="datetime64[D]"), DAYS[[150, 152, 153]]]
    rows = np.flatnonzero(~np.isin(DAYS[:200], closed))
    past = history(rising(rows), None, 250)
    assert (len(past.changes), past.period, past.warnings) == (len(rows) - 1, 1, [])
    assert past.notes == [
        "Taken as holidays, and so as one day's change: 2019-04-26 to 2019-05-07.",
        "Tenors used: 10y.",
    ]
    holed = history(rising(np.flatnonzero(np.arange(300) % 15 < 10)), None, 250)
    assert "skip 95 weekdays in 199 changes" in holed.warnings[0]


@settings(derandomize=True, deadline=None)
@given(
    st.integers(0, 1500), st.integers(1, 60), st.sampled_from([1, 2, 4, 12]), st.sampled_from([0, -1e-3, 1e-3, 0.04])
)
@example(364, 5, 2, 0)  # 2024-12-30, for 2.5 years
@example(58, 20, 2, 0)  # 2024-02-28, for 10
def test_a_maturity_in_years_has_the_same_coupons_on_any_day(day, periods, frequency, extra):
    years = periods / frequency + extra
    flows = cash_flows(
        Holdings(100, 6, years, frequency=frequency), np.datetime64("2024-01-01") + np.timedelta64(day, "D")
    )
    count = periods + (extra > 0)
    assert flows.times == pytest.approx(years - np.arange(count)[::-1] / frequency, abs=5 / 365)
    assert flows.amounts.sum() == pytest.approx(100 + 6 * count / frequency)
    assert flows.accrued[0] == pytest.approx(6 * (count / frequency - years), abs=0.05 if extra else 0)


def test_codes_in_hundredths_of_a_year(save):
    curves = read_curves(save(table("ZC025YR", "ZC100YR", "ZC1000YR", "ZC3000YR")))
    assert (curves.tenors.tolist(), curves.kind) == ([0.25, 1, 10, 30], "zero")
    assert read_curves(save(table("003M", "01Y", "05Y", "10Y", "100Y"))).tenors.tolist() == [0.25, 1, 5, 10, 100]
    for headings in (("ZC025YR", "ZC050YR", "ZC100YR"), ("05Y", "1Y"), ("Y025", "Y050"), ("ZC100YR", "ZC1000YR")):
        with pytest.raises(InputError, match=r"ambiguous.*decimal point left out"):
            read_curves(save(table(*headings)))


@pytest.mark.parametrize(
    "cells",
    [
        ("L/S", "L", "S"),
        ("B/S", "B", "S"),
        ("Long or Short", "", "Sell short"),
        ("Position", "Long", "SHORT"),
        ("Direction", "1", "-1"),
        ("Short?", "N", "Y"),
    ],
)
def test_sides(save, cells):
    assert read_holdings(save(BOOK.format(*cells))).face.tolist() == [100, -100]


def test_sides_in_doubt_are_refused_and_ignored_columns_are_named(save):
    with pytest.raises(InputError, match=r"row 3, column 'side'.*long or short"):
        read_holdings(save(BOOK.format("side", "long", "borrowed")))
    with pytest.raises(InputError, match=r"'Way' seems to say.*name it 'side'"):
        read_holdings(save(BOOK.format("Way", "L", "S")))
    with pytest.raises(InputError, match="differ on which"):
        read_holdings(save(BOOK.format("side,L/S", "long,S", "long,L")))
    holdings = read_holdings(save(BOOK.format("Rating,L/S,Price", "B,L,99", "A,L,98")))
    assert holdings.notes[-1] == "file.csv: ignored the other columns ('Rating', 'Price')."


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("1Y", "2Y", above="Instantaneous forward curve\n"), "holds forward rates.*title"),
        (table("1Y forward rate", "2Y fwd"), "holds forward rates.*headings"),
        (table("1Y", "2Y", above="Series,Forward rate,Forward rate\n"), "holds forward rates"),
        (table("1Y", "2Y", above="Discount factors\n"), "holds discount factors"),
        (table("1Y", "2Y", above="Spot and forward rates\n"), "ambiguous.*--curves-kind zero"),
        ("Tenor,2024-01-02,2024-01-03\n2Y,3,3.1\n5Y,4,4.1\n", "tenors run down a column"),
        ("Date,Tenor,Forward,Rate\n2024-01-02,2Y,forward,3\n", "holds forward rates"),
    ],
)
def test_tables_that_are_no_curves(save, text, message):
    with pytest.raises(InputError, match=message):
        read_curves(save(text))


def test_the_name_of_a_sheet_says_what_it_holds(tmp_path):
    book = openpyxl.Workbook()
    for name in ("2. fwd curve", "4. spot curve"):
        sheet = book.create_sheet(name)
        for row in (["years:", 0.5, 1], ["2024-01-02", 3, 4]):
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    assert read_curves(tmp_path / "book.xlsx", sheet="4. spot curve").kind == "zero"
    with pytest.raises(InputError, match=r"forward rates.*sheet's name"):
        read_curves(tmp_path / "book.xlsx", sheet="2. fwd curve", kind="par")


@pytest.mark.parametrize(
    ("title", "kind", "other"),
    [
        ("Term structure of interest rates (Svensson)", "zero", "par"),
        ("Zinsstrukturkurve (Svensson-Methode)", "zero", "par"),
        ("Yields with annual coupons from the Svensson term structure", "par", "zero"),
        ("Term structure. Gaps are carried forward; no forward-looking statement", "par", "zero"),
    ],
)
def test_a_kind_that_is_assumed_names_the_option(save, title, kind, other):
    path = save(table("1Y", "2Y", above=f"{title}\n"))
    assert read_curves(path).kind == kind
    assert f"--curves-kind {other}" in " ".join(read_curves(path).notes)
    assert read_curves(path, kind=other).kind == other


@pytest.mark.parametrize(
    "text",
    [
        table("2 year bond", "10 year bond", "10 year indexed bond"),
        table("2Y", "10Y", "30Y TIPS"),
        table("2Y", "10Y", "10Y", above="Type,Nominal,Nominal,Inflation-linked\n"),
        table("2Y", "10Y", "5Y", above="Type,Spot,Spot,Forward\n"),
        table("BD.2YR.YLD", "BD.10YR.YLD", "AVG.5YTO10Y.AVG"),
    ],
)
def test_other_series_beside_a_curve_are_ignored(save, text):
    curves = read_curves(save(text))
    assert (curves.tenors.tolist(), curves.yields.tolist()) == ([2, 10], [[0.02, 0.03]])
    assert "ignored the columns" in " ".join(curves.notes)


def test_a_curve_of_real_yields_is_said_to_be_one(save):
    for text in (table("5Y TIPS", "10Y TIPS"), table("5Y", "10Y", above="Real spot curve\n")):
        assert "inflation-linked" in " ".join(read_curves(save(text)).warnings)


def test_ranges_and_pairs_of_terms():
    known = {"Spot rate, 1-year 6-month maturity (YC.SR_1Y6M)": 1.5, "2 years and 3 months": 2.25, "SR_10Y3M": 10.25}
    known |= {"H.15 - 10 year": 10, "USGG10YR Index": 10}
    known |= dict.fromkeys(["1YTO3Y", "1-3 year", "3 to 5 years", "over 10 years", "10Y+", "10+ years", ">10Y"])
    known |= dict.fromkeys(["T10Y3M", "10Y-3M", "5Y5Y", "EUR 5y5y"])
    assert {heading: tenor(heading) for heading in known} == known


def test_cash_and_money_market_rows_with_dashes(save):
    text = (
        "Symbol,Description,Quantity,Market Value,Coupon,Maturity,Type\n"
        "X,Note,1000,975,4.25,2034-11-15,Bond\n"
        'Cash & Cash Investments,--,--,"$5,000",--,--,--\n'
        "Y,Liquidity fund,3,300,4.4,-,Money Market\n"
        "Z,Treasury bill,200,198,--,2025-03-20,Money Market\n"
        "Futures cash,--,--,--,--,--,--\n"
        "Money market total,--,203,498,--,--,--\n"
        "Account Total,--,1203,6473,--,--,--\n"
    )
    h = read_holdings(save(text))
    assert (h.face.tolist(), h.coupon.tolist()) == ([1000, 5000, 300, 200], [4.25, 0, 0, 0])
    assert list(map(str, h.maturity)) == ["2034-11-15", "0.0", "0.0", "2025-03-20"]
    assert all(part in " ".join(h.notes) for part in ("market value (rows 3, 4)", "without an amount (6)"))
    for row, column in (("W,Note,5,5,--,2030-01-01,Bond", "Coupon"), ("W,Note,5,5,4,--,Bond", "Maturity")):
        with pytest.raises(InputError, match=f"row 9, column '{column}'"):
            read_holdings(save(text + row))


@pytest.mark.filterwarnings("error:Glyph")
def test_a_name_that_the_font_lacks_is_drawn_as_its_row():
    holdings = Holdings([2, 1], 4, 10, name=["日本国債", "Trésor ОФЗ"], currency="円")
    with mpl.rc_context({"font.family": "DejaVu Sans"}):
        figure = portfolio_risk(holdings, rising(np.arange(30)), method="historical").plot()
        assert png_bytes(figure).startswith(b"\x89PNG")
    assert [text.get_text() for text in figure.axes[3].get_yticklabels()] == ["row 1", "2: Trésor ОФЗ"]
