# Apart from the cluster, so that deleting the cluster keeps the results and the MLflow store.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: mixscale-results
  namespace: default
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 100Gi}
