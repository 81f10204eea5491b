gpu: { enabled: true }
autoscaling: { enabled: true }
persistence: { enabled: true, accessMode: ReadWriteMany }
recording: { enabled: true }
training: { enabled: true, schedule: "" }
redis: { mode: external, url: "rediss://redis.example:6379?ssl_ca_certs=/redis-tls/ca.crt", passwordSecret: redis, caSecret: redis-ca }
tokens: { existingSecret: tokens }
tls: { existingSecret: tls, clientCertificates: true }
