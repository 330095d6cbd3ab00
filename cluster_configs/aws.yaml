# AWS: one head, and up to 100 spot workers that come and go with the work. See docs/deployment.md.
#
# Set YOUR_IMAGE to the id of Ubuntu 24.04 in your region, which this prints:
#   aws ssm get-parameter --region us-west-2 --query Parameter.Value --output text \
#     --name /aws/service/canonical/ubuntu/server/24.04/stable/current/amd64/hvm/ebs-gp3/ami-id
# The head launches the workers, and the role that Ray gives it may not look that name up.
#
# Set YOUR_WORKER_PROFILE to an instance profile whose role may read and write your bucket. Ray's
# role for the head exists after the first `ray up`, and must then be allowed to hand that one on:
#   aws iam put-role-policy --role-name ray-autoscaler-v1 --policy-name pass-worker-role \
#     --policy-document '{"Version": "2012-10-17", "Statement": [{"Effect": "Allow",
#       "Action": "iam:PassRole", "Resource": "arn:aws:iam::YOUR_ACCOUNT:role/YOUR_WORKER_ROLE"}]}'
#
# `ray down` deletes the head's disk. Before that:
# - results: give any command --out s3://YOUR_BUCKET/..., or use `ray rsync-down`;
# - MLflow: fetch ~/.mixscale likewise, or log to a server (see head_setup_commands).
cluster_name: mixscale
max_workers: 100
upscaling_speed: 10.0
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 2} # of 4: the driver and Ray itself need the rest
    node_config:
      InstanceType: m7i.xlarge
      ImageId: &ubuntu YOUR_IMAGE
      BlockDeviceMappings: [{DeviceName: /dev/sda1, Ebs: {VolumeSize: 200}}]
  worker:
    min_workers: 0 # a large fit asks for its own, with --min-workers
    max_workers: 100
    resources: {CPU: 8}
    node_config:
      InstanceType: m7i.2xlarge
      ImageId: *ubuntu
      BlockDeviceMappings: [{DeviceName: /dev/sda1, Ebs: {VolumeSize: 50}}]
      InstanceMarketOptions: {MarketType: spot}
      IamInstanceProfile: {Name: YOUR_WORKER_PROFILE} # without one, the head reads every row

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
  # Ray needs boto3. Unless it matches aiobotocore, pip searches for minutes; raise them together.
  - >-
    ~/mixscale-env/bin/pip install --quiet "$HOME/mixscale-source[s3]" "ray[default]==2.61.0"
    aiobotocore==3.10.0 boto3==1.43.117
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
