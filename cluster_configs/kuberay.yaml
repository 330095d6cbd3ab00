# Kubernetes, with KubeRay 1.6 or later: one head, and up to 100 workers that come and go.
# Build the image from kuberay/Dockerfile, and set its name twice below. See docs/deployment.md.
#
# Results (--out /results/...) and the MLflow store (/results/mlflow) are on the volume claim
# mixscale-results, which outlives this cluster. Create it first, from kuberay/volume.yaml.
# Every pod reaches buckets through the service account of kuberay/account.yaml.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: mixscale
  namespace: default
spec:
  rayVersion: "2.61.0"
  authOptions: {mode: token} # Ray's head exits without a token; this has KubeRay make one
  enableInTreeAutoscaling: true
  autoscalerOptions:
    idleTimeoutSeconds: 300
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
      replicas: 0
      minReplicas: 0 # a large fit asks for its own, with --min-workers
      maxReplicas: 100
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
