#!/usr/bin/env bash
# `ray up`, `ray submit` and `ray job submit` against three throwaway sshds on loopback. The one at
# 127.0.0.N has FOLDER/N as root's home; the first is the head.
# test_submit.py runs this in new network, mount and process namespaces, whose end stops it all.
# Usage: submit_on_loopback.sh FOLDER
set -euo pipefail
[ $$ = 1 ] || { echo "Refusing to run outside a new process namespace." >&2; exit 1; }
folder=$1
cluster=$folder/cluster.yaml
table=$folder/table.parquet

# ssh and sshd take the home from /etc/passwd, and sshd needs /run/sshd. These mounts are private.
move_home() {
  { echo "root:x:0:0::$1:/bin/bash"; grep -v '^root:' /etc/passwd; } >"$1/passwd"
  mount --bind "$1/passwd" /etc/passwd
}
export -f move_home
ip link set lo up
mount -t tmpfs tmpfs /run
mkdir /run/sshd
move_home "$folder/laptop"
export HOME=$folder/laptop

ssh-keygen -q -t ed25519 -N '' -f "$folder/host_key"
ssh-keygen -q -t ed25519 -N '' -f "$folder/key"
for node in 1 2 3; do
  unshare --mount bash -c 'move_home "$0" && exec "$@"' "$folder/$node" \
    /usr/sbin/sshd -f /dev/null -h "$folder/host_key" -o ListenAddress=127.0.0.$node -o UsePAM=no \
    -o StrictModes=no -o PasswordAuthentication=no -o AuthorizedKeysFile="$folder/key.pub"
done

ray up -y --no-config-cache --disable-usage-stats "$cluster"
timeout 1200 ray exec "$cluster" "python -m mixscale inspect $table --min-workers 3"
ray submit "$cluster" pipelines/replicate.py -- quick | tee "$folder/study.log"
find "$folder"/[123]/mixscale-source -name '*.nbi' >"$folder/kernels"
ray submit "$cluster" pipelines/cluster.py -- "$table" -k 4 --method kamila --out segments
ray submit "$cluster" pipelines/grid.py -- "$table" -k 4 --method kprototypes --gamma 0.3,0.6 \
  --out grid --no-track
ray rsync-down "$cluster" mixscale-results/ "$folder/fetched"

ray dashboard --port 8266 "$cluster" &
timeout 300 bash -c 'until ss -Hltn sport = 8266 | grep -q .; do sleep 0.5; done'
ray job submit --address http://127.0.0.1:8266 --working-dir pipelines -- \
  python predict.py "$folder/1/segments" "$table" --out by-job.parquet | tee "$folder/job.log"
