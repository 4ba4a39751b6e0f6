# One solve on Kubernetes, with KubeRay 1.6 or later. Build the image from cluster/Dockerfile,
# push it to your registry, and put its name and your bucket in below.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: distsolve
spec:
  entrypoint: distsolve solve s3://your-bucket/day --out s3://your-bucket/plan --time-limit 300
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    headGroupSpec:
      # The operator needs the dashboard's port. It takes the token, and has no ingress.
      serviceType: ClusterIP
      enableIngress: false
      rayStartParams:
        disable-usage-stats: "true"
      template:
        spec:
          containers:
            - name: head
              image: distsolve:1.0.0
              resources: &resources
                requests: { cpu: "8", memory: 16Gi }
                limits: { cpu: "8", memory: 16Gi }
    workerGroupSpecs:
      - groupName: workers
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: distsolve:1.0.0
                resources: *resources
