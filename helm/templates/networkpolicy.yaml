{{- if .Values.networkPolicy.enabled }}
{{- $me := list . "service" }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "beammap.labels" $me | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "beammap.selector" $me | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - from: {{ toJson .Values.networkPolicy.from }}
      ports: [{ port: http }, { port: grpc }]
    {{- if .Values.ric.enabled }}
    # RMR has no authentication of its own.
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: {{ .Values.ric.platformNamespace }} }
      ports: [{ port: http }, { port: rmrdata }, { port: rmrroute }]
    {{- end }}
{{- if eq .Values.redis.mode "bundled" }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ .Release.Name }}-redis
  labels: {{- include "beammap.labels" (list . "redis") | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "beammap.selector" (list . "redis") | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {{- include "beammap.selector" $me | nindent 14 }}
      ports: [{ port: redis }]
{{- end }}
{{- end }}
