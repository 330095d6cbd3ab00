# Kubernetes, with KubeRay 1.6 or later: a cluster that runs one command and is then deleted.
# Build the image from kuberay/Dockerfile, set its name twice, and edit the entrypoint.
# See docs/deployment.md.
#
# The pods' disks go with the cluster. Give --out a bucket that the service account of
# kuberay/account.yaml may write, or a folder under /results: the volume claim from
# kuberay/volume.yaml, which also keeps MLflow's store.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: mixscale-fit
  namespace: default
spec:
  entrypoint: >-
    python /home/ray/pipelines/cluster.py s3://YOUR_BUCKET/events -k 4 --min-workers 82
    --out s3://YOUR_BUCKET/segments
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 300 # time to look at a failure
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions: {mode: token} # Ray's head exits without a token; this has KubeRay make one
    headGroupSpec:
      rayStartParams:
        num-cpus: "2" # of 4: the driver and Ray itself need the rest
        disable-usage-stats: "true"
      template:
        spec:
          serviceAccountName: mixscale
          securityContext: {fsGroup: 100} # the group of the image's user
          containers:
            - name: ray-head
              image: YOUR_REGISTRY/mixscale:latest
              env: [{name: MIXSCALE_HOME, value: /results/mlflow}]
              resources:
                requests: {cpu: "4", memory: 16Gi}
                limits: {cpu: "4", memory: 16Gi}
              volumeMounts: [{name: results, mountPath: /results}]
          volumes:
            - name: results
              persistentVolumeClaim: {claimName: mixscale-results}
    workerGroupSpecs:
      - groupName: workers
        replicas: 10 # 80 cores, and the head's 2, make the 82 workers that the entrypoint waits for
        minReplicas: 10
        maxReplicas: 10
        rayStartParams: {}
        template:
          spec:
            serviceAccountName: mixscale
            containers:
              - name: ray-worker
                image: YOUR_REGISTRY/mixscale:latest
                resources:
                  requests: {cpu: "8", memory: 32Gi}
                  limits: {cpu: "8", memory: 32Gi}
