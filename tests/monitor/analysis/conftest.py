import csv

import pytest


@pytest.fixture(scope="session")
def rows():
    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text

    def rows(path):
        with path.open(newline="") as file:
            return [{key: cell(text) for key, text in row.items()} for row in csv.DictReader(file)]

    return rows
