"""Run simulation studies on a Ray cluster, or on this machine if there is none.

    ray submit cluster.yaml pipelines/replicate.py
    ray submit cluster.yaml pipelines/replicate.py -- all --out s3://bucket/studies

It takes the arguments of `mixscale replicate`, and joins the Ray cluster that it finds. With no
study named, it runs `papers`: a short replication of all five papers, which ends with a scoreboard.
"""

from mixscale.cli.submit import submit

if __name__ == "__main__":
    submit("replicate", studies=["papers"])
