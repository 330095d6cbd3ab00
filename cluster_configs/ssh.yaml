# Machines that you reach over ssh. Each needs rsync, and the same Python (3.11 or later) with venv.
# Set the addresses, the user and the key. See docs/clusters.md.
#
# After `ray down`, results (--out) and the MLflow store (~/.mixscale) are still on the head's disk.
cluster_name: mixscale

provider:
  type: local
  head_ip: HEAD_IP
  worker_ips: [WORKER_IP_1, WORKER_IP_2]

auth:
  ssh_user: YOUR_USER
  ssh_private_key: ~/.ssh/id_ed25519

# Every listed worker joins at once. With min_workers: 0, they join only when a long run asks.
upscaling_speed: 1.0
idle_timeout_minutes: 5

# Run `ray up` from the root of the checkout: these paths are relative to it.
file_mounts:
  ~/mixscale-source/mixscale: mixscale
  ~/mixscale-source/pyproject.toml: pyproject.toml
  ~/mixscale-source/README.md: README.md
  ~/mixscale-source/LICENSE: LICENSE
rsync_exclude: ["**/__pycache__"]

setup_commands:
  - test -d ~/mixscale-env || python3 -m venv ~/mixscale-env
  - ~/mixscale-env/bin/pip install --quiet ~/mixscale-source "ray[default]==2.61.0"
  - grep -q mixscale-env ~/.bashrc || echo 'export PATH=~/mixscale-env/bin:$PATH' >> ~/.bashrc

head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n $(ulimit -Hn);
    ray start --head --port=6379 --include-dashboard=false --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n $(ulimit -Hn); ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
