# From the root of the checkout:
#   docker build -f cluster_configs/kuberay/Dockerfile -t YOUR_REGISTRY/mixscale:latest .
FROM rayproject/ray:2.61.0-py311
COPY --chown=ray pyproject.toml README.md LICENSE mixscale-source/
COPY --chown=ray mixscale mixscale-source/mixscale
RUN pip install --no-cache-dir ./mixscale-source "ray[default]==2.61.0" s3fs gcsfs
COPY --chown=ray pipelines pipelines
