apiVersion: 1
providers:
  - { name: beammap, type: file, options: { path: /dashboards } }
