{{- if eq .Values.redis.mode "bundled" }}
{{- $me := list . "redis" }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}-redis
  labels: {{- include "beammap.labels" $me | nindent 4 }}
spec:
  replicas: 1
  strategy: { type: Recreate } # Two at once would each hold half the UEs.
  selector:
    matchLabels: {{- include "beammap.selector" $me | nindent 6 }}
  template:
    metadata:
      # Not the version, or every upgrade would restart it and drop the tracks.
      labels: {{- include "beammap.selector" $me | nindent 8 }}
    spec:
      {{- include "beammap.pod" . | nindent 6 }}
      containers:
        - name: redis
          image: {{ .Values.redis.image | quote }}
          {{- include "beammap.container" . | nindent 10 }}
          # Nothing on disk: tracks start afresh, and the replicas bring the memory back.
          args: [--save, "", --requirepass, $(PASSWORD), --maxmemory, {{ include "beammap.redisMaxMemory" . | quote }}, --maxmemory-policy, noeviction]
          env:
            - name: PASSWORD
              valueFrom:
                secretKeyRef: { name: {{ include "beammap.redisSecret" . }}, key: password }
          ports:
            - { name: redis, containerPort: 6379 }
          readinessProbe:
            tcpSocket: { port: redis }
            periodSeconds: 3
          resources: {{ toJson .Values.redis.resources }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}-redis
  labels: {{- include "beammap.labels" $me | nindent 4 }}
spec:
  selector: {{- include "beammap.selector" $me | nindent 4 }}
  ports:
    - { name: redis, port: 6379, targetPort: redis }
{{- end }}
