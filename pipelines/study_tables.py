"""Print a finished study's means as a Markdown table, as the replication pages have them."""

from pathlib import Path

import pandas as pd
import typer

from mixscale.studies.summary import markdown_table


def main(folder: Path, metric: str = "ari") -> None:
    """Published figures are in brackets, and a dagger marks a difference of over three S.E."""
    summary = pd.read_csv(folder / "summary.csv", dtype={"design": str, "method": str})
    print(markdown_table(summary[summary["metric"] == metric]))


if __name__ == "__main__":
    typer.run(main)
