#!/usr/bin/env bash
# `ray up` and `ray submit` against a throwaway sshd on loopback, with FOLDER/home as root's home.
# test_submit.py runs this in new network, mount and process namespaces, whose end stops it all.
# Usage: submit_on_loopback.sh FOLDER
set -euo pipefail
[ $$ = 1 ] || { echo "Refusing to run outside a new process namespace." >&2; exit 1; }
folder=$1

ip link set lo up
# sshd takes the home from /etc/passwd, and needs /run/sshd. Both mounts are private.
echo "root:x:0:0::$folder/home:/bin/bash" >"$folder/passwd"
grep -v '^root:' /etc/passwd >>"$folder/passwd"
mount --bind "$folder/passwd" /etc/passwd
mount -t tmpfs tmpfs /run
mkdir /run/sshd

ssh-keygen -q -t ed25519 -N '' -f "$folder/host_key"
ssh-keygen -q -t ed25519 -N '' -f "$folder/key"
/usr/sbin/sshd -f /dev/null -h "$folder/host_key" -o ListenAddress=127.0.0.1 -o UsePAM=no \
  -o StrictModes=no -o PasswordAuthentication=no -o AuthorizedKeysFile="$folder/key.pub"

export HOME=$folder/laptop
ray up -y --no-config-cache --disable-usage-stats "$folder/cluster.yaml"
ray submit "$folder/cluster.yaml" pipelines/replicate.py
ray submit "$folder/cluster.yaml" pipelines/cluster.py -- "$folder/table.parquet" -k 4 --out segments
ray submit "$folder/cluster.yaml" pipelines/grid.py -- "$folder/table.parquet" -k 4 \
  --method kprototypes --gamma 0.3,0.6 --out grid
ray rsync-down "$folder/cluster.yaml" mixscale-results/ "$folder/fetched"
ray exec "$folder/cluster.yaml" \
  "python -c 'import ray; ray.init(\"auto\"); print(len(ray._private.state.actors()))' >n_actors"
