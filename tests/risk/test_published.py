"""Files from outside the project, against an independent valuation. The tests skip where the files are absent."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from mlmc import InputError
from mlmc.risk import DataWarning, portfolio_risk, read_curves, read_holdings

TREASURY = "../data/treasury-2024.csv"


@pytest.fixture
def data():
    folders = [parent / "shared/data" for parent in Path(__file__).resolve().parents]
    return next((folder for folder in folders if folder.is_dir()), None) or pytest.skip("the files are absent")


def valued(holdings, curves, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return portfolio_risk(holdings, curves, method="delta-normal", **options)


@pytest.mark.parametrize(
    ("holdings", "curves", "options", "value", "var", "warning"),
    [
        ("bills-as-cash.csv", TREASURY, {}, 99_428_000, 10_930, None),
        ("market-value-differs.csv", TREASURY, {}, 4_753_827, None, r"8\.1% above the stated market value"),
        ("linked-and-floating.csv", TREASURY, {}, None, None, r"inflation-linked.*: row 3 \(.*floating.*: row 4 \("),
        ("book.csv", "thin-last-row.csv", {}, None, None, "2024-12-31 lacks the tenors 1y, .*30y.*--as-of 2024-12-30"),
        ("book.csv", "thin-last-row.csv", {"as_of": "2024-12-30"}, 2_458_600, 20_790, None),
        ("book.csv", "zero-holiday-row.csv", {}, 2_455_700, 20_390, "2024-12-25"),
        ("book-yen.csv", "zero-holiday-row-low-yields.csv", {}, 151_593_000, 198_400, "2020-11-23"),
        ("book-euro.csv", "annual-par-curve.csv", {}, pytest.approx(1e6, abs=300), 7_900, None),
        ("dated-holdings.csv", TREASURY, {}, None, None, "2024-09-16.*2024-12-31.*--as-of"),
        ("dated-holdings.csv", TREASURY, {"as_of": "2024-09-16"}, 2_082_000, 33_440, None),
        ("book-yen.csv", "japan-era-dates.csv", {}, 151_878_000, 413_100, None),
        ("book.csv", "fed-fitted-curve.csv", {"kind": "zero"}, 2_420_100, pytest.approx(17_550, rel=0.01), None),
        ("book.csv", "fed-zero-yields-only.csv", {}, 2_420_100, pytest.approx(17_550, rel=0.01), None),
        ("bill-empty-coupon.csv", TREASURY, {}, 2_961_500, 6_020, None),
        ("book-euro.csv", "long-format.csv", {}, 1_079_300, 10_350, None),
        ("book.csv", "old-workbook.xls", {}, pytest.approx(2_504_000, rel=0.003), 15_690, None),
        ("odd-first-coupon.csv", TREASURY, {}, 998_940, 10_690, None),
        ("gilt-ex-dividend.csv", "gilt-curve.csv", {}, None, None, "21,250, ex-dividend from 2024-11-28"),
    ],
)
def test_files_that_mislead(data, holdings, curves, options, value, var, warning):
    cases = data.parent / "cases"
    curves = read_curves(cases / curves, kind=options.get("kind"))
    risk = valued(read_holdings(cases / holdings), curves, as_of=options.get("as_of"))
    for found, right, tolerance in ((risk.value, value, 0.001), (risk.var, var, 0.05)):
        assert right is None or found == (pytest.approx(right, rel=tolerance) if isinstance(right, int) else right)
    assert re.search(warning, " ".join(risk.warnings)) if warning else not risk.warnings


def test_japans_own_file_and_a_row_for_each_date_and_tenor(data, save):
    japan, ecb = read_curves(data / "jgbcm-2018-2019.csv"), read_curves(data / "ecb-long-2024.csv")
    assert (japan.yields.shape, str(japan.dates[-1])) == ((303, 15), "2019-12-30")
    assert japan.yields[-1, 9] == pytest.approx(-0.00015)
    assert "2019-04-26 2019-05-07" in " ".join(japan.dates.astype(str))
    assert (ecb.yields.shape, ecb.tenors.tolist(), ecb.kind) == ((129, 1), [5], "zero")
    zero = read_holdings(save("face,coupon,maturity\n1000000,0,2029-12-30"))
    assert valued(zero, ecb).value == pytest.approx(898_987, rel=1e-4)


def test_published_curves(data):
    treasury, late, fed, fred, japan = (
        read_curves(data / f"{name}.csv")
        for name in ("treasury-2024", "treasury-2022", "fed-h15-2015-2016", "fred-monthly", "japan-2019-2020")
    )
    assert [c.yields.shape for c in (treasury, late, fed, japan)] == [(250, 13), (249, 13), (501, 11), (484, 15)]
    assert (str(treasury.dates[-1]), treasury.tenors[10], treasury.yields[-1, 10]) == ("2024-12-31", 10, 0.0458)
    assert np.isnan(late.yields).sum() == np.isnan(late.yields[:, 3]).sum() == 199
    assert fred.tenors.tolist() == [0.25, 5, 10]
    assert (str(japan.dates[-1]), japan.yields[-1, 0]) == ("2020-12-30", pytest.approx(-0.00119))
    with pytest.raises(InputError, match="4w stands twice"):
        read_curves(data / "treasury-bill-rates.csv")


def test_published_figures(save, data):
    note = read_holdings(save("face,coupon,maturity\n1000000,4.58,2034-12-31"))
    risk = portfolio_risk(note, read_curves(data / "treasury-2024.csv"), method="delta-normal")
    assert (risk.value, risk.var) == (pytest.approx(1_000_092, rel=1e-4), pytest.approx(10_645, rel=0.005))
    assert portfolio_risk(note, read_curves(data / "fred-monthly.csv"), method="historical").horizon_days == 21
    fund, fed = read_holdings(data / "ibtm-holdings-2016-08-04.csv"), read_curves(data / "fed-h15-2015-2016.csv")
    with pytest.warns(DataWarning, match=r"row 20 \(GBP CASH\)"):
        risk = portfolio_risk(fund, fed, as_of="2016-08-04", method="delta-normal")
    assert (risk.observations, risk.holdings[17].value) == (250, 1_336_940)
    assert sum(bond.value for bond in risk.holdings[:17]) == pytest.approx(2632.8e6, rel=1e-4)
    assert risk.var == pytest.approx(22.35e6, rel=0.005)
    assert len(risk.warnings) == 1  # The fund's own market values agree with ours.
