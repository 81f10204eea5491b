replicas: 2
ric: { enabled: true, oneUePerNode: true }
redis: { mode: ric }
networkPolicy: { enabled: true }
serviceMonitor: { enabled: true }
persistence: { enabled: true }
recording: { enabled: true }
training: { enabled: true }
settings: { expiry_s: 600 }
site:
  cells:
    - { id: roof, pci: 1, node: gnb_001_001_00000e00 }
