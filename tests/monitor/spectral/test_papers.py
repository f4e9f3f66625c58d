"""The published figures, through the code of benchmarks/papers.py."""

import pytest
from pytest import approx

from benchmarks import papers


@pytest.mark.parametrize(("paper", "checked"), [("veceric", 6), ("lahdeniemi", 1), ("bohm", 15)])
def test_what_should_reproduce_does(paper, checked):
    figures = [figure for figure in papers.PAPERS[paper]() if figure.tolerance is not None]
    assert len(figures) == checked
    assert [figure for figure in figures if figure.missed] == []


def test_lahdeniemis_table_1_gives_our_own_figures_not_the_papers():
    *_, rainflow, dirlik = papers.lahdeniemi()
    assert (rainflow.ours, dirlik.ours) == approx((5.97e4, 5.81e4), abs=50)


def test_one_row_of_matijevics_table_on_short_signals():
    figures = list(papers.matijevic(rows=[("lower", 10_000)], samples=2**16))
    assert len(figures) == 7
    assert [figure for figure in figures if figure.missed] == []


@pytest.mark.parametrize(("ours", "status"), [(103, 0), (105, 1), (float("nan"), 1)])
def test_the_command_fails_on_a_miss(monkeypatch, capsys, ours, status):
    monkeypatch.setitem(papers.PAPERS, "bohm", lambda: [papers.Figure("life", 100, ours, 4)])
    assert papers.main(["--paper", "bohm"]) == status
    assert ("MISSED" in capsys.readouterr().out) == bool(status)
