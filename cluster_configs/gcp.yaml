# Google Cloud: one head, and up to 100 preemptible workers that come and go with the work.
# Set YOUR_PROJECT twice. See docs/deployment.md.
#
# `ray down` deletes the head's disk. Before that:
# - results: give any command --out gs://YOUR_BUCKET/..., or use `ray rsync-down`;
# - MLflow: fetch ~/.mixscale likewise, or log to a server (see head_setup_commands).
cluster_name: mixscale
max_workers: 100
upscaling_speed: 10.0
idle_timeout_minutes: 5

provider:
  type: gcp
  region: us-west1
  availability_zone: us-west1-a
  project_id: YOUR_PROJECT
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 2} # of 4: the driver and Ray itself need the rest
    node_config:
      machineType: n2-standard-4
      disks: &disks
        - boot: true
          autoDelete: true
          type: PERSISTENT
          initializeParams:
            diskSizeGb: 100
            sourceImage: projects/ubuntu-os-cloud/global/images/family/ubuntu-2404-lts-amd64
  worker:
    min_workers: 0 # a large fit asks for its own, with --min-workers
    max_workers: 100
    resources: {CPU: 8}
    node_config:
      machineType: n2-standard-8
      disks: *disks
      scheduling: [{preemptible: true}]
      # The account that Ray makes for the head, here limited to buckets. Without one, the head
      # reads every row.
      serviceAccounts:
        - email: ray-autoscaler-sa-v1@YOUR_PROJECT.iam.gserviceaccount.com
          scopes: [https://www.googleapis.com/auth/devstorage.read_write]

# Run `ray up` from the root of the checkout: these paths are relative to it.
file_mounts:
  ~/mixscale-source/mixscale: mixscale
  ~/mixscale-source/pyproject.toml: pyproject.toml
  ~/mixscale-source/README.md: README.md
  ~/mixscale-source/LICENSE: LICENSE
rsync_exclude: ["**/__pycache__"]

setup_commands:
  - cloud-init status --wait || true
  - sudo apt-get update -qq && sudo apt-get install -y -qq python3-venv
  - test -d ~/mixscale-env || python3 -m venv ~/mixscale-env
  - >-
    ~/mixscale-env/bin/pip install --quiet "$HOME/mixscale-source[gcs]" "ray[default]==2.61.0"
    google-api-python-client cryptography
  - grep -q mixscale-env ~/.bashrc || echo 'export PATH=~/mixscale-env/bin:$PATH' >> ~/.bashrc

head_setup_commands: []
# To log to an MLflow server, use instead:
# head_setup_commands:
#   - echo 'export MLFLOW_TRACKING_URI=https://YOUR_SERVER' >> ~/.bashrc

# `ray job submit` needs the dashboard. `ray dashboard cluster.yaml` reaches it through ssh.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n $(ulimit -Hn);
    ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n $(ulimit -Hn); ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
