# Machines that you reach over ssh. Each needs rsync, and the same Python (3.11 or later) with venv.
# Set the addresses, the user and the key. See docs/deployment.md.
#
# After `ray down`, results (--out) and the MLflow store (~/.mixscale) are still on the head's disk.
cluster_name: mixscale

provider:
  type: local
  head_ip: HEAD_IP
  worker_ips: [WORKER_IP_1, WORKER_IP_2]

auth:
  ssh_user: YOUR_USER
  # Ray copies this key to the head, which logs in to the workers with it. So make one for the
  # cluster alone: ssh-keygen -t ed25519 -N '' -f ~/.ssh/mixscale, then ssh-copy-id to each machine.
  ssh_private_key: ~/.ssh/mixscale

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

# For buckets, install mixscale-source[s3] or mixscale-source[gcs].
setup_commands:
  - test -d ~/mixscale-env || python3 -m venv ~/mixscale-env
  - ~/mixscale-env/bin/pip install --quiet "$HOME/mixscale-source" "ray[default]==2.61.0"
  - grep -q mixscale-env ~/.bashrc || echo 'export PATH=~/mixscale-env/bin:$PATH' >> ~/.bashrc

# `ray job submit` needs the dashboard. `ray dashboard cluster.yaml` reaches it through ssh.
# With Ray's newer autoscaler, some of the listed workers never join.
# Ray never returns to a listed machine whose start failed, as it can on a busy one. So each start
# is tried five times.
head_start_ray_commands:
  - >-
    ulimit -n $(ulimit -Hn);
    for try in 1 2 3 4 5; do ray stop;
    RAY_enable_autoscaler_v2=0 ray start --head --port=6379 --dashboard-host=127.0.0.1
    --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
    && exit 0; sleep 5; done; exit 1
worker_start_ray_commands:
  - >-
    ulimit -n $(ulimit -Hn);
    for try in 1 2 3 4 5; do ray stop;
    ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
    && exit 0; sleep 5; done; exit 1
