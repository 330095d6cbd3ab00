"""Run simulation studies on a Ray cluster, or on this machine if there is none.

    ray submit cluster.yaml pipelines/replicate.py -- all --out s3://bucket/studies

It takes the arguments of `mixscale replicate`, and joins the Ray cluster that it finds.
"""

from mixscale.cli.submit import submit

if __name__ == "__main__":
    submit("replicate")
