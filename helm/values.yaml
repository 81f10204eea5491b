# With these values, one replica serves the shipped model, with a bundled Redis and made-up tokens.

image:
  # Build the Dockerfile's targets and push them as <repository>:<version>-cpu, -gpu and -train.
  repository: beammap
  version: "" # Default: the chart's appVersion.
  pullPolicy: IfNotPresent
  pullSecrets: []

replicas: 1 # More than one, here or by autoscaling, needs persistence.enabled.
resources:
  requests: { cpu: "1", memory: 1Gi }
  limits: { memory: 2Gi }
nodeSelector: {}
tolerations: []

# Any setting of `beammap serve --help` that the chart does not set itself, such as expiry_s: 600.
settings:
  max_ues: 30000 # Each takes up to about 6 kB of Redis. Raise it together with redis.resources.

# The contents of a site.json. It says which cell a PCI means, and goes into the recording.
site: {}

gpu:
  enabled: false
  required: true # If false, a replica whose CUDA does not load serves on the CPU, and an alert says so.
  resource: nvidia.com/gpu

autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 8
  cpuPercent: 70

disruptionBudget:
  enabled: true
  maxUnavailable: 1

networkPolicy:
  enabled: false
  # Who may reach REST and gRPC. Add your Prometheus and your senders.
  from:
    - podSelector: {}

tokens:
  # A Secret with the keys ingest, read and admin. Without one, the chart makes them up and keeps them over upgrades.
  # Running pods take up a change to it, and one to the TLS Secret.
  existingSecret: ""

tls:
  existingSecret: "" # With tls.crt and tls.key.
  clientCertificates: false # Demand those that the Secret's ca.crt has signed.

redis:
  mode: bundled # Or external, or ric for the RIC's own database.
  url: "" # For external.
  passwordSecret: "" # A Secret with the key password.
  caSecret: "" # A Secret with ca.crt, mounted as /redis-tls/ca.crt for a rediss URL's ssl_ca_certs.
  ricSentinel: false # For ric, when its database runs with Sentinel.
  image: valkey/valkey:8.1-alpine
  resources:
    requests: { cpu: 250m, memory: 512Mi }
    limits: { memory: 1536Mi } # Redis gets three quarters of it as maxmemory, and then refuses new UEs.

# The volume for the model, the saved memory and the recording. Without it they last as long as the pod.
persistence:
  enabled: false
  existingClaim: ""
  storageClass: ""
  size: 5Gi
  accessMode: ReadWriteOnce # This keeps all pods on one node. ReadWriteMany lets them spread.

recording:
  enabled: false
  only: false # Serve no model, as on a site's first day.
  maxMegabytes: 100 # Once it is full, it keeps the newest reports and a sample of the last week.

# Trains on the recording. The result replaces the served model only if it checks out no worse.
training:
  enabled: false
  schedule: "0 3 * * 0" # If empty, a Job runs once at each install or upgrade.
  deadlineSeconds: 7200
  resources:
    requests: { cpu: "1", memory: 6Gi }
    limits: { memory: 12Gi }

serviceMonitor:
  enabled: false
  interval: 15s
  labels: {}
  tlsConfig: {}

# The O-RAN SC RIC. Install into its xApp namespace, ricxapp.
ric:
  enabled: false
  platformNamespace: ricplt
  functionId: 3 # Only for a node whose own list leaves open which RAN function is E2SM-RC.
  oneUePerNode: false
