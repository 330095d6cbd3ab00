"""Fit a grid of parameters on a Ray cluster, or on this machine if there is none.

    ray submit cluster.yaml pipelines/grid.py -- s3://bucket/table --method midacc --out grid

It takes the arguments of `mixscale grid`, and joins the Ray cluster that it finds.
"""

from mixscale.cli.submit import submit

if __name__ == "__main__":
    submit("grid")
