"""Files that would give a wrong value or VaR if they were taken as they seem: each is read rightly, or warned of."""

import datetime
import io
import json
import math
import re
import sys
import warnings

import numpy as np
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from mlmc import InputError
from mlmc.cli import main
from mlmc.risk import Curves, DataWarning, Holdings, example, portfolio_risk, read_curves, read_holdings
from mlmc.risk.cashflows import cash_flows
from mlmc.risk.files.dates import readings

BOOK, CURVES = example()
AS_OF = np.datetime64("2024-12-31")
FLAT = Curves(CURVES.dates, [1, 10], np.tile(CURVES.yields[:, 7:8] - CURVES.yields[-1, 7] + 0.04, 2), kind="zero")


def valued(holdings=BOOK, curves=FLAT, **options):
    """Every warning of the result must also be raised."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        risk = portfolio_risk(holdings, curves, method="historical", **options)
    assert tuple(str(warning.message) for warning in caught) == risk.warnings
    return risk


def discount(date):
    return math.exp(-0.04 * (np.datetime64(date) - AS_OF).astype(int) / 365.25)


@pytest.mark.parametrize(
    ("row", "value"),
    [
        ("TREASURY BILL,Cash,100,0,2025-06-26", 100 * discount("2025-06-26")),
        ("Cash Management Bill,Cash,100,-,2025-02-06", 100 * discount("2025-02-06")),
        ("Acme CP,Cash,100,,2025-03-20", 100 * discount("2025-03-20")),
        ("T-Bill,,100,,2025-03-20", 100 * discount("2025-03-20")),
        ("Strip 2040,Bond,100,N/A,2040-02-15", 100 * discount("2040-02-15")),
        ("TREASURY NOTE,Cash,100,4,2025-03-31", 102 * discount("2025-03-31")),
        ("Cash America,Bond,100,4,2025-03-31", 102 * discount("2025-03-31")),
        ("USD CASH,Cash,100,0.5,2025-01-02", 100),
        ("Deposit,Cash,100,,on demand", 100),
        ("Treasury Bill Money Market Fund,Cash,100,4.4,-", 100),
    ],
)
def test_cash_and_bills_are_told_apart(save, row, value):
    risk = valued(read_holdings(save(f"name,asset class,face,coupon,maturity\n{row}")))
    assert (risk.value, risk.var > 0, risk.warnings) == (pytest.approx(value), value != 100, ())


@pytest.mark.parametrize(
    ("row", "column"),
    [
        ("Note,Cash,1,,2026-01-15", "coupon"),
        ("Acme,,1,,2026-01-15", "coupon"),
        ("Treasury bill,Cash,1,0,-", "maturity"),
    ],
)
def test_a_security_with_a_gap_is_refused(save, row, column):
    with pytest.raises(InputError, match=f"row 2, column '{column}'"):
        read_holdings(save(f"name,asset class,face,coupon,maturity\n{row}"))


@pytest.mark.parametrize(
    ("name", "heading", "plain", "other", "kind"),
    [
        ("TREASURY (CPI) NOTE", "x", "", "", "inflation-linked"),
        ("1¼% Index-linked Treasury Gilt", "x", "", "", "inflation-linked"),
        ("OAT€i 2036", "x", "", "", "inflation-linked"),
        ("B", "Index ratio", "1.0", "1.2345", "inflation-linked"),
        ("B", "Coupon type", "Fixed", "FLOATING", "floating"),
        ("Bank SOFR+45", "x", "", "", "floating"),
        ("B", "Next reset date", "-", "2025-01-31", "floating"),
        ("B", "Callable", "N", "Y", "callable"),
        ("B", "Yield to Call (%)", "-", "5.1", "callable"),
        ("B", "Features", "Non-callable", "Callable at par", "callable"),
        ("B", "Sector", "Treasury", "MBS Pass-Through", "amortising"),
        ("10Y note future", "x", "", "", "derivative"),
        ("Treasury bill", "x", "", "", "have a coupon"),
    ],
)
def test_what_is_no_plain_bond_is_named(save, name, heading, plain, other, kind):
    text = f"name,face,coupon,maturity,{heading}\nTipsy Tabs,100,4,5,{plain}\n{name},100,4,7,{other}\nFutures cash,5,,,"
    (warning,) = valued(read_holdings(save(text))).warnings
    assert kind in warning
    assert re.findall(r"row \d", warning) == ["row 3"]


def test_a_bond_is_in_its_own_currency_and_not_the_funds(save):
    text = "face,coupon,maturity,Currency,Market Currency\n1,4,5,USD,ＵＳＤ\n1,4,5,USD,eur."
    assert read_holdings(save(text)).currency == ["USD", "EUR"]


def test_stated_market_values(save):
    def said(*stated):
        rows = zip(
            ("1e6,8,2025-01-15", "-1e6,0,2034-12-31", "1e6,0,2044-12-31", "5,4,2020-01-01"), (*stated, 5), strict=True
        )
        text = "face,coupon,maturity,market value\n" + "\n".join(f"{bond},{value}" for bond, value in rows)
        return " ".join(valued(read_holdings(save(text))).warnings[: -1 if "x" in stated else None])

    dirty, short, long = 1.04e6 * discount("2025-01-15"), 1e6 * discount("2034-12-31"), 1e6 * discount("2044-12-31")
    for agreeing in ((dirty, -short, long), (dirty - 4e4 * 169 / 184, short, 1.005 * long), ("", "-", long)):
        assert "market value" not in said(*agreeing)
    assert re.search(r"By holding, row 4 is 25\.0% above\. ", said(dirty, -short, 0.8 * long))
    assert re.search(r"0\.0% .*row 3 .*below", said(dirty, -short + 5e4, long - 5e4))  # The gaps cancel in the total.
    only_in_total = said("", "", long / 1.03)
    assert "3.0% above the stated market value" in only_in_total
    assert "By holding" not in only_in_total
    assert "cannot be read in column 'market value' (row 2)" in said("x", "", "")


@pytest.mark.parametrize(
    "text",
    [
        'Fund Holdings as of,"Sep 16, 2024"\nInception Date,"Jul 22, 2002"\n\nface,coupon,maturity\n1,4,5',
        "Positions as at 16/09/2024 (unaudited)\nface,coupon,maturity\n1,4,5",
        "Valuation date: 16 September 2024\nface,coupon,maturity\n1,4,5",
        "face,coupon,maturity\n1,4,5\nAll data as of 2024-09-16.",
        "As Of Date,face,coupon,maturity\n2024-09-16,1,4,5\n2024-09-16,1,4,6",
    ],
)
def test_the_holdings_own_date(save, text):
    holdings = read_holdings(save(text))
    (warning,) = valued(holdings).warnings
    assert re.search("as of 2024-09-16.*valued on 2024-12-31.*--as-of 2024-09-16", warning)
    assert not valued(holdings, as_of="2024-09-16").warnings
    assert "as of 2024-09-16" in " ".join(valued(holdings, as_of="2024-10-01").notes)


def test_own_dates_that_are_unclear_or_fall_on_a_weekend(save):
    assert (
        "several dates"
        in read_holdings(save("as of,face,coupon,maturity\n2024-09-16,1,4,5\n2024-09-17,1,4,5")).warnings[0]
    )
    assert "--date-order" in read_holdings(save("As of 03/04/2024\nface,coupon,maturity\n1,4,5")).warnings[0]
    assert str(read_holdings(save("As of 03/04/2024\nface,coupon,maturity\n1,4,01/13/2030")).as_of) == "2024-03-04"
    to_friday = Curves(CURVES.dates[:-2], CURVES.tenors, CURVES.yields[:-2])
    assert not valued(Holdings(1, 4, 5, as_of="2024-12-29"), to_friday).warnings
    assert "add curves" in valued(Holdings(1, 4, 5, as_of="2024-12-30"), to_friday).warnings[0]


@pytest.mark.parametrize("thin", [1, 3])
def test_a_thin_last_curve(thin):
    yields = CURVES.yields.copy()
    yields[-thin:, -2:] = np.nan
    curves = Curves(CURVES.dates, CURVES.tenors, yields)
    (warning,) = valued(curves=curves).warnings
    assert re.search(f"2024-12-31 lacks the tenors 20y, 30y.*--as-of {CURVES.dates[-thin - 1]}", warning)
    assert not valued(curves=curves, as_of=CURVES.dates[-thin - 1]).warnings


@pytest.mark.parametrize(
    ("shift", "cells"), [(0, np.s_[99]), (-0.0445, np.s_[99]), (0, np.s_[-1]), (-0.03, np.s_[99, 4])]
)
def test_zeros_that_stand_for_missing_yields(shift, cells):
    results = []
    for filler in (0.0, np.nan):
        yields = CURVES.yields + shift + 1e-7
        yields[cells] = filler
        results.append(valued(curves=Curves(CURVES.dates, CURVES.tenors, yields)))
    zeroed, missing = results
    assert (zeroed.value, zeroed.losses.tolist()) == (missing.value, missing.losses.tolist())
    assert str(CURVES.dates[np.ravel(cells)[0]]) in zeroed.warnings[0]
    assert not missing.warnings


def test_true_zeros_are_kept():
    bills = np.tile([[1e-4, 2e-4], [0, 0]], (10, 1))
    assert not valued(curves=Curves(CURVES.dates[-20:], [1 / 12, 0.25], bills)).warnings
    crossing = (CURVES.yields - CURVES.yields[100, 7]).round(4)
    assert (crossing == 0).any()
    assert not valued(curves=Curves(CURVES.dates, CURVES.tenors, crossing)).warnings


def curves_text(title="", rates="2,3"):
    return f"{title}\nDate,2Y,10Y\n" + "".join(f"{date},{rates}\n" for date in CURVES.dates[-12:])


@pytest.mark.parametrize(
    ("title", "frequency"),
    [
        ("Par yields (annual coupons)", 1),
        ("Renditen mit jährlichen Kuponzahlungen", 1),
        ("Coupon frequency: quarterly", 4),
        ("Par yields with semi-annual coupons", 2),
        ("Annual report; percent per annum; quarterly data", 2),
    ],
)
def test_a_par_bond_with_the_curves_coupons_is_worth_par(save, title, frequency):
    path, bond = save(curves_text(title)), Holdings(1e6, 3, 10, frequency=frequency)
    assert valued(bond, read_curves(path)).value == pytest.approx(1e6, abs=100)
    assert valued(bond, read_curves(path, frequency=12)).value != pytest.approx(1e6, abs=500)


def test_zero_rates_that_are_compounded_annually(save):
    curves = read_curves(save(curves_text("Zero rates (annually compounded)")))
    assert valued(Holdings(1, 0, 12), curves).value == pytest.approx(1.03**-12)


@pytest.mark.parametrize(
    ("start", "first", "coupons", "accrued"),
    [
        ("2024-11-15", "2025-02-15", [92 / 184, 1, 1], 46 / 184),
        ("2024-11-15", "", [92 / 184, 1, 1], 46 / 184),
        ("2024-11-15", "2025-08-15", [1 + 92 / 184, 1], 46 / 184),
        ("2024-07-15", "2025-02-17", [1 + 31 / 182, 1, 1], 31 / 182 + 138 / 184),
        ("2025-03-15", "", [153 / 181, 1], 0),
        ("2024-08-15", "2025-02-15", [1, 1, 1], 138 / 184),
        ("1/20/98", "8/15/98", [1, 1, 1], 138 / 184),
    ],
)
def test_short_and_long_first_coupons(save, start, first, coupons, accrued):
    text = f"face,coupon,maturity,dated date,first coupon date\n100,2,2026-02-15,{start},{first}\n100,2,2026-02-15,,"
    flows = cash_flows(read_holdings(save(text)), AS_OF)
    odd, regular = flows.amounts.toarray() - [0, 0, 100]
    assert odd == pytest.approx([0] * (3 - len(coupons)) + coupons)
    assert (regular.tolist(), flows.warnings) == ([1, 1, 1], [])
    assert flows.accrued == pytest.approx([accrued, 138 / 184])


@given(st.integers(-400, 400), st.sampled_from([1, 2, 4, 12]))
def test_a_new_bond_pays_for_the_time_that_it_runs(days, frequency):
    start, due = AS_OF + np.timedelta64(days, "D"), np.datetime64("2030-05-31")
    flows = cash_flows(Holdings(100, 1, due, frequency=frequency, accrual_start=start), AS_OF)
    unpaid = flows.amounts.sum() - 100 - flows.accrued[0]
    assert unpaid == pytest.approx((due - max(start, AS_OF)).astype(int) / 365.25, abs=0.01)


def test_first_coupons_that_cannot_be_worked_out():
    for dates in ({"first_coupon": "2025-02-15"}, {"accrual_start": "2024-11-15", "first_coupon": "2025-04-01"}):
        assert "first coupon may be valued wrongly" in valued(Holdings(1, 4, "2030-02-15", **dates)).warnings[0]
    with pytest.raises(InputError, match=r"holding 1: .*out of order"):
        valued(Holdings(1, 4, "2030-02-15", accrual_start="2031-01-01"))


@pytest.mark.parametrize(
    ("row", "since"),
    [
        ("A,2030-01-07,,2024-12-27", "2024-12-27"),
        ("A,2030-01-07,GBP,", "2024-12-27"),
        ("4% Treasury Gilt,2030-01-07,,2024-06-27", "2024-12-27"),
        ("A,2030-01-07,USD,", None),
        ("A,2030-01-07,GBP,2025-01-02", None),
        ("A,2030-01-22,GBP,", None),
    ],
)
def test_an_ex_dividend_period(save, row, since):
    said = valued(read_holdings(save(f"name,maturity,currency,ex-dividend date,face,coupon\n{row},1e6,4"))).warnings
    assert [f"20,000, ex-dividend from {since}" in warning for warning in said] == [True] * bool(since)


def test_japanese_text_and_era_dates(save):
    text = "金利,,(単位 : %)\n基準日,1年,10年\nS64.1.6,3.8,4.8\nH1.1.9,3.9,4.9\nH31.4.26,-0.1,-\nR1.5.7,-0.2,0.1\n"
    curves = read_curves(save(text.encode("cp932")))
    assert curves.dates.astype(str).tolist() == ["1989-01-06", "1989-01-09", "2019-04-26", "2019-05-07"]
    assert (curves.tenors.tolist(), curves.yields[-1].tolist()) == ([1, 10], [-0.002, 0.001])
    assert readings("令和元年5月7日")["dmy"] == datetime.date(2019, 5, 7)


def test_a_file_with_par_zero_and_forward_columns(save):
    key = "Series,Mnemonic\nPar yield,SVENPYXX\nOne-year forward rate,SVEN1FXX\n\n"
    path = save(f"{key}Date,BETA0,SVEN1F01,SVENF02,SVENPY02,SVENPY10,SVENY02,SVENY10,TAU1\n2024-01-02,9,9,9,2,3,4,5,9")
    for kind, yields in ((None, [0.02, 0.03]), ("par", [0.02, 0.03]), ("zero", [0.04, 0.05])):
        curves = read_curves(path, kind=kind)
        assert (curves.kind, curves.yields.tolist(), curves.warnings) == (kind or "par", [yields], ())
    path = save(f"{key}Date,BETA0,SVENY02,SVENY10,TAU1\n2024-01-02,9,4,5,9")
    assert (read_curves(path).kind, read_curves(path).tenors.tolist()) == ("zero", [2, 10])
    assert "are zero rates by its headings" in read_curves(path, kind="par").warnings[0]
    with pytest.raises(InputError, match="names the tenors"):
        read_curves(save(f"{key}Date,BETA0,TAU1\n2024-01-02,9,9"))


@pytest.mark.parametrize(
    ("header", "row", "kind"),
    [
        ("Date,Tenor,Yield", "{0},{1}Y,{2}", "par"),
        ("Maturity (years);Zero rate;Date", "{1};{2};{0}", "zero"),
        ("series,date,value", "DGS{1},{0},{2}", "par"),
        ("Source: a bank\nterm (months),date,rate", "{3},{0},{2}", "par"),
        (
            "KEY,TIME_FORMAT,TIME_PERIOD,OBS_VALUE",
            "YC.SR_{1}Y,P1D,{0},{2}\nYC.IF_{1}Y,P1D,{0},9\nYC.BETA0,P1D,{0},8",
            "zero",
        ),
    ],
)
def test_a_row_for_each_date_and_tenor(save, header, row, kind):
    quotes = [("2024-01-03", 10, 4), ("2024-01-02", 10, 3), ("2024-01-02", 2, 2), ("2024-01-02", 2, 2)]
    curves = read_curves(save("\n".join([header, *(row.format(*quote, 12 * quote[1]) for quote in quotes)])))
    assert (curves.kind, curves.tenors.tolist(), str(curves.dates[0])) == (kind, [2, 10], "2024-01-02")
    np.testing.assert_array_equal(curves.yields, [[0.02, 0.03], [np.nan, 0.04]])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2024-01-02,5Y,x", "row 4, column 'Yield': 'x' is not a number"),
        ("2024-01-02,2Y,5", "row 4.*differs from row 2"),
        ("2024-01-02,,5", "row 4, column 'Tenor'"),
        ("2024-13-32,2Y,5", "row 4, column 'Date'"),
    ],
)
def test_errors_in_a_long_table_name_its_own_rows(save, row, message):
    with pytest.raises(InputError, match=message):
        read_curves(save(f"Date,Tenor,Yield\n2024-01-02,2Y,3\n2024-01-02,10Y,4\n{row}"))


@pytest.mark.parametrize("from_1904", [False, True])
def test_an_old_workbook(tmp_path, from_1904):
    book, path = xlwt.Workbook(), tmp_path / "book.xls"
    book.dates_1904 = from_1904
    sheet = book.add_sheet("book")
    cells = [("Trésor", "General"), (1250.5, "#,##0"), (0.04125, "0.00%"), (datetime.date(2034, 12, 31), "dd/mm/yy")]
    for column, (heading, (value, style)) in enumerate(zip(("name", "face", "coupon", "maturity"), cells, strict=True)):
        sheet.write(0, column, heading)
        sheet.write(1, column, value, xlwt.easyxf(num_format_str=style))
    book.save(path)
    h = read_holdings(path)
    assert (h.name[0], h.face[0], h.coupon[0], str(h.maturity[0])) == ("Trésor", 1250.5, 4.125, "2034-12-31")


def test_formulas_without_stored_values(save, workbook):
    header, empty = ["name", "face", "coupon", "maturity", "note"], rb"<v ?/>|<v></v>"
    for stored in (b"<v/>", b"<v>0</v>"):
        with pytest.raises(InputError, match=r"row 2, column 'face'.*no stored value"):
            read_holdings(save(workbook(header, ["A", "=2*50", 4, 5], swap=(empty, stored))))
    assert read_holdings(save(workbook(header, ["A", "=2*50", 4, 5], swap=(empty, b"<v>100</v>")))).face == [100]
    assert read_holdings(save(workbook(header, ["A", 100, 4, 5, "=B2"], ["Total", "=SUM(B2:B2)"]))).face == [100]
    for row in (["2024-01-03", "=B2"], ["=A2+1", 4]):
        with pytest.raises(InputError, match=r"row 3.*no stored value"):
            read_curves(save(workbook(["Date", "2Y"], ["2024-01-02", 4], row)))


def test_dv01_is_what_a_basis_point_costs():
    def value(bump):
        return valued(curves=Curves(CURVES.dates, CURVES.tenors, CURVES.yields + bump, kind="zero")).value

    risk = valued(curves=Curves(CURVES.dates, CURVES.tenors, CURVES.yields, kind="zero"))
    slopes = [(value(-1e-6 * unit) - value(1e-6 * unit)) * 50 for unit in np.eye(len(CURVES.tenors))]
    assert risk.to_dict()["dv01_by_tenor"] == pytest.approx(slopes, rel=1e-6, abs=1e-6)
    assert risk.to_dict()["dv01"] == pytest.approx((value(-1e-6) - value(1e-6)) * 50)
    assert sum(position.dv01 for position in risk.holdings) == pytest.approx(risk.dv01)
    assert risk.holdings[3].dv01 < risk.holdings[7].dv01 == 0
    assert f"DV01 is {risk.dv01:,.0f}" in str(risk)


def test_a_console_that_cannot_encode_a_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mlmc.cli.var._write", lambda *arguments: {})  # Drawing the figure is slow.
    (tmp_path / "国.csv").write_text("name,face,coupon,maturity\n国債,1,4,5\n国 FRN,1,4,5", encoding="utf-8")
    (tmp_path / "c.csv").write_text(curves_text())
    (tmp_path / "m.py").write_text(
        "def λ(level, n, rng):\n    print('λ')\n    return [1.0] * n, [0.0] * n", encoding="utf-8"
    )

    def printed(line):
        streams = [io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True) for _ in range(2)]
        monkeypatch.setattr(sys, "stdout", streams[0])
        monkeypatch.setattr(sys, "stderr", streams[1])
        assert main(line.split()) == 0
        return [stream.buffer.getvalue().decode("cp1252") for stream in streams]

    assert all("\\u56fd" in text for text in printed("var 国.csv --curves c.csv --method historical"))
    assert (
        json.loads(printed("var 国.csv --curves c.csv --method historical --json")[0])["holdings"][0]["name"] == "国債"
    )
    assert "m.py:\\u03bb" in printed("price m.py:λ --samples 100 --workers 1")[0]
