# The identity of the head and the workers. For buckets, bind it to a cloud role by one annotation.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: mixscale
  namespace: default
  annotations: {}
  # EKS: {eks.amazonaws.com/role-arn: "arn:aws:iam::YOUR_ACCOUNT:role/YOUR_ROLE"}
  # GKE: {iam.gke.io/gcp-service-account: YOUR_NAME@YOUR_PROJECT.iam.gserviceaccount.com}
