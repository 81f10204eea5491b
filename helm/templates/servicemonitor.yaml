{{- with .Values.serviceMonitor }}
{{- if .enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ $.Release.Name }}
  labels: {{ merge (deepCopy .labels) (include "beammap.labels" (list $ "service") | fromYaml) | toJson }}
spec:
  selector:
    matchLabels: {{- include "beammap.selector" (list $ "service") | nindent 6 }}
  endpoints:
    - port: http
      path: /metrics
      interval: {{ .interval }}
      {{- if $.Values.tls.existingSecret }}
      scheme: https
      tlsConfig: {{ toJson .tlsConfig }}
      {{- end }}
{{- end }}
{{- end }}
